"""Makes the memory and the doorbell that a lane shares with its client."""

import contextlib
import os
import secrets
import socket

import posix_ipc

from asapd._core import Writer, sealed_slot


class Ring:
    """Making and freeing one take milliseconds, so neither belongs on the serving path."""

    def __init__(self, capacity: int, *, wakes_daemon: bool, seed: int | None = None) -> None:
        self.bytes = Writer.ring_bytes(capacity)
        with contextlib.ExitStack() as always, contextlib.ExitStack() as on_failure:
            writable = _anonymous_memory()
            always.callback(os.close, writable)
            readable = os.open(f"/proc/self/fd/{writable}", os.O_RDONLY)
            on_failure.callback(os.close, readable)
            slot = sealed_slot()
            on_failure.callback(os.close, slot)
            self.doorbell, far_end = map(on_failure.enter_context, socket.socketpair())
            seed = secrets.randbits(32) if seed is None else seed
            self.writer = Writer(
                writable, slot, self.doorbell.fileno(), capacity, wakes_daemon, seed
            )
            self.client_descriptors = [far_end.detach(), readable, slot]
            on_failure.pop_all()

    def close_client_descriptors(self) -> None:
        while self.client_descriptors:
            os.close(self.client_descriptors.pop())

    def close(self) -> None:
        self.doorbell.close()
        self.close_client_descriptors()
        del self.writer  # unmaps, if no lane refers to it any more


def _anonymous_memory() -> int:
    memory = posix_ipc.SharedMemory(f"/asapd-{secrets.token_hex(8)}", posix_ipc.O_CREX, mode=0o600)
    try:
        # Nameless before it has a size, so no crash leaves memory behind.
        with contextlib.suppress(posix_ipc.ExistentialError):
            memory.unlink()
    except BaseException:
        memory.close_fd()
        raise
    return int(memory.fd)
