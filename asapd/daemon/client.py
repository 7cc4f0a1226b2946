"""One connected client: what it asked for, and what it has been given."""

import logging
import time

from asap_client import Calibration, Policy
from asap_client._native import LAYOUT_VERSION
from asap_client._protocol import encode_calibration, encode_policy
from asapd.daemon.connection import Connection
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane
from asapd.lanes.ring import MemoryQuota
from asapd.lanes.subscription import FEATURES, Hello, Subscription
from asapd.settings import Limits

log = logging.getLogger(__name__)


class Client(Subscription):
    """Making and closing one are slow, and happen off the serving path."""

    def __init__(
        self,
        number: int,
        hello: Hello,
        connection: Connection,
        dispatcher: Dispatcher,
        limits: Limits,
        quota: MemoryQuota,
    ) -> None:
        self.number = number
        self.name = hello.name
        self.connection = connection
        self.says_goodbye = hello.says_goodbye
        self.dispatcher, self.source, self.pool_name = dispatcher, hello.source, hello.pool
        self.was_seen_off = False  # because its source has ended
        super().__init__(hello, dispatcher, limits, self._warn, quota=quota)
        self.lane.dismiss, self.lane.tell_policy = self._dismiss, self._tell_policy
        self._joined_at = time.monotonic()

    @property
    def cutter(self) -> Lane:
        """The lane in which its packages are cut."""
        return self.lane.pool.lane if self.lane.pool else self.lane

    def is_starting(self, patience: float) -> bool:
        """Whether it has joined within that time, and taken nothing yet."""
        return not self.lane.writer.delivered and time.monotonic() < self._joined_at + patience

    def welcome(self, calibration: Calibration | None) -> None:
        welcome = {"type": "welcome", "layout": LAYOUT_VERSION, "features": FEATURES}
        if calibration:
            welcome["calibration"] = encode_calibration(self.scaled(calibration))
        self.connection.reply(welcome, self.client_descriptors)
        for ring in self.rings:
            ring.close_client_descriptors()

    def tell_calibration(self, calibration: Calibration) -> None:
        scaled = encode_calibration(self.scaled(calibration))
        self.connection.send({"type": "notice", "calibration": scaled})
        self.lane.writer.count_notice()

    def _tell_policy(self, policy: Policy) -> None:
        """So that all of a pool's members ask the next daemon for the same one."""
        self.connection.send({"type": "notice", "policy": encode_policy(policy)})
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
