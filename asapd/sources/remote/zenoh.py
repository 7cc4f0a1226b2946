"""A camera that `asapd bridge zenoh` exports from another machine."""

import contextlib
import os
import queue
import re
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.links.zenoh import wire
from asapd.links.zenoh.session import (
    cause_of,
    close_session,
    is_endpoint,
    make_config,
    reaches_out,
    set_endpoints,
    zenoh,
)
from asapd.sources.live.device import Device, DeviceError
from asapd.sources.remote.bridge_choice import BridgeChoice
from asapd.sources.remote.link_clock import LinkClock

_MOST_UNREAD = 64  # replies; then no more are asked for, and the exporter thins


class Importer:
    """What outlasts a connection, so that the events which a broken link cost are counted."""

    def __init__(self, address: str) -> None:
        self.name = f"zenoh:{address}"
        self.number = secrets.randbits(52)
        camera, place = "default", address
        if named := re.fullmatch(r"(\w[\w.-]{0,63})@(.+)", address):
            camera, place = named.groups()
        self.key = wire.key_for(camera)
        self.choice = BridgeChoice(self.key)
        if is_endpoint(place):
            self.config = make_config(None, mode="client")
            set_endpoints(self.config, "connect", [place])
        elif os.path.exists(os.path.expanduser(place)):
            self.config = make_config(place, mode="client")
        else:
            raise UserError(f"{self.name} names no endpoint and no file: use zenoh:tcp/HOST:PORT")
        if not reaches_out(self.config):
            raise UserError(f"{place} does not say where the camera is: set connect.endpoints")
        self._lane: int | None = None
        self._position = 0

    def open(self) -> Device:
        return ZenohDevice(self)

    def count_missing(self, reply: wire.Reply) -> int:
        before = self._position if reply.lane == self._lane else 0
        self._lane, self._position = reply.lane, reply.position
        return max(reply.position - before - len(reply.chunk.events), 0)


class ZenohDevice(Device):
    """A thread does all that can block or take long, and `read` takes what it has fetched."""

    def __init__(self, importer: Importer) -> None:
        self.name = importer.name
        self._importer, self._choice = importer, importer.choice
        self._others: list[wire.Bridge] = []  # that answered beside the kept bridge
        self._unfinished: zenoh.Handler[zenoh.Reply] | None = None
        self._clock = LinkClock()
        self._fetched: queue.SimpleQueue[tuple[wire.Reply, float] | DeviceError]
        self._fetched = queue.SimpleQueue()
        self._is_closed = self._is_read = False
        self._greeted: Future[None] = Future()
        # Not a daemon thread: Python would abort if it ended while Zenoh was in a call.
        threading.Thread(target=self._run, daemon=False).start()
        self._greeted.result()

    def read(self) -> Chunk | None:
        self._is_read = True  # so `wanted` has been set
        if self._fetched.empty():
            return None
        if isinstance(fetched := self._fetched.get(), DeviceError):
            raise fetched
        reply, born = fetched
        self.lost_events += self._importer.count_missing(reply)
        self.gaps += reply.after_gap
        # An event may wait for one package to cross, and then cross in the next.
        self.transit_time = Device.transit_time + 2 * reply.budget
        if len(events := reply.chunk.events):
            self.clock_reading = (int(events["t"][0]), born)
        return reply.chunk

    def close(self) -> None:
        self._is_closed = True

    def _run(self) -> None:
        session, trouble = None, "the link has failed"
        try:
            session = zenoh.open(self._importer.config)
            self._fetch(session)
        except DeviceError as error:
            trouble = str(error)
        except zenoh.ZError as error:
            trouble = cause_of(error)
        finally:
            failure = DeviceError(f"{self.name}: {trouble}; trying again")
            if self._greeted.done():
                self._fetched.put(failure)
            else:
                self._greeted.set_exception(failure)
            if session:
                close_session(session)

    def _fetch(self, session: zenoh.Session) -> None:
        greeting, born = self._greet(session)
        self.resolution, self.streams = greeting.resolution, ("events", *greeting.streams)
        self.model, self.serial = greeting.model or None, greeting.serial or None
        self._fetched.put((greeting, born))
        self._greeted.set_result(None)
        while not self._is_closed and threading.main_thread().is_alive():
            if not self._is_read or self._fetched.qsize() >= _MOST_UNREAD:
                time.sleep(0.001)
                continue
            round_trip = min(self._clock.round_trip, wire.TIME_TO_REPLY)
            request = wire.Request(
                self._importer.number, False, round_trip, tuple(self.wanted), greeting.sender.number
            )
            reply, born = self._ask(session, request, self._choice.is_kept)
            if (reply.lane, reply.resolution) != (greeting.lane, self.resolution):
                raise DeviceError("the camera has changed")
            self._fetched.put((reply, born))
            self._look_for_others()

    def _greet(self, session: zenoh.Session) -> tuple[wire.Reply, float]:
        choice, request = self._choice, wire.Request(self._importer.number, is_greeting=True)
        if choice.kept:
            with contextlib.suppress(_BridgeGoneError):
                return self._ask(
                    session, replace(request, bridge=choice.kept.number), choice.is_kept
                )
        greeting, born = self._ask(session, request, choice.may_follow)
        choice.keep(greeting.sender)
        return greeting, born

    def _ask(
        self, session: zenoh.Session, request: wire.Request, is_right: Callable[[wire.Bridge], bool]
    ) -> tuple[wire.Reply, float]:
        """The right bridge's reply, and the time of its first event on this machine's clock."""
        sent = time.monotonic()
        answers = session.get(
            self._importer.key,
            payload=wire.encode_request(request),
            timeout=wire.TIME_TO_REPLY,
            consolidation=zenoh.ConsolidationMode.NONE,
            express=True,
        )
        others: list[wire.Bridge] = []
        trouble: DeviceError | None = None
        for answer in answers:
            arrived = time.monotonic()
            try:
                reply = _decode(answer)
            except DeviceError as error:
                if arrived - sent < wire.TIME_TO_REPLY:  # later, it is Zenoh's own timeout
                    trouble = trouble or error
                continue
            if isinstance(reply, wire.Reply) and is_right(reply.sender):
                self._others += others
                self._unfinished = self._unfinished or answers
                replied = self._clock.time_of_reply(sent, reply.asked_at, reply.held, arrived)
                return reply, replied - reply.age
            others.append(_sender(reply))
        if trouble:
            raise trouble
        if time.monotonic() - sent >= wire.TIME_TO_REPLY:
            raise DeviceError(f"no answer in {wire.TIME_TO_REPLY:g} s")
        if others:
            raise _BridgeGoneError(f"{self._choice.kept} has gone, and {others[0]} is another")
        raise _BridgeGoneError(f"nothing there exports {self._importer.key}")

    def _look_for_others(self) -> None:
        """No reply waits for the slower answers to its request, so those are read here."""
        try:
            while self._unfinished and (answer := self._unfinished.try_recv()):
                with contextlib.suppress(DeviceError):
                    self._others.append(_sender(_decode(answer)))
        except zenoh.ZError:  # all have answered
            self._unfinished = None
        while self._others:
            self._choice.saw_beside(self._others.pop())


class _BridgeGoneError(DeviceError):
    pass


def _decode(answer: zenoh.Reply) -> wire.Reply | wire.Bridge:
    if answer.ok is None:
        reason = bytes(answer.err.payload if answer.err else b"")[:300].decode(errors="replace")
        raise DeviceError(f"the exporter says: {printable(reason)}")
    try:
        return wire.decode_reply(bytes(answer.ok.payload))
    except ValueError as error:
        raise DeviceError(f"a reply was refused: {error}") from error


def _sender(reply: wire.Reply | wire.Bridge) -> wire.Bridge:
    return reply.sender if isinstance(reply, wire.Reply) else reply
