"""One connected client: what it asked for, and what it has been given."""

import contextlib
import logging
from dataclasses import dataclass

from asap_client import Calibration, Policy
from asap_client._native import LAYOUT_VERSION
from asap_client._protocol import (
    LONGEST_NAME,
    OTHER_STREAMS,
    Message,
    check_streams,
    decode_policy,
    encode_calibration,
    positive_number,
)
from asapd.daemon.connection import Connection
from asapd.filters.chain import make_filter
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane, ring_capacity
from asapd.lanes.other_streams import CAPACITIES, OtherStreams
from asapd.lanes.ring import Ring
from asapd.policies import make_rule
from asapd.policies.rule import Rule
from asapd.settings import Limits

log = logging.getLogger(__name__)

FEATURES = [*OTHER_STREAMS, "roi"]


@dataclass(frozen=True)
class Hello:
    name: str
    policy: Policy
    max_delay: float | None
    streams: list[str]
    roi: object

    @classmethod
    def parse(cls, message: Message) -> "Hello":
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
            name[:LONGEST_NAME],
            decode_policy(message.get("policy")),
            None if max_delay is None else positive_number("max_delay", max_delay),
            check_streams(message.get("streams") or []),
            message.get("roi"),
        )


class Client:
    """Making and closing one are slow, and happen off the serving path."""

    def __init__(
        self,
        number: int,
        hello: Hello,
        connection: Connection,
        dispatcher: Dispatcher,
        limits: Limits,
    ) -> None:
        self.number = number
        self.name = hello.name
        self.connection = connection
        pacing, resolution = dispatcher.pacing, dispatcher.source.resolution
        region = None if hello.roi is None else make_filter("roi", hello.roi, resolution)
        capacity = ring_capacity(make_rule(hello.policy, pacing), limits.ring_mib)
        with contextlib.ExitStack() as on_failure:
            self.rings = []  # the events', then the other streams'
            for size in (capacity, *(CAPACITIES[name] for name in hello.streams)):
                self.rings.append(Ring(size, wakes_daemon=pacing.lossless))
                on_failure.callback(self.rings[-1].close)
            writer, *others = (ring.writer for ring in self.rings)
            self.lane = Lane(writer, hello.policy, hello.max_delay, pacing, self._warn)
            on_failure.pop_all()
        self.doorbell = self.rings[0].doorbell
        self.lane.region = region
        if others:
            self.lane.other_streams = OtherStreams(dict(zip(hello.streams, others, strict=True)))

    def welcome(self, calibration: Calibration | None) -> None:
        welcome = {"type": "welcome", "layout": LAYOUT_VERSION, "features": FEATURES}
        if calibration:
            welcome["calibration"] = encode_calibration(calibration)
        descriptors = [each for ring in self.rings for each in ring.client_descriptors]
        self.connection.reply(welcome, descriptors)
        for ring in self.rings:
            ring.close_client_descriptors()

    def adopt(self, policy: Policy, rule: Rule) -> None:
        if ring_capacity(rule, 0) > self.lane.writer.capacity:
            raise ValueError(
                f"packages of {rule.largest_package} events need a larger ring: connect anew"
            )
        self.lane.adopt(policy, rule)

    def close(self) -> None:
        del self.lane
        for ring in self.rings:
            ring.close()

    def _warn(self, warning: str) -> None:
        log.warning('"%s": %s', self.name, warning)
        self.connection.send({"type": "notice", "warning": warning})
        self.lane.writer.count_notice()
