"""What a client received in a run, real or simulated, and the figures that sum it up."""

import math
from dataclasses import dataclass, field

import numpy as np
import numpy.typing as npt

from asap_client import Counts
from asap_client._protocol import Records

PACKAGE_DTYPE = np.dtype(
    [
        ("start", "f8"),
        ("size", "i8"),
        ("processing_time", "f8"),
        ("latency", "f8"),
        ("delivery_time", "f8"),
        ("building_time", "f8"),
        ("gamma", "f8"),
        ("dropped", "i8"),
    ]
)


@dataclass(frozen=True)
class Trace:
    packages: Records
    counts: Counts
    in_flight: int = 0
    warnings: list[str] = field(default_factory=list)

    def latency(self, share: float) -> float:
        """The latency that this share of the delivered events stayed within."""
        return weighted_quantile(self.packages["latency"], self.packages["size"], share)

    @property
    def kept(self) -> float:
        """The share delivered, of the events whose fate is known."""
        counts = self.counts
        settled = counts.thinned + counts.dropped + counts.delivered
        return counts.delivered / settled if settled else math.nan


def weighted_quantile(values: npt.ArrayLike, weights: npt.ArrayLike, share: float) -> float:
    order = np.argsort(values)
    if len(order) == 0:
        return math.nan
    totals = np.cumsum(np.asarray(weights)[order])
    return float(np.asarray(values)[order[np.searchsorted(totals, share * totals[-1])]])
