"""The part of choose="structure" that is the same for every lane."""

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd._core import Ranker


class Ranking:
    """It has tables only while some lane asks."""

    __slots__ = ("_ranker", "_resolution")

    def __init__(self) -> None:
        self._ranker: Ranker | None = None
        self._resolution = (0, 0)

    def rank(self, events: Records, resolution: tuple[int, int]) -> Records:
        """A copy, so that the other lanes' events keep every byte."""
        if self._ranker is None or resolution != self._resolution:
            self._ranker, self._resolution = Ranker(*resolution), resolution
        ranked = np.empty(len(events), EVENT_DTYPE)
        self._ranker.rank(events, ranked)
        return ranked

    def forget(self) -> None:
        self._ranker = None
