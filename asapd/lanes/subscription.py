"""What one client is given: a lane, and a ring for each of its streams."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from asap_client import Policy
from asap_client._protocol import OTHER_STREAMS, POLICY_FEATURES
from asapd.filters.chain import make_filter
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane, ring_capacity
from asapd.lanes.other_streams import CAPACITIES, OtherStreams
from asapd.lanes.ring import Allowance, Ring
from asapd.policies import make_rule
from asapd.policies.rule import Rule
from asapd.settings import Limits

FEATURES = [*OTHER_STREAMS, "roi", "spans", "host_time", *POLICY_FEATURES]


@dataclass(frozen=True)
class Wishes:
    policy: Policy
    max_delay: float | None
    streams: list[str]
    roi: object


class Subscription:
    """Making and closing one are slow. The daemon and the simulation both serve through it."""

    def __init__(
        self,
        wishes: Wishes,
        dispatcher: Dispatcher,
        limits: Limits,
        warn: Callable[[str], None],
        seed: int | None = None,
        allowance: Allowance | None = None,
    ) -> None:
        self._dispatcher = dispatcher
        pacing, resolution = dispatcher.pacing, dispatcher.source.resolution
        region = None if wishes.roi is None else make_filter("roi", wishes.roi, resolution)
        capacity = ring_capacity(make_rule(wishes.policy, pacing), limits.ring_mib)
        capacities = [capacity, *(CAPACITIES[name] for name in wishes.streams)]
        self._give_back = (allowance or Allowance()).take(capacities, limits.most_ring_mib)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self._give_back)
            self.rings = []  # the events', then the other streams'
            for size in capacities:
                self.rings.append(Ring(size, wakes_daemon=pacing.lossless, seed=seed))
                on_failure.callback(self.rings[-1].close)
            writer, *others = (ring.writer for ring in self.rings)
            self.lane = Lane(writer, wishes.policy, wishes.max_delay, pacing, warn)
            on_failure.pop_all()
        self.doorbell = self.rings[0].doorbell
        self.lane.region = region
        if others:
            self.lane.other_streams = OtherStreams(dict(zip(wishes.streams, others, strict=True)))

    @property
    def client_descriptors(self) -> list[int]:
        return [each for ring in self.rings for each in ring.client_descriptors]

    def adopt(self, policy: Policy, rule: Rule) -> None:
        if ring_capacity(rule, 0) > self.lane.writer.capacity:
            raise ValueError(
                f"packages of {rule.largest_package} events need a larger ring: connect anew"
            )
        self.lane.adopt(policy, rule)
        self._dispatcher.note_wishes()

    def close(self) -> None:
        del self.lane
        self._give_back()
        for ring in self.rings:
            ring.close()
