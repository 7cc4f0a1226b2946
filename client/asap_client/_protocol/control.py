"""The client's end of the control socket."""

import math
import os
import select
import socket
import time

from .._errors import DaemonLostError, NoDaemonError, RefusedError
from .address import distrust, short_address
from .wire import LONGEST_REPLY, Decoder, Message, WireError, encode

_MOST_DESCRIPTORS = 32


class Control:
    def __init__(self, connection: socket.socket, path: str) -> None:
        self.path = path
        self._socket = connection
        self._decoder = Decoder(LONGEST_REPLY)
        self.descriptors: list[int] = []  # received, and closed with this object

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, message: Message) -> None:
        try:
            self._socket.sendall(encode(message), socket.MSG_NOSIGNAL)
        except (BrokenPipeError, ConnectionResetError):
            return  # `read` tells why: a refusal may be waiting there

    def read(self, timeout: float) -> Message | None:
        """The next message, or None if it is not whole in time. A refusal is raised."""
        deadline = time.monotonic() + timeout
        try:
            while (message := self._decoder.next_message()) is None:
                if not self._fill(deadline - time.monotonic()):
                    return None
        except WireError as error:
            raise RefusedError(f"what listens at {self.path} is not asapd: {error}") from None
        if message.get("type") == "refusal":
            raise RefusedError(f"the daemon at {self.path} refused: {message.get('reason')}")
        return message

    def _fill(self, timeout: float) -> bool:
        poll = select.poll()
        poll.register(self._socket, select.POLLIN)
        if not poll.poll(None if math.isinf(timeout) else min(max(timeout, 0) * 1000, 2**31 - 1)):
            return False
        space = socket.CMSG_SPACE(4 * _MOST_DESCRIPTORS)
        try:
            data, extras, flags, _ = self._socket.recvmsg(65536, space, socket.MSG_CMSG_CLOEXEC)
        except ConnectionResetError:
            data, extras, flags = b"", [], 0
        for level, kind, payload in extras:
            if (level, kind) == (socket.SOL_SOCKET, socket.SCM_RIGHTS):
                self.descriptors += memoryview(payload).cast("i")
        if flags & socket.MSG_CTRUNC:
            raise OSError("no room for the ring's descriptors: raise the limit on open files")
        if not data:
            raise DaemonLostError(f"the daemon at {self.path} closed the connection")
        self._decoder.feed(data)
        return True

    def close_descriptors(self) -> None:
        while self.descriptors:
            os.close(self.descriptors.pop())

    def close(self) -> None:
        self.close_descriptors()
        self._socket.close()


def dial(paths: list[str]) -> Control | None:
    """Connects to the first path at which something listens. It never blocks."""
    for path in paths:
        if reason := distrust(path):
            raise RefusedError(reason)
        connection = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        connection.setblocking(False)
        try:
            with short_address(path) as address:
                connection.connect(address)
        except OSError as error:
            connection.close()
            if isinstance(error, PermissionError):
                raise RefusedError(
                    f"no permission to connect to {path}: join the group that owns it"
                ) from None
            if not isinstance(error, FileNotFoundError | ConnectionRefusedError | BlockingIOError):
                raise NoDaemonError(
                    f"cannot connect to {path}: {error.strerror or error}"
                ) from None
        else:
            return Control(connection, path)
    return None


def no_daemon(paths: list[str]) -> NoDaemonError:
    return NoDaemonError(f"no daemon at {' or '.join(paths)}: start one with `asapd run`")


def ask(paths: list[str], request: Message, timeout: float = 5.0) -> Message:
    """One request and its reply, on a connection of their own."""
    control = dial(paths)
    if control is None:
        raise no_daemon(paths)
    try:
        control.send(request)
        reply = control.read(timeout)
    finally:
        control.close()
    if reply is None:
        raise NoDaemonError(f"the daemon at {control.path} did not answer in {timeout:g} s")
    return reply
