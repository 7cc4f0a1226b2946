"""Makes the memory and the doorbell that a lane shares with its client."""

import contextlib
import math
import os
import secrets
import socket
from collections.abc import Callable, Iterable
from pathlib import Path

import posix_ipc

from asapd._core import Writer, sealed_slot

_MIB = 2**20


class MemoryQuota:
    """The shared memory that one daemon's rings may take together."""

    def __init__(self) -> None:
        self._taken = 0

    def take(self, capacities: Iterable[int], most_mib: int) -> Callable[[], None]:
        """Returns the function that gives it back, or raises ValueError."""
        wanted = sum(map(Writer.ring_bytes, capacities))
        if self._taken + wanted > most_mib * _MIB:
            left = max(most_mib * _MIB - self._taken, 0) // _MIB
            raise ValueError(
                f"this client needs {math.ceil(wanted / _MIB)} MiB of shared memory, and {left} of "
                f"{most_mib} are left: ask for smaller packages, or raise limits.total_ring_mib"
            )
        self._taken += wanted

        def give_back() -> None:
            self._taken -= wanted

        return give_back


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


def remove_stray_names() -> None:
    """A daemon killed as it makes a ring leaves an empty file. A live one needs no name."""
    for path in Path("/dev/shm").glob("asapd-" + "[0-9a-f]" * 16):
        with contextlib.suppress(OSError):
            found = path.lstat()
            if (found.st_size, found.st_uid) == (0, os.geteuid()):
                path.unlink()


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
