"""The daemon's end of one control connection. Nothing here ever blocks."""

import contextlib
import socket
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from asap_client._protocol import (
    LONGEST_REPLY,
    LONGEST_REQUEST,
    Decoder,
    Message,
    WireError,
    encode,
)
from asapd.daemon.event_loop import EventLoop, log_unexpected

_CREDENTIALS = struct.Struct("iII")
_READ_SIZE = 4096
_LONGEST_REASON = 1000
_DEEPEST_REQUEST = 16  # so that whatever prints or compares a value can recurse over it


class Connection:
    """A peer may have one request open at a time, so it cannot queue up work."""

    def __init__(
        self,
        peer: socket.socket,
        loop: EventLoop,
        on_message: Callable[["Connection", Message], None],
        on_close: Callable[["Connection"], None],
    ) -> None:
        peer.setblocking(False)
        credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        # The kernel gives the pid as we see it, or 0 if we cannot.
        self.pid, self.uid, self.gid = _CREDENTIALS.unpack(credentials)
        self.is_open = True
        self.has_spoken = False
        self.said_goodbye = False
        self.dismissal: str | None = None  # why the daemon hung up, if it did
        self.socket = peer
        self._loop = loop
        self._on_message = on_message
        self._on_close = on_close
        self._decoder = Decoder(LONGEST_REQUEST)
        self._unsent = b""
        self._owes_reply = False
        loop.watch(peer.fileno(), self.read)

    def reply(self, message: Message, descriptors: Sequence[int] = ()) -> None:
        data = encode(message)  # if it cannot be, a reply is still owed
        self._owes_reply = False
        self._send(data, descriptors)

    def send(self, message: Message) -> None:
        self._send(encode(message), ())

    def _send(self, data: bytes, descriptors: Sequence[int]) -> None:
        if not self.is_open:
            return
        if self._unsent:
            self._unsent += data
            if descriptors or len(self._unsent) > LONGEST_REPLY:
                self.close("it does not read its messages")
            return
        self._unsent = data
        self._write(descriptors)

    def decline(self, reason: str) -> None:
        """Turns down one request. `refuse` also hangs up."""
        self.reply({"type": "refusal", "reason": reason[:_LONGEST_REASON]})

    def refuse(self, reason: str) -> None:
        self.decline(reason)
        self.close(reason)

    @contextlib.contextmanager
    def answering(self) -> Iterator[None]:
        """Whatever goes wrong with a request, it gets an answer and is the only one to suffer."""
        try:
            yield
        except BaseException as error:
            log_unexpected(error)
            if self._owes_reply:
                self.decline(f"the request failed with {error!r}")
            else:
                self.close(f"a request failed with {error!r}")

    def close(self, dismissal: str | None = None) -> None:
        if self.is_open:
            self.is_open = False
            self.dismissal = dismissal and dismissal[:_LONGEST_REASON]
            self._loop.unwatch(self.socket.fileno())
            self.socket.close()
            self._on_close(self)

    def _write(self, descriptors: Sequence[int] = ()) -> None:
        rights = struct.pack(f"{len(descriptors)}i", *descriptors)
        extras = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, rights)] if descriptors else []
        try:
            sent = self.socket.sendmsg([self._unsent], extras, socket.MSG_NOSIGNAL)
        except OSError as error:
            if descriptors or not isinstance(error, BlockingIOError):
                self.close()
                return
            sent = 0
        self._unsent = self._unsent[sent:]
        handler = self._write if self._unsent else self.read
        self._loop.watch(self.socket.fileno(), handler, writing=bool(self._unsent))

    def read(self) -> None:
        try:
            data = self.socket.recv(_READ_SIZE)  # the kernel closes any descriptors sent with it
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.close()
            return
        self._decoder.feed(data)
        try:
            while self.is_open and (message := self._decoder.next_message()) is not None:
                if message.get("type") == "goodbye":
                    self.said_goodbye = True
                    self.close()
                    return
                if self._owes_reply:
                    raise WireError("a request came before the last one was answered")
                if _is_too_deep(message):
                    raise WireError(f"a request is nested more than {_DEEPEST_REQUEST} deep")
                self._owes_reply = self.has_spoken = True
                with self.answering():
                    self._on_message(self, message)
        except WireError as error:
            self.refuse(str(error))


def _is_too_deep(message: Message) -> bool:
    level: list[Any] = [message]
    for _ in range(_DEEPEST_REQUEST):
        level = [
            item
            for holder in level
            for item in (holder.values() if type(holder) is dict else holder)
            if type(item) is list or type(item) is dict
        ]
    return bool(level)
