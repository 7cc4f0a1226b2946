"""Two cameras joined by a sync cable. They are opened together, and lost together."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from asapd.sources.live.device import Device
from asapd.sources.pairs.verdict import Verdict

log = logging.getLogger(__name__)


class Cabled(Protocol):
    """A device that can be one of such a pair."""

    partner: Any  # which cannot go on without this one
    interruption: str | None  # why its next read fails
    is_closed: threading.Event

    @property
    def synchronisation(self) -> tuple[bool | None, str]: ...

    def close(self) -> None: ...


class CabledPair:
    """Each camera's source calls `open` on a thread of its own. The first to do so opens both."""

    def __init__(self, open_both: Callable[[], Sequence[Cabled]]) -> None:
        self._open_both = open_both
        self._opening = threading.Lock()
        self._cameras: list[Cabled] = []
        self._unclaimed: dict[int, Cabled] = {}
        self._verdict = Verdict(False, "they have not been opened")

    def open(self, index: int) -> Device:
        with self._opening:
            if index not in self._unclaimed or self._unclaimed[index].interruption:
                self._start_afresh()
            device = self._unclaimed.pop(index)
            assert isinstance(device, Device)
            return device

    def verdict(self) -> Verdict:
        return self._verdict

    def _start_afresh(self) -> None:
        while self._unclaimed:
            self._unclaimed.popitem()[1].close()
        while self._cameras:
            self._cameras.pop().is_closed.wait()
        first, second = self._cameras = list(self._open_both())
        first.partner, second.partner = second, first
        self._unclaimed = {0: first, 1: second}
        self._verdict = Verdict(*second.synchronisation)
        if self._verdict.synchronised is False:
            log.warning("the pair is not synchronised: %s", self._verdict.reason)
