"""Answers the requests of control connections."""

import contextlib
import errno
import itertools
import logging
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

import posix_ipc

from asap_client import Calibration, Policy
from asap_client._protocol import Message, decode_policy, describe_policy
from asapd.daemon.acceptor import Acceptor
from asapd.daemon.chains import Chains
from asapd.daemon.client import Client
from asapd.daemon.connection import Connection
from asapd.daemon.controls import (
    change_camera,
    change_filters,
    hot_pixel_filter,
    list_muted,
    may_change_settings,
    read_filters,
    settings_in_force,
)
from asapd.daemon.event_loop import EventLoop, Result
from asapd.daemon.history import INTERVAL, History
from asapd.daemon.status import add_process_figures, how_it_left, last_reading, snapshot, summarise
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.ring import MemoryQuota
from asapd.lanes.subscription import Hello
from asapd.policies import make_rule
from asapd.policies.rule import Rule
from asapd.settings import Settings
from asapd.settings.cameras import ALONE
from asapd.settings.saving import document_of

log = logging.getLogger(__name__)

_MOST_VISITORS = 128  # connections that are not clients

Reloaded = Callable[[str | None, Message], None]  # why not, or the outcome


class Server:
    def __init__(
        self, listener: socket.socket, loop: EventLoop, dispatcher: Dispatcher, settings: Settings
    ) -> None:
        self.clients: dict[Connection, Client] = {}
        self.settings = settings
        self.live_changes: Message = {}  # by `asapd set`, until a reload replaces them
        self.servers = {ALONE: self}  # of all the daemon's cameras
        self.calibration: Calibration | None = None
        self.reload: Callable[[Reloaded], None] | None = None  # if there is a settings file
        self.more_facts: Callable[[], Message] = dict  # of the source, for the status
        self._requests: dict[str, Callable[[Connection, Message], None]] = {
            "hello": self._hello,
            "policy": self._policy,
            "publish": self._publish,
            "status": self._status,
            "history": self._tell_history,
            "get": self._get,
            "set": self._set,
            "muted": self._muted,
            "document": self._document,
            "reload": self._reload,
        }
        self._loop = loop
        self._dispatcher = dispatcher
        self._visitors: dict[Connection, None] = {}  # oldest first
        self._joining: set[Connection] = set()
        self._quota = MemoryQuota()  # only the worker thread touches it
        self.chains = Chains(loop, dispatcher, self.clients, self._quota)
        self._numbers = itertools.count(1)
        self._history = History(summarise(self._snapshot()))  # the worker thread's too
        self.acceptor = Acceptor(listener, loop, self._on_peer)
        loop.every(INTERVAL, self._record_second)

    def has_cameras_pixels(self, client: Client) -> bool:
        """Whether the camera's calibration holds for its source."""
        published = self.chains.by_name.get(client.source or "")
        return client.source is None or bool(published and published.passes_on)

    def _on_peer(self, peer: socket.socket) -> Connection:
        if len(self._visitors) >= _MOST_VISITORS:
            next(iter(self._visitors)).refuse("too many connections are open and saying nothing")
        connection = Connection(peer, self._loop, self._on_message, self._on_close)
        self._visitors[connection] = None
        return connection

    def _in_background(
        self,
        connection: Connection,
        job: Callable[[], Result],
        then: "Callable[[Future[Result]], None]",
    ) -> None:
        """For the slow part of a request, which `then` answers."""

        def finish(done: "Future[Result]") -> None:
            with connection.answering():
                then(done)

        self._loop.in_background(job, finish)

    def _on_message(self, connection: Connection, message: Message) -> None:
        kind = message.get("type")
        if isinstance(kind, str) and kind in self._requests:
            self._requests[kind](connection, message)
        else:
            connection.decline(f"it does not know the request {kind!r:.40}")

    def _on_close(self, connection: Connection) -> None:
        self._visitors.pop(connection, None)
        self.chains.waiting.pop(connection, None)
        self.acceptor.restock()
        # A send in the middle of a turn can end here, and the lanes must not change under it.
        if connection in self.clients:
            self._loop.call_soon(partial(self._dismiss, connection))

    def _dismiss(self, connection: Connection) -> None:
        client = self.clients.pop(connection)
        how, reason = how_it_left(client)
        client.lane.has_died = how == "died"
        client.lane.writer.begin(time.monotonic())
        log.info('"%s" left%s', client.name, f": {reason}" if how == "died" else "")
        self._loop.unwatch(client.doorbell.fileno())
        try:
            self.chains.note_departure(client)
            client.dispatcher.remove(client.lane)
            self._loop.in_background(partial(self._history.note_departure, last_reading(client)))
        finally:
            self._loop.in_background(client.close)

    def _hello(self, connection: Connection, message: Message) -> None:
        limits = self.settings.limits
        try:
            hello = Hello.parse(message, connection.uid)
            if connection not in self._visitors:
                raise ValueError("this connection already has a stream")
            if len(self.clients) + len(self._joining) + len(self.chains.waiting) >= limits.clients:
                raise ValueError(f"it already has its limit of {limits.clients} clients")
        except (ValueError, TypeError) as error:
            self._refuse(connection, str(error))
            return
        del self._visitors[connection]
        if hello.source is None or hello.source in self.chains.by_name:
            self._join(connection, hello)
        else:
            self.chains.waiting[connection] = hello.source, partial(self._join, connection, hello)
            connection.send({"type": "waiting"})

    def _join(self, connection: Connection, hello: Hello) -> None:
        self._joining.add(connection)
        number, limits = next(self._numbers), self.settings.limits
        dispatcher = (
            self.chains.by_name[hello.source].dispatcher if hello.source else self._dispatcher
        )
        make = partial(Client, number, hello, connection, dispatcher, limits, self._quota)
        self._loop.in_background(make, partial(self._admit, connection))

    def _admit(self, connection: Connection, made: "Future[Client]") -> None:
        self._joining.remove(connection)
        if error := made.exception():
            self._refuse(connection, _why_no_ring(error))
            return
        client = made.result()
        is_welcomed, dispatcher = False, client.dispatcher
        if not self.chains.serves(dispatcher):  # any more, so the client tries again
            connection.close()
        with connection.answering():
            dispatcher.pass_over_unread()
            try:
                dispatcher.share_filters(client.lane, self.settings.limits.filter_sets)
            except ValueError as error:
                self._refuse(connection, str(error))
                self._loop.in_background(client.close)
                return
            calibration = self.calibration or self._dispatcher.source.calibration
            calibration = calibration if self.has_cameras_pixels(client) else None
            if calibration and not all(calibration.resolution):  # read while the camera was away
                calibration = replace(calibration, resolution=self._dispatcher.source.resolution)
            client.welcome(calibration)
            is_welcomed = connection.is_open
        if not is_welcomed:
            connection.close()
            self._loop.in_background(client.close)
            return
        log.info('"%s" joined with %s', client.name, describe_policy(client.lane.policy))
        self.clients[connection] = client
        try:
            dispatcher.add(client.lane)
            self.chains.note_wishes()
        except BaseException:
            connection.close()
            raise
        if len(self.clients) >= self._dispatcher.awaited_clients and self._dispatcher.lanes:
            self._dispatcher.awaited_clients = 0  # the readers of published streams count too
        if self._dispatcher.pacing.lossless:
            self._loop.watch(client.doorbell.fileno(), partial(self._hear_doorbell, client))

    def _hear_doorbell(self, client: Client) -> None:
        with contextlib.suppress(BlockingIOError):
            with contextlib.suppress(ConnectionError):
                if client.doorbell.recv(4096, socket.MSG_DONTWAIT):
                    return
            if client.connection.is_open:
                client.connection.read()  # it may have said goodbye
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
            except BaseException as error:  # a plug-in's Φ can raise anything
                connection.decline(_why_no_policy(error))
            else:
                connection.reply({"type": "done"})

        self._in_background(connection, prepare, adopt)

    def _publish(self, connection: Connection, message: Message) -> None:
        try:
            if connection not in self.clients:
                raise ValueError("this connection has no stream")
            self.chains.publish(self.clients[connection], message, self.settings)
        except (ValueError, TypeError) as error:
            connection.decline(str(error))

    def _get(self, connection: Connection, message: Message) -> None:
        self._change_and_tell(connection, {})

    def _muted(self, connection: Connection, message: Message) -> None:
        name = message.get("client")
        named = [each.lane.filters for each in self.clients.values() if each.name == name]
        try:
            kernel = hot_pixel_filter(self._dispatcher, name, named)
        except ValueError as error:
            connection.decline(str(error))
        else:
            self._answer(connection, partial(list_muted, kernel))

    def _set(self, connection: Connection, message: Message) -> None:
        if not self._admits_changes(connection):
            return
        changes = message.get("settings")
        if isinstance(changes, dict) and all(isinstance(name, str) for name in changes):
            self._change_and_tell(connection, changes)
        else:
            connection.decline("settings must be a map of names to values")

    def _change_and_tell(self, connection: Connection, changes: Message) -> None:
        dispatcher = self._dispatcher

        def finish(of_camera: "Future[Message]") -> None:
            with connection.answering():
                try:
                    settings = of_camera.result()
                    change_filters(dispatcher, changes)
                except ValueError as error:
                    connection.decline(str(error))
                    return
                if changes:
                    self.live_changes = self.live_changes | changes
                    log.info("user %d set %.300s", connection.uid, changes)
                source, settings = (
                    dispatcher.source.description,
                    settings | read_filters(dispatcher),
                )
                connection.reply({"type": "settings", "source": source, "settings": settings})

        self._loop.ask_source(partial(change_camera, dispatcher, changes), finish)

    def _document(self, connection: Connection, message: Message) -> None:
        def read() -> Message:
            cameras = {
                name: settings_in_force(each._dispatcher, each.settings, each.live_changes)
                for name, each in self.servers.items()
            }
            (camera,) = (name for name, each in self.servers.items() if each is self)
            return {"type": "document", "document": document_of(cameras), "camera": camera}

        def finish(done: "Future[Message]") -> None:
            with connection.answering():
                connection.reply(done.result())

        self._loop.ask_source(read, finish)

    def _reload(self, connection: Connection, message: Message) -> None:
        def answer(refusal: str | None, outcome: Message) -> None:
            if refusal:
                connection.decline(refusal)
            else:
                connection.reply({"type": "reloaded", "file": self.settings.file, **outcome})

        if self.reload is None:
            connection.decline("it has no settings file: it was started without --config")
        elif self._admits_changes(connection):
            self.reload(answer)

    def _admits_changes(self, connection: Connection) -> bool:
        """If not, the request is declined."""
        if may_change_settings(connection, group := self.settings.admin_group):
            return True
        others = f" or group {group}" if group else ""
        connection.decline(f"only root, the daemon's own user{others} may change settings")
        return False

    def _status(self, connection: Connection, message: Message) -> None:
        status = self._snapshot()
        self._answer(
            connection, lambda: add_process_figures(self._history.add_to(summarise(status)))
        )

    def _tell_history(self, connection: Connection, message: Message) -> None:
        after = message.get("after", 0)
        if isinstance(after, int | float):
            self._answer(connection, partial(self._history.page, after))
        else:
            connection.decline("after must be a number")

    def _answer(self, connection: Connection, make_reply: Callable[[], Message]) -> None:
        self._in_background(connection, make_reply, lambda done: connection.reply(done.result()))

    def _snapshot(self, *, takes_worst: bool = False) -> Message:
        status = snapshot(self._dispatcher, self.clients.values(), takes_worst=takes_worst)
        status["source"] |= self.more_facts()
        status["published"] = [each.facts() for each in self.chains.by_name.values()]
        return status

    def _record_second(self) -> None:
        status = self._snapshot(takes_worst=True)
        self._loop.in_background(lambda: self._history.record(summarise(status)))


def _why_no_ring(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return "/dev/shm has no room for another ring: enlarge it (Docker: --shm-size)"
    if isinstance(error, OSError | MemoryError | posix_ipc.Error):
        return f"it cannot make a ring: {getattr(error, 'strerror', None) or error}"
    return _why_no_policy(error)


def _why_no_policy(error: BaseException) -> str:
    return (
        str(error) if isinstance(error, ValueError | TypeError) else f"its policy failed: {error!r}"
    )
