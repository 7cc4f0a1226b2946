"""One published stream: its source and dispatcher, and its place in a chain."""

import math
import time
from dataclasses import replace
from statistics import median

from asap_client._protocol import Message
from asapd.base.text import duration, printable
from asapd.daemon.client import Client
from asapd.lanes.dispatcher import Dispatcher
from asapd.policies.rule import Delay
from asapd.settings import Settings
from asapd.sources.published.publisher import Publisher
from asapd.sources.published.source import PublishedSource

_REVIEW_INTERVAL = 0.05
_WAIT_FOR_A_READER = 5.0  # under --speed max; as long as `connect` waits for a daemon
_LONGEST_ENDING = 5.0  # after its own source has ended, unless that is lossless


class Publication:
    def __init__(
        self,
        name: str,
        first: Client,
        resolution: tuple[int, int] | None,
        upstream: "Publication | None",
        camera: Dispatcher,
        settings: Settings,
    ) -> None:
        """With no `resolution`, it has that of its publisher's own stream."""
        self.name, self.stated_resolution, self.upstream = name, resolution, upstream
        self.user, self.pool = first.connection.uid, first.pool_name
        self.clients: dict[Publisher, Client] = {}
        self.passes_on = False  # the camera's other streams and calibration
        self.source = PublishedSource(
            printable(name), settings.tick, is_pool=bool(self.pool), lossless=settings.lossless
        )
        self._camera, self._input = camera, first.dispatcher
        self._follow_resolution(first.lane.writer.resolution)
        settings = replace(settings, filters={}, wait_for=0)
        self.dispatcher = Dispatcher(self.source, settings, time.monotonic)
        self.dispatcher.core.is_published = True
        self.dispatcher.pools = camera.pools  # so that a member with another source is refused
        self._began = time.monotonic()
        self._has_started = False
        self._reviewed_at = -math.inf
        self._input_ended_at = math.inf

    @property
    def chain(self) -> "list[Publication]":
        """From the camera to this one."""
        return [*(self.upstream.chain if self.upstream else ()), self]

    @property
    def has_recording_ended(self) -> bool:
        """As against a publisher that has left before that."""
        is_whole = all(each.source.ended and each.source.is_complete for each in self.chain)
        return is_whole and self._camera.source.ended

    def add(self, publisher: Publisher, client: Client) -> None:
        self.clients[publisher] = client
        publisher.follow(client.cutter.rule.plan.period, client.lane.max_delay)
        self.source.add(publisher)

    def turn(self) -> float:
        now, dispatcher = time.monotonic(), self.dispatcher
        if not all(self.source.resolution) or now >= self._reviewed_at + _REVIEW_INTERVAL:
            self._review(now)
        if self._has_started or dispatcher.lanes:
            self._has_started, dispatcher.awaited_clients = True, 0  # one that leaves stops nothing
        return min(dispatcher.turn(), now + _REVIEW_INTERVAL)

    def note_departure(self, client: Client) -> None:
        """One that was seen off may still be working through its ring."""
        for publisher in [key for key, each in self.clients.items() if each is client]:
            del self.clients[publisher]
            publisher.has_left = not client.was_seen_off

    def facts(self) -> Message:
        source = self.source
        facts = source.facts()
        return {
            "name": self.name,
            "source": self.upstream and self.upstream.name,
            "user": self.user,
            "pool": self.pool,
            "publishers": [client.number for client in self.clients.values()],
            "resolution": source.resolution,
            "lossless": self.dispatcher.pacing.lossless,
            "streams": source.streams,
            "events": self.dispatcher.core.events,
            "dropped": facts["dropped"],
            "warnings": facts["warnings"],
            "age": self._age(),
        }

    def _age(self) -> float | None:
        """Of its events, when they reach the daemon."""
        return median(age for age, _ in last) if (last := self.dispatcher.core.ages()) else None

    def _review(self, now: float) -> None:
        self._reviewed_at = now
        for publisher, client in self.clients.items():
            publisher.follow(client.cutter.rule.plan.period, client.lane.max_delay)
            self._follow_resolution(client.lane.writer.resolution)
        if self.dispatcher.lanes and (count := len(last := self.dispatcher.core.ages())):
            ages, intervals = map(sorted, zip(*last, strict=True))
            figures = ages[count // 2], ages[count * 9 // 10], intervals[count // 10]
            self.dispatcher.allow_for_delay(Delay(*figures, self._shares))
        if self.dispatcher.awaited_clients and now - self._began >= _WAIT_FOR_A_READER:
            self._has_started = True
            for client in self.clients.values():
                client.lane.warn(
                    f"nobody reads {self.source.description}, so it goes on without a reader: "
                    "to wait for one, count it in the daemon's --wait-for"
                )
        if self._input.source.ended and not self.dispatcher.pacing.lossless:
            self._input_ended_at = min(self._input_ended_at, now)
            for publisher in self.source.publishers:
                publisher.has_left |= now - self._input_ended_at > _LONGEST_ENDING

    def _follow_resolution(self, own: tuple[int, int]) -> None:
        source, camera = self.source, self._camera.source
        source.resolution = self.stated_resolution or own
        self.passes_on = source.resolution == camera.resolution and (
            self.upstream is None or self.upstream.passes_on
        )
        source.streams = camera.streams if self.passes_on else ("events",)

    def _shares(self) -> str:
        shares, before = [], 0.0
        for each in self.chain:
            age = max(each._age() or 0.0, before)
            shares.append(f'{duration(age - before)} for "{printable(each.name)}"')
            before = age
        return ", ".join(shares)
