"""What is known of whether two cameras share a clock."""

from collections.abc import Callable
from typing import NamedTuple


class Verdict(NamedTuple):
    synchronised: bool | None  # None if nothing speaks against it, and nothing vouches for it
    reason: str
    skew: float | None = None  # seconds by which the second's clock is behind, going by arrivals


Judge = Callable[[], Verdict]
