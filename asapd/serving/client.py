"""One connected client: what it asked for, and what it has been given."""

import logging
from dataclasses import dataclass

from asap_client import Policy
from asap_client._checks import positive_number
from asap_client._native import LAYOUT_VERSION
from asap_client._policies import decode_policy
from asap_client._wire import Message
from asapd.policies import make_rule
from asapd.policies.rule import Pacing
from asapd.serving.connection import Connection
from asapd.serving.lane import Lane, ring_capacity
from asapd.serving.ring import Ring
from asapd.settings import Limits

log = logging.getLogger(__name__)

FEATURES: list[str] = []

_LONGEST_NAME = 200


@dataclass(frozen=True)
class Hello:
    name: str
    policy: Policy
    max_delay: float | None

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
            name[:_LONGEST_NAME],
            decode_policy(message.get("policy")),
            None if max_delay is None else positive_number("max_delay", max_delay),
        )


class Client:
    """Making and closing one are slow, and happen off the serving path."""

    def __init__(
        self, number: int, hello: Hello, connection: Connection, pacing: Pacing, limits: Limits
    ) -> None:
        self.number = number
        self.name = hello.name
        self.connection = connection
        capacity = ring_capacity(make_rule(hello.policy, pacing), limits.ring_mib)
        self.ring = Ring(capacity, wakes_daemon=pacing.lossless)
        self.lane = Lane(self.ring.writer, hello.policy, hello.max_delay, pacing, self._warn)

    def welcome(self) -> None:
        welcome = {"type": "welcome", "layout": LAYOUT_VERSION, "features": FEATURES}
        self.connection.reply(welcome, self.ring.client_descriptors)
        self.ring.close_client_descriptors()

    def close(self) -> None:
        del self.lane
        self.ring.close()

    def _warn(self, warning: str) -> None:
        log.warning('"%s": %s', self.name, warning)
        self.connection.send({"type": "notice", "warning": warning})
        self.lane.writer.count_notice()
