"""One connected client: what it asked for, and what it has been given."""

import logging

from asap_client import Calibration
from asap_client._native import LAYOUT_VERSION
from asap_client._protocol import encode_calibration
from asapd.daemon.connection import Connection
from asapd.lanes.dispatcher import Dispatcher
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
        super().__init__(hello, dispatcher, limits, self._warn, quota=quota)
        self.lane.dismiss = self._dismiss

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
