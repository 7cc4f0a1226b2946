"""One connected client: what it asked for, and what it has been given."""

import logging
from dataclasses import dataclass

from asap_client import Calibration, Policy
from asap_client._native import LAYOUT_VERSION
from asap_client._protocol import (
    LONGEST_NAME,
    Message,
    check_streams,
    decode_policy,
    encode_calibration,
    positive_number,
)
from asapd.daemon.connection import Connection
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.ring import Allowance
from asapd.lanes.subscription import FEATURES, Subscription, Wishes
from asapd.settings import Limits

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hello:
    name: str
    policy: Policy
    max_delay: float | None
    streams: list[str]
    roi: object
    reads_spans: bool
    says_goodbye: bool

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
            message.get("reads_spans") is True,
            message.get("says_goodbye") is True,
        )


class Client(Subscription):
    """Making and closing one are slow, and happen off the serving path."""

    def __init__(
        self,
        number: int,
        hello: Hello,
        connection: Connection,
        dispatcher: Dispatcher,
        limits: Limits,
        allowance: Allowance,
    ) -> None:
        self.number = number
        self.name = hello.name
        self.connection = connection
        self.says_goodbye = hello.says_goodbye
        wishes = Wishes(hello.policy, hello.max_delay, hello.streams, hello.roi)
        super().__init__(wishes, dispatcher, limits, self._warn, allowance=allowance)
        self.lane.reads_spans = hello.reads_spans
        self.lane.dismiss = self._dismiss

    def welcome(self, calibration: Calibration | None) -> None:
        welcome = {"type": "welcome", "layout": LAYOUT_VERSION, "features": FEATURES}
        if calibration:
            welcome["calibration"] = encode_calibration(calibration)
        self.connection.reply(welcome, self.client_descriptors)
        for ring in self.rings:
            ring.close_client_descriptors()

    def tell_calibration(self, calibration: Calibration) -> None:
        self.connection.send({"type": "notice", "calibration": encode_calibration(calibration)})
        self.lane.writer.count_notice()

    def _warn(self, warning: str) -> None:
        log.warning('"%s": %s', self.name, warning)
        self.connection.send({"type": "notice", "warning": warning})
        self.lane.writer.count_notice()

    def _dismiss(self, reason: str) -> None:
        log.error('"%s" was dismissed: %s', self.name, reason)
        # An older client knows only the warning.
        self.connection.send({"type": "notice", "warning": reason, "dismissal": reason})
        self.lane.writer.count_notice()
        self.connection.close(reason)
