"""The part of the γ law that is the same for every lane."""

import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records
from asapd._core import RateTracker
from asapd.filters.filter import Mask
from asapd.settings import RateSettings
from asapd.sources.source import MAX_BATCH_EVENTS

Loads = npt.NDArray[np.float32]


class LoadMeter:
    """Works once for each batch, and only if some lane asks."""

    def __init__(self, settings: RateSettings) -> None:
        window = max(round(settings.window * 1e6), 1)
        self.tracker = RateTracker(window, settings.alpha, settings.first_max * window / 1e6)
        self.loads = np.empty(MAX_BATCH_EVENTS, np.float32)
        self._measured: Records | None = None
        self._mean = 0.0

    def measure(self, events: Records, among: Mask | None = None) -> tuple[Loads, float]:
        """Where each event's rate lies between r_min (0) and r_max (1), and the mean of that."""
        if events is not self._measured:
            self._mean = self.tracker.measure(events, self.loads)
            self._measured = events
        if among is None:
            return self.loads, self._mean
        loads = np.compress(among, self.loads)
        return loads, float(loads.mean())
