"""Answers importers' requests. Each importer has a lane of its own at the daemon, and a thread."""

import contextlib
import logging
import platform
import queue
import secrets
import threading
import time
from typing import NamedTuple

import asap_client
from asap_client._protocol import socket_paths
from asapd.apps.status.report import fetch_source
from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.filters.own import Values, streams_that_fit
from asapd.links.zenoh import wire
from asapd.links.zenoh.session import cause_of, close_session, zenoh

log = logging.getLogger(__name__)

_MOST_IMPORTERS = 8
_HEARTBEAT = 0.1  # a quiet scene gets an empty reply after this long
_PATIENCE = 30.0  # a lane outlasts a broken link this long, and goes on counting
_MOST_WAITING = 8  # requests of one importer


class _Asked(NamedTuple):
    query: zenoh.Query
    request: wire.Request
    at: float


def export(
    config: zenoh.Config,
    camera: str,
    socket: str | None,
    latency: float,
    filters: Values,
    published: str | None = None,
) -> None:
    """Runs until it is interrupted."""
    try:
        session = zenoh.open(config)
    except zenoh.ZError as error:
        raise UserError(f"Zenoh cannot start: {cause_of(error)}") from error
    lanes: dict[int, _Lane] = {}
    place = printable(f"{platform.node()}:{socket_paths(camera, socket)[0]}")
    this = wire.Bridge(secrets.randbits(52) + 1, place)
    try:
        queryable = session.declare_queryable(wire.key_for(camera))
        log.info("exporting the camera %s", camera)
        for query in queryable:
            lanes = {importer: lane for importer, lane in lanes.items() if lane.is_alive()}
            try:
                request = wire.decode_request(bytes(query.payload or b""))
                if request.bridge not in (0, this.number):
                    if unwanted := lanes.pop(request.importer, None):
                        unwanted.stop()
                    _reply(query, wire.encode_bridge(this))
                    continue
                if request.importer not in lanes:
                    _make_room(lanes)
                    lanes[request.importer] = _Lane(
                        this, camera, socket, latency, filters, published
                    )
                lanes[request.importer].take(_Asked(query, request, time.monotonic()))
            except ValueError as error:
                log.warning("refused a request: %s", error)
                _refuse(query, f"it refused the request: {error}")
    finally:
        for lane in lanes.values():
            lane.stop()
        close_session(session)


def _make_room(lanes: "dict[int, _Lane]") -> None:
    if len(lanes) >= _MOST_IMPORTERS:
        idlest = min(lanes, key=lambda importer: lanes[importer].last_asked)
        if time.monotonic() - lanes[idlest].last_asked < wire.TIME_TO_REPLY:
            raise ValueError(f"there are already {_MOST_IMPORTERS} importers")
        lanes.pop(idlest).stop()


def _reply(query: zenoh.Query, data: bytes) -> None:
    # If this is lost, the importer sees it in the next reply's position.
    with query, contextlib.suppress(zenoh.ZError):
        query.reply(query.key_expr, data)


def _refuse(query: zenoh.Query, reason: str) -> None:
    with query, contextlib.suppress(zenoh.ZError):
        query.reply_err(reason)


class _Lane(threading.Thread):
    def __init__(
        self,
        bridge: wire.Bridge,
        camera: str,
        socket: str | None,
        latency: float,
        filters: Values,
        published: str | None,
    ) -> None:
        super().__init__()
        self.last_asked = time.monotonic()
        self._bridge, self._camera, self._socket = bridge, camera, socket
        self._filters, self._published = filters, published
        self._model = self._serial = ""
        self._latency = self._budget = latency
        self._number = secrets.randbits(52)
        self._requests: queue.SimpleQueue[_Asked | None] = queue.SimpleQueue()
        self._stream: asap_client.Stream | None = None
        self._streams: tuple[str, ...] = ()
        self._has_ended = False
        self.start()

    def take(self, asked: _Asked) -> None:
        if self._requests.qsize() >= _MOST_WAITING:
            raise ValueError("the last one is not answered yet")
        self.last_asked = asked.at
        self._requests.put(asked)

    def stop(self) -> None:
        self._requests.put(None)

    def run(self) -> None:
        try:
            while asked := self._requests.get(timeout=_PATIENCE):
                try:
                    reply = wire.encode_reply(self._answer(asked))
                except (OSError, EOFError) as error:
                    _refuse(asked.query, str(error))
                    return
                _reply(asked.query, reply)
        except queue.Empty:
            log.info("an importer has been silent for %g s, and is let go", _PATIENCE)
        finally:
            if self._stream:
                self._stream.close()

    def _answer(self, asked: _Asked) -> wire.Reply:
        request, package = asked.request, None
        if (stream := self._stream) is None:
            stream = self._connect()
        elif request.is_greeting:
            self._receive(stream, 0)  # what waited while the link was down is stale
        else:
            self._allow_for(stream, request.round_trip)
            package = self._receive(stream, _HEARTBEAT)
        chunk = Chunk()
        if package is not None:
            chunk.events = package.events
            for name in set(request.streams) & set(self._streams):
                setattr(chunk, name, getattr(package, name))
        counts = stream.counts
        return wire.Reply(
            self._number,
            counts.thinned + counts.dropped + counts.delivered,
            stream.resolution,
            self._streams,
            self._budget,
            asked.at,
            held=time.monotonic() - asked.at,
            age=package.latency if package else 0.0,
            after_gap=package is not None and package.after_gap,
            chunk=chunk,
            bridge=self._bridge.number,
            place=self._bridge.place,
            model=self._model if request.is_greeting else "",
            serial=self._serial if request.is_greeting else "",
        )

    def _connect(self) -> asap_client.Stream:
        source = fetch_source(socket_paths(self._camera, self._socket), self._published)
        present = streams_that_fit(source["streams"], self._filters)
        self._streams = tuple(name for name in wire.STREAMS if name in present)
        self._model, self._serial = source.get("model") or "", source.get("serial") or ""
        self._stream = asap_client.connect(
            asap_client.Budget(self._budget),
            camera=self._camera,
            socket=self._socket,
            name="zenoh bridge",
            streams=self._streams,
            filters=self._filters,
            source=self._published,
            timeout=0,
        )
        if not all(source["resolution"]):
            raise ConnectionError(f"its daemon has no camera yet: {source['state']}")
        return self._stream

    def _receive(self, stream: asap_client.Stream, timeout: float) -> asap_client.Package | None:
        try:
            return stream.receive(timeout)
        except EOFError:
            if self._has_ended:
                raise
            self._has_ended = True  # one more reply, for the final position
            return None

    def _allow_for(self, stream: asap_client.Stream, round_trip: float) -> None:
        """No thinning can shorten the round trip, so the budget comes on top of it."""
        budget = self._latency + round_trip
        if abs(budget - self._budget) > self._budget / 4:
            self._budget = budget
            stream.set_policy(asap_client.Budget(budget))
