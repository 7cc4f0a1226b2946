"""A camera that `asapd bridge zenoh` exports from another machine."""

import os
import queue
import re
import secrets
import threading
import time
from concurrent.futures import Future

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
        self._importer = importer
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
        except ValueError as error:
            trouble = f"a reply was refused: {error}"
        finally:
            failure = DeviceError(f"{self.name}: {trouble}; trying again")
            if self._greeted.done():
                self._fetched.put(failure)
            else:
                self._greeted.set_exception(failure)
            if session:
                close_session(session)

    def _fetch(self, session: zenoh.Session) -> None:
        greeting = self._ask(session, wire.Request(self._importer.number, is_greeting=True))
        self.resolution, self.streams = greeting[0].resolution, ("events", *greeting[0].streams)
        self._fetched.put(greeting)
        self._greeted.set_result(None)
        while not self._is_closed and threading.main_thread().is_alive():
            if not self._is_read or self._fetched.qsize() >= _MOST_UNREAD:
                time.sleep(0.001)
                continue
            round_trip = min(self._clock.round_trip, wire.TIME_TO_REPLY)
            request = wire.Request(self._importer.number, False, round_trip, tuple(self.wanted))
            reply, born = self._ask(session, request)
            if (reply.lane, reply.resolution) != (greeting[0].lane, self.resolution):
                raise DeviceError("the camera has changed")
            self._fetched.put((reply, born))

    def _ask(self, session: zenoh.Session, request: wire.Request) -> tuple[wire.Reply, float]:
        """The reply, and the time of its first event on this machine's clock."""
        sent = time.monotonic()
        answers = session.get(
            self._importer.key,
            payload=wire.encode_request(request),
            timeout=wire.TIME_TO_REPLY,
            consolidation=zenoh.ConsolidationMode.NONE,
            express=True,
        )
        answer = next(iter(answers), None)
        arrived = time.monotonic()
        if answer is None or answer.ok is None:
            if arrived - sent >= wire.TIME_TO_REPLY:
                raise DeviceError(f"no answer in {wire.TIME_TO_REPLY:g} s")
            if answer is None or answer.err is None:
                raise DeviceError(f"nothing there exports {self._importer.key}")
            reason = bytes(answer.err.payload)[:300].decode(errors="replace")
            raise DeviceError(f"the exporter says: {printable(reason)}")
        reply = wire.decode_reply(bytes(answer.ok.payload))
        replied = self._clock.time_of_reply(sent, reply.asked_at, reply.held, arrived)
        return reply, replied - reply.age
