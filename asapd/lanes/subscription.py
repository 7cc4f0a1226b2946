"""What one client asks for, and what it is given: a lane, and a ring for each of its streams."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from asap_client import Calibration, Policy
from asap_client._native import LAYOUT_VERSION
from asap_client._protocol import (
    LONGEST_NAME,
    OTHER_STREAMS,
    POLICY_FEATURES,
    Message,
    check_pool,
    check_stream_name,
    check_streams,
    decode_policy,
    describe_policy,
    downsampled,
    positive_number,
    rectangle,
)
from asapd.filters.chain import FilterChain, make_filter
from asapd.filters.own import own_filters
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane, ring_capacity
from asapd.lanes.pool import Pool
from asapd.lanes.ring import MemoryQuota, Ring
from asapd.policies import make_rule
from asapd.policies.rule import Rule
from asapd.settings import Limits

FEATURES = [
    *OTHER_STREAMS,
    "roi",
    "filters",
    "spans",
    "host_time",
    "pool",
    "source",
    "publish",
    *POLICY_FEATURES,
]

# In 16-byte cells: 16,384 IMU samples, 65,536 triggers, or 186 frames of a DAVIS346.
CAPACITIES = {"imu": 2**16, "frames": 2**20, "triggers": 2**16}


@dataclass(frozen=True)
class Hello:
    policy: Policy
    max_delay: float | None = None
    streams: Sequence[str] = ()
    roi: object = None
    name: str = "client"
    reads_spans: bool = True  # an older client gets other streams up to its last event only
    says_goodbye: bool = True
    pool: str | None = None
    user: int = 0  # whose pools it may join
    filters: dict[str, Any] = field(default_factory=dict)
    source: str | None = None  # a published stream, in place of the camera

    @classmethod
    def parse(cls, message: Message, user: int) -> "Hello":
        """Raises ValueError or TypeError with the reason to refuse. Unknown fields are ignored."""
        if (layout := message.get("layout")) != LAYOUT_VERSION:
            raise ValueError(
                f"the client has ring layout version {layout!r:.20} and the daemon has version "
                f"{LAYOUT_VERSION}: upgrade the older one"
            )
        features = message.get("features", [])
        if not isinstance(features, list):
            raise TypeError("features must be a list of names")
        if missing := [feature for feature in features if feature not in FEATURES]:
            raise ValueError(f"this daemon lacks {missing!r:.200}: upgrade it")
        name, max_delay = message.get("name", "client"), message.get("max_delay")
        if not isinstance(name, str):
            raise TypeError("a client's name must be text")
        return cls(
            decode_policy(message.get("policy")),
            None if max_delay is None else positive_number("max_delay", max_delay),
            check_streams(message.get("streams") or []),
            message.get("roi"),
            name[:LONGEST_NAME],
            message.get("reads_spans") is True,
            message.get("says_goodbye") is True,
            pool=check_pool(message.get("pool")),
            user=user,
            filters=own_filters(message.get("filters") or {}),
            source=None if message.get("source") is None else check_stream_name(message["source"]),
        )


class Subscription:
    """Making and closing one are slow. The daemon and the simulation both serve through it."""

    def __init__(
        self,
        hello: Hello,
        dispatcher: Dispatcher,
        limits: Limits,
        warn: Callable[[str], None],
        seed: int | None = None,
        quota: MemoryQuota | None = None,
    ) -> None:
        self._dispatcher = dispatcher
        pacing, region = dispatcher.pacing, None
        filters = dispatcher.filters.followed_by(hello.filters)
        if hello.roi is not None:
            region = _checked_region(hello.roi, filters)
        capacities = {"events": ring_capacity(make_rule(hello.policy, pacing), limits.ring_mib)}
        capacities |= {name: CAPACITIES[name] for name in hello.streams}
        with contextlib.ExitStack() as stack:
            pool = None
            if hello.pool is not None:  # first, so that one which is refused gets no ring
                pool = stack.enter_context(_membership(hello, dispatcher, limits, seed, quota))
            stack.callback((quota or MemoryQuota()).take(capacities.values(), limits.most_ring_mib))
            self.rings = []  # the events', then the other streams'
            for size in capacities.values():
                self.rings.append(Ring(size, wakes_daemon=pacing.lossless, seed=seed))
                stack.callback(self.rings[-1].close)
            writers = {name: ring.writer for name, ring in zip(capacities, self.rings, strict=True)}
            self.lane = Lane(writers, filters, region, hello.policy, hello.max_delay, pacing, warn)
            self.lane.pool = pool
            self._resources = stack.pop_all()
        self.doorbell = self.rings[0].doorbell
        self.lane.reads_spans = hello.reads_spans

    @property
    def client_descriptors(self) -> list[int]:
        return [each for ring in self.rings for each in ring.client_descriptors]

    def scaled(self, calibration: Calibration) -> Calibration:
        """The sensor's calibration, for the events that this client gets."""
        factor = self.lane.filters.factor
        return downsampled(calibration, factor) if factor > 1 else calibration

    def adopt(self, policy: Policy, rule: Rule) -> None:
        lanes = [pool.lane, *pool.members] if (pool := self.lane.pool) else [self.lane]
        if ring_capacity(rule, 0) > min(lane.writer.capacity for lane in lanes):
            raise ValueError(
                f"packages of {rule.largest_package} events need a larger ring: connect anew"
            )
        (pool or self.lane).adopt(policy, rule)
        self._dispatcher.note_wishes()

    def close(self) -> None:
        del self.lane
        self._resources.close()


@dataclass
class _SharedStream:
    """A pool is made with its first member, and freed with its last."""

    hello: Hello
    subscription: Subscription
    pool: Pool = field(init=False)
    members: int = 0


@contextlib.contextmanager
def _membership(
    hello: Hello,
    dispatcher: Dispatcher,
    limits: Limits,
    seed: int | None,
    quota: MemoryQuota | None,
) -> Iterator[Pool]:
    key = (hello.user, hello.pool or "")
    if (shared := dispatcher.pools.get(key)) is None:
        own = Subscription(
            replace(hello, pool=None, streams=()), dispatcher, limits, print, seed, quota
        )
        shared = dispatcher.pools[key] = _SharedStream(hello, own)
        shared.pool = Pool(key[1], own.lane, dispatcher.pacing)
    elif differences := _differences(replace(shared.hello, policy=shared.pool.lane.policy), hello):
        raise ValueError(f"the pool {hello.pool!r} has {'; '.join(differences)}")
    shared.members += 1
    try:
        yield shared.pool
    finally:
        shared.members -= 1
        if not shared.members:
            del dispatcher.pools[key], shared.pool.lane
            shared.subscription.close()


def _differences(pool: Hello, member: Hello) -> list[str]:
    def shown(hello: Hello, name: str) -> str:
        value = getattr(hello, name)
        return describe_policy(value) if name == "policy" else f"{value or None!r:.200}"

    return [
        f"{name}={shown(pool, name)}, and this client asks for {shown(member, name)}"
        for name in ("policy", "source", "streams", "roi", "filters")
        if (getattr(pool, name) or None) != (getattr(member, name) or None)
    ]


def _checked_region(roi: object, filters: FilterChain) -> tuple[int, int, int, int]:
    """It is in the pixels that the filters give."""
    try:
        make_filter("roi", roi, filters.resolution)
    except ValueError as error:
        raise ValueError(f"{error}{' that downsample makes' * (filters.factor > 1)}") from None
    return rectangle(roi)
