"""Takes connections from the control socket, even when descriptors have run out."""

import contextlib
import errno
import logging
import math
import os
import socket
import time
from collections.abc import Callable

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
        self._listener = listener
        self._loop = loop
        self._on_peer = on_peer
        self._reserve: int | None = None
        self._borrower: Connection | None = None  # who was given the reserve
        listener.setblocking(False)
        self.resume()

    def resume(self) -> None:
        self.resume_at = math.inf
        if self._reserve is None and self._borrower and not self._borrower.has_spoken:
            self._borrower.refuse("it has run out of descriptors, and others are waiting")
        self.restock()
        self._loop.watch(self._listener.fileno(), self._accept)

    def restock(self) -> None:
        """Call it when a connection has closed."""
        if self._reserve is None:
            with contextlib.suppress(OSError):
                self._reserve = os.open(os.devnull, os.O_RDONLY)

    def _accept(self) -> None:
        try:
            peer, _ = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError as error:
            log.warning("cannot accept more connections: %s", error.strerror)
            if error.errno in (errno.EMFILE, errno.ENFILE) and self._reserve is not None:
                os.close(self._reserve)
                self._reserve = self._borrower = None
            else:
                self._loop.unwatch(self._listener.fileno())  # or it would be reported again at once
                self.resume_at = time.monotonic() + _PAUSE
            return
        connection = self._on_peer(peer)
        if self._reserve is None and self._borrower is None:
            self._borrower = connection
