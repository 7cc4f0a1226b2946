"""Accepts control connections and answers their requests."""

import contextlib
import errno
import itertools
import logging
import math
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import posix_ipc

from asap_client import Calibration, Policy
from asap_client._protocol import Message, decode_policy, describe_policy
from asapd.daemon.client import Client, Hello
from asapd.daemon.connection import Connection
from asapd.daemon.controls import change_settings, may_change_settings, read_settings
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.status import add_process_figures, snapshot
from asapd.lanes.dispatcher import Dispatcher
from asapd.policies import make_rule
from asapd.policies.rule import Rule
from asapd.settings import Settings

log = logging.getLogger(__name__)

_MOST_VISITORS = 128  # connections that are not clients
_ACCEPT_PAUSE = 0.1


class Server:
    def __init__(
        self, listener: socket.socket, loop: EventLoop, dispatcher: Dispatcher, settings: Settings
    ) -> None:
        self.clients: dict[Connection, Client] = {}
        self.settings = settings
        self.calibration: Calibration | None = None
        self.resume_at = math.inf  # when to call `resume`
        self._requests: dict[str, Callable[[Connection, Message], None]] = {
            "hello": self._hello,
            "policy": self._policy,
            "status": self._status,
            "get": self._get,
            "set": self._set,
        }
        self._listener = listener
        self._loop = loop
        self._dispatcher = dispatcher
        self._visitors: dict[Connection, None] = {}  # oldest first
        self._joining: set[Connection] = set()
        self._numbers = itertools.count(1)
        listener.setblocking(False)
        self.resume()

    def resume(self) -> None:
        self.resume_at = math.inf
        self._loop.watch(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            peer, _ = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError as error:
            log.warning("cannot accept a connection: %s", error.strerror)
            self._loop.unwatch(self._listener.fileno())  # or it would be reported again at once
            self.resume_at = time.monotonic() + _ACCEPT_PAUSE
            return
        if len(self._visitors) >= _MOST_VISITORS:
            next(iter(self._visitors)).refuse("too many connections are open and saying nothing")
        self._visitors[Connection(peer, self._loop, self._on_message, self._on_close)] = None

    def _on_message(self, connection: Connection, message: Message) -> None:
        kind = message.get("type")
        if isinstance(kind, str) and kind in self._requests:
            self._requests[kind](connection, message)
        else:
            connection.decline(f"it does not know the request {kind!r:.40}")

    def _on_close(self, connection: Connection) -> None:
        self._visitors.pop(connection, None)
        # A send in the middle of a turn can end here, and the lanes must not change under it.
        if connection in self.clients:
            self._loop.call_soon(partial(self._dismiss, connection))

    def _dismiss(self, connection: Connection) -> None:
        client = self.clients.pop(connection)
        self._dispatcher.remove(client.lane)
        self._loop.unwatch(client.doorbell.fileno())
        self._loop.in_background(client.close)
        log.info('"%s" left', client.name)

    def _hello(self, connection: Connection, message: Message) -> None:
        limits = self.settings.limits
        try:
            hello = Hello.parse(message)
            if connection not in self._visitors:
                raise ValueError("this connection already has a stream")
            if len(self.clients) + len(self._joining) >= limits.clients:
                raise ValueError(f"it already has its limit of {limits.clients} clients")
        except (ValueError, TypeError) as error:
            self._refuse(connection, str(error))
            return
        del self._visitors[connection]
        self._joining.add(connection)
        make = partial(Client, next(self._numbers), hello, connection, self._dispatcher, limits)
        self._loop.in_background(make, partial(self._admit, connection))

    def _admit(self, connection: Connection, made: "Future[Client]") -> None:
        self._joining.remove(connection)
        if error := made.exception():
            self._refuse(connection, _why_no_ring(error))
            return
        client = made.result()
        if not connection.is_open:
            self._loop.in_background(client.close)
            return
        log.info('"%s" joined with %s', client.name, describe_policy(client.lane.policy))
        self.clients[connection] = client
        client.lane.writer.set_resolution(*self._dispatcher.source.resolution)
        client.welcome(self.calibration)
        self._dispatcher.add(client.lane)
        if self._dispatcher.pacing.lossless:
            self._loop.watch(client.doorbell.fileno(), partial(self._hear_doorbell, client))

    def _hear_doorbell(self, client: Client) -> None:
        with contextlib.suppress(BlockingIOError):
            with contextlib.suppress(ConnectionError):
                if client.doorbell.recv(4096, socket.MSG_DONTWAIT):
                    return
            client.connection.close()

    def _refuse(self, connection: Connection, reason: str) -> None:
        log.warning("refused a client: %.300s", reason)
        connection.refuse(reason)

    def _policy(self, connection: Connection, message: Message) -> None:
        def prepare() -> tuple[Policy, Rule]:
            policy = decode_policy(message.get("policy"))
            return policy, make_rule(policy, self._dispatcher.pacing)

        def adopt(prepared: "Future[tuple[Policy, Rule]]") -> None:
            try:
                if connection not in self.clients:
                    raise ValueError("this connection has no stream")
                self.clients[connection].adopt(*prepared.result())
            except Exception as error:  # a plug-in's Φ can raise anything
                connection.decline(str(error))
            else:
                connection.reply({"type": "done"})

        self._loop.in_background(prepare, adopt)

    def _get(self, connection: Connection, message: Message) -> None:
        source, settings = self._dispatcher.source.description, read_settings(self._dispatcher)
        connection.reply({"type": "settings", "source": source, "settings": settings})

    def _set(self, connection: Connection, message: Message) -> None:
        changes, group = message.get("settings"), self.settings.admin_group
        try:
            if not may_change_settings(connection, group):
                others = f" or group {group}" if group else ""
                raise ValueError(f"only root, the daemon's own user{others} may change settings")
            if not isinstance(changes, dict) or not all(isinstance(name, str) for name in changes):
                raise ValueError("settings must be a map of names to values")
            change_settings(self._dispatcher, changes)
        except ValueError as error:
            connection.decline(str(error))
            return
        log.info("user %d set %.300s", connection.uid, changes)
        self._get(connection, message)

    def _status(self, connection: Connection, message: Message) -> None:
        status = snapshot(self._dispatcher, self.clients.values())
        self._loop.in_background(
            partial(add_process_figures, status), lambda done: connection.reply(done.result())
        )


def _why_no_ring(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return "/dev/shm has no room for another ring: enlarge it (Docker: --shm-size)"
    if isinstance(error, OSError | MemoryError | posix_ipc.Error):
        return f"it cannot make a ring: {getattr(error, 'strerror', None) or error}"
    return str(error) if isinstance(error, ValueError) else f"its policy failed: {error!r}"
