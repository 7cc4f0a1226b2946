"""The histograms of times that a status has for each client. They count packages."""

from collections.abc import Sequence
from itertools import accumulate

TIMINGS = ("latency", "processing_time")
BUCKETS = 96
BUCKETS_AN_OCTAVE = 4


def upper_bound(bucket: float) -> float:
    """In seconds. The last bucket also holds all that is longer."""
    return float(2 ** (bucket / BUCKETS_AN_OCTAVE)) / 1e6


def median(counts: Sequence[int], worst: float) -> float:
    """The middle of the bucket that holds it, which is within 10%."""
    half = sum(counts) / 2
    bucket = next(index for index, count in enumerate(accumulate(counts)) if count >= half)
    return worst if bucket == BUCKETS - 1 else min(upper_bound(bucket - 0.5), worst)
