"""Two USB cameras joined by a sync cable. They are opened together, and lost together."""

import logging
import threading
from functools import partial
from typing import Any

from asapd.sources.cameras.process import CameraProcess
from asapd.sources.cameras.search import open_two
from asapd.sources.live.device import Device
from asapd.sources.pairs.verdict import Verdict

log = logging.getLogger(__name__)


class CabledPair:
    """Each camera's source calls `open` on a thread of its own. The first to do so opens both."""

    def __init__(self, serials: list[str], tick: float, settings: list[dict[str, Any]]) -> None:
        self._open_both = partial(open_two, serials, tick, settings)
        self._opening = threading.Lock()
        self._cameras: list[CameraProcess] = []
        self._unclaimed: dict[int, CameraProcess] = {}
        self._verdict = Verdict(False, "they have not been opened")

    def open(self, index: int) -> Device:
        with self._opening:
            if index not in self._unclaimed or self._unclaimed[index].interruption:
                self._start_afresh()
            return self._unclaimed.pop(index)

    def verdict(self) -> Verdict:
        return self._verdict

    def _start_afresh(self) -> None:
        while self._unclaimed:
            self._unclaimed.popitem()[1].close()
        while self._cameras:
            self._cameras.pop().is_closed.wait()
        first, second = self._cameras = self._open_both()
        first.partner, second.partner = second, first
        self._unclaimed = {0: first, 1: second}
        self._verdict = Verdict(*second.synchronisation)
        if not self._verdict.synchronised:
            log.warning("the pair is not synchronised: %s", self._verdict.reason)
