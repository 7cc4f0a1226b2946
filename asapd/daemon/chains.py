"""The streams that one camera's clients publish: who may, by which name, and who waits for one."""

import logging
import math
import os
from collections.abc import Callable
from concurrent.futures import Future

from asap_client._protocol import Message, check_resolution, check_stream_name
from asapd.daemon.client import Client
from asapd.daemon.connection import Connection
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.publication import Publication
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.ring import MemoryQuota
from asapd.settings import Settings
from asapd.sources.live.conveyor import CAPACITY
from asapd.sources.published.publisher import Publisher

log = logging.getLogger(__name__)

_WAIT_FOR_A_MEMBER = 5.0  # to publish, unless its max_delay is shorter


class Chains:
    def __init__(
        self,
        loop: EventLoop,
        camera: Dispatcher,
        clients: dict[Connection, Client],
        quota: MemoryQuota,
    ) -> None:
        self.by_name: dict[str, Publication] = {}  # each comes after the one that it reads
        self.waiting: dict[Connection, tuple[str, Callable[[], None]]] = {}  # readers, for a name
        self._loop, self._camera, self._clients, self._quota = loop, camera, clients, quota

    def publish(self, client: Client, message: Message, settings: Settings) -> None:
        """Answers the request, or raises ValueError or TypeError with the reason to decline it."""
        name = check_stream_name(message.get("name"))
        resolution = check_resolution(message.get("resolution"))
        connection, lane = client.connection, client.lane
        self._check(name, client, resolution, settings)
        rings = lane.writer, client.cutter.writer

        def make() -> Publisher:
            return Publisher(*rings, self._quota.take([CAPACITY], settings.limits.most_ring_mib))

        def admit(made: "Future[Publisher]") -> None:
            with connection.answering():
                try:
                    publisher = made.result()
                    self._admit(name, publisher, client, resolution, settings)
                except (ValueError, OSError) as error:
                    if not made.exception():
                        self._loop.in_background(publisher.close)
                    connection.decline(getattr(error, "strerror", None) or str(error))
                    return
                for reader, (wanted, join) in list(self.waiting.items()):
                    if wanted == name:
                        del self.waiting[reader]
                        join()
                descriptors, publisher.client_descriptors = publisher.client_descriptors, []
                # After those readers' rings are made, so that they miss nothing.
                self._loop.in_background(int, lambda _: _hand_over(connection, descriptors))

        self._loop.in_background(make, admit)

    def turn(self) -> float:
        """Does what is due, and returns the time of the next turn."""
        soonest = math.inf
        for each in list(self.by_name.values()):
            if each.pool:
                each.source.is_held = self._awaits_a_member(each)
            soonest = min(soonest, each.turn())
            while each.source.gone:
                each.clients.pop(publisher := each.source.gone.pop(), None)
                self._loop.in_background(publisher.close)
            if each.dispatcher.is_done and self.may_end(each.dispatcher):
                self._end(each)
        self.note_wishes()
        return soonest

    def note_wishes(self) -> None:
        wanted = frozenset(name for each in self.by_name.values() for name in each.source.wanted)
        if wanted != self._camera.also_wanted:
            self._camera.also_wanted = wanted
            self._camera.core.on_records = self._pass_on if wanted else None
            self._camera.note_wishes()

    def serves(self, dispatcher: Dispatcher) -> bool:
        return dispatcher in (self._camera, *(each.dispatcher for each in self.by_name.values()))

    def may_end(self, dispatcher: Dispatcher) -> bool:
        """A lossless source can be over before its client has had the time to publish."""
        return not any(
            each.dispatcher is dispatcher and each.is_starting(1.0)
            for each in self._clients.values()
            if dispatcher.pacing.lossless
        )

    def see_off(self, dispatcher: Dispatcher, reason: str, *, is_cut_short: bool = False) -> None:
        """Ends the streams of one source's clients, while the daemon goes on."""
        dispatcher.finish(is_cut_short=is_cut_short)
        for connection, client in list(self._clients.items()):
            if client.dispatcher is dispatcher:
                client.was_seen_off = connection.is_open or client.was_seen_off
                dispatcher.remove(client.lane)
                connection.close(reason)

    def note_departure(self, client: Client) -> None:
        for each in self.by_name.values():
            each.note_departure(client)

    def _check(
        self, name: str, client: Client, resolution: tuple[int, int] | None, settings: Settings
    ) -> None:
        if name in self.by_name:
            self.by_name[name].source.due = 0.0
            self.turn()  # its publisher may have just gone
        if (taken := self.by_name.get(name)) is None:
            if len(self.by_name) >= (most := settings.limits.published_streams):
                raise ValueError(f"it already has its limit of {most} published streams")
            return
        own = self.by_name.get(client.source or "")
        if own and taken in own.chain:
            raise ValueError(f"this client's events come from {name!r}, so that would be a cycle")
        is_member = (taken.user, taken.pool) == (client.connection.uid, client.pool_name)
        is_member &= bool(taken.pool) and taken.upstream is own
        if not is_member or client in taken.clients.values() or taken.source.ended:
            raise ValueError(
                f"user {taken.user} already publishes {name!r}: choose another name, or put all "
                "its publishers in one pool"
            )
        if resolution != taken.stated_resolution:
            raise ValueError(
                f"the pool publishes {name!r} with resolution={taken.stated_resolution}, "
                f"and this member asks for {resolution}"
            )

    def _admit(
        self,
        name: str,
        publisher: Publisher,
        client: Client,
        resolution: tuple[int, int] | None,
        settings: Settings,
    ) -> None:
        self._check(name, client, resolution, settings)  # again: others have had their turn
        if not client.connection.is_open:
            raise ValueError("its stream has ended")
        if name not in self.by_name:
            upstream = self.by_name.get(client.source or "")
            made = Publication(name, client, resolution, upstream, self._camera, settings)
            self.by_name[name] = made
        self.by_name[name].add(publisher, client)
        log.info('"%s" publishes "%s"', client.name, name)

    def _awaits_a_member(self, publication: Publication) -> bool:
        """One that has packages, and has neither taken one nor published yet."""
        return any(
            (each.connection.uid, each.pool_name) == (publication.user, publication.pool)
            and each.is_starting(min(each.lane.max_delay, _WAIT_FOR_A_MEMBER))
            and each.lane.writer.packages
            and each not in publication.clients.values()
            for each in self._clients.values()
        )

    def _pass_on(self, *records: bytes) -> None:
        for each in self.by_name.values():
            if each.source.wanted:
                each.source.add_records(*records)

    def _end(self, publication: Publication) -> None:
        del self.by_name[publication.name]
        has_ended = publication.has_recording_ended
        reason = "the recording has ended" if has_ended else "its publisher has gone"
        log.info("%s has ended", publication.source.description)
        self.see_off(publication.dispatcher, reason, is_cut_short=not has_ended)
        publication.source.close()


def _hand_over(connection: Connection, descriptors: list[int]) -> None:
    try:
        connection.reply({"type": "published"}, descriptors)
    finally:
        for each in descriptors:
            os.close(each)
