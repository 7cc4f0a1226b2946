"""Takes connections from the control socket, even when descriptors have run out."""

import contextlib
import errno
import logging
import math
import os
import socket
import time
from collections.abc import Callable
from functools import partial

from asapd.daemon.connection import Connection
from asapd.daemon.event_loop import EventLoop

log = logging.getLogger(__name__)

_PAUSE = 0.1


class Acceptor:
    """It keeps a descriptor in reserve, so that a status request or a refusal still has one."""

    def __init__(
        self,
        listener: socket.socket,
        loop: EventLoop,
        on_peer: Callable[[socket.socket], Connection],
    ) -> None:
        self.resume_at = math.inf  # when to call `resume`
        self._listeners: list[socket.socket] = []
        self._loop = loop
        self._on_peer = on_peer
        self._reserve: int | None = None
        self._borrower: Connection | None = None  # who was given the reserve
        self.add(listener)

    def add(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        self._listeners.append(listener)
        self.resume()

    def resume(self) -> None:
        self.resume_at = math.inf
        if self._reserve is None and self._borrower and not self._borrower.has_spoken:
            self._borrower.refuse("it has run out of descriptors, and others are waiting")
        self.restock()
        for listener in self._listeners:
            self._loop.watch(listener.fileno(), partial(self._accept, listener))

    def restock(self) -> None:
        """Call it when a connection has closed."""
        if self._reserve is None:
            with contextlib.suppress(OSError):
                self._reserve = os.open(os.devnull, os.O_RDONLY)

    def _accept(self, listener: socket.socket) -> None:
        try:
            peer, _ = listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError as error:
            log.warning("cannot accept more connections: %s", error.strerror)
            if error.errno in (errno.EMFILE, errno.ENFILE) and self._reserve is not None:
                os.close(self._reserve)
                self._reserve = self._borrower = None
            else:
                self._loop.unwatch(listener.fileno())  # or it would be reported again at once
                self.resume_at = time.monotonic() + _PAUSE
            return
        connection = self._on_peer(peer)
        if self._reserve is None and self._borrower is None:
            self._borrower = connection
