"""Holds a client's packages and counts against the events that the source is known to give."""

import mmap

import numpy as np
import numpy.typing as npt

from asap_client import Counts, Package
from asapd.sources.synthetic import parse_options, synthetic_feed

SCENE = "rate=2.5e5,noise=0.5"
_SPACING = 4  # microseconds, at that rate: so an event's timestamp gives its number
_UNMARKED = np.array([-1, 2**40 - 1])  # of an event's two words: the mark follows the polarity

_Words = npt.NDArray[np.int64]  # a row for each event: its time, then its pixel and polarity


class BrokenPromiseError(Exception):
    pass


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise BrokenPromiseError(otherwise)


class Truth:
    """The scene's events, made again in this process. Only the latest are kept."""

    _start: int
    _held: _Words

    def __init__(self) -> None:
        self._rewind()

    def between(self, first: int, last: int) -> _Words:
        if first < self._start:
            self._rewind()
        parts, end = [self._held], self._start + len(self._held)
        while end <= last:
            stretch = self._feed.take()
            assert stretch is not None
            if end <= first:
                parts, self._start = [], end
            parts.append(stretch.chunk.events.view(np.int64).reshape(-1, 2))
            end += len(parts[-1])
        self._held = (np.concatenate(parts) if len(parts) > 1 else parts[0])[first - self._start :]
        self._start = first
        return self._held[: last + 1 - first]

    def _rewind(self) -> None:
        self._feed = synthetic_feed(parse_options(SCENE))
        self._start = 0
        self._held = np.empty((0, 2), np.int64)


class Claims:
    """The latest events that a pool's members have worked on, in memory that they all share."""

    def __init__(self) -> None:
        self._claims = np.frombuffer(mmap.mmap(-1, 2**23), np.int64)

    def make(self, package: Package, daemon: int) -> None:
        """Each daemon gives the scene from its start, so its pid is part of a claim."""
        numbers = package.events["t"][package.chosen] // _SPACING
        places, claims = numbers % len(self._claims), numbers | daemon << 32
        require((self._claims[places] != claims).all(), "two members of a pool got the same event")
        self._claims[places] = claims


class Checker:
    def __init__(self, truth: Truth, *, thins: bool, shares: bool = False) -> None:
        self.last: int | None = None  # the number of the latest event
        self._truth = truth
        self._thins, self._shares = thins, shares
        self._packages = self._delivered = self._dropped = self._source = 0

    def check(self, package: Package, counts: Counts, *, is_new_daemon: bool = False) -> None:
        words = package.events.view(np.int64).reshape(-1, 2)
        words = words & _UNMARKED if self._shares else words
        require(len(words), "an empty package")
        require(package.sequence == self._packages, "a package out of sequence")
        numbers = words[:, 0] // _SPACING
        first, last = int(numbers[0]), int(numbers[-1])
        require((np.diff(numbers) > 0).all(), f"repeated or reordered events after event {first}")
        require(first >= 0 and last < 10**9, f"wrong events, numbered {first} to {last}")
        expected = self._truth.between(first, last)[numbers - first]
        require((words == expected).all(), f"wrong events between {first} and {last}")
        require(self._thins or last + 1 - first == len(words), f"a hole after event {first}")

        if self.last is not None and not package.after_gap:
            require(first > self.last, f"event {first} was repeated, or came after {self.last}")
            missing = last - self.last - len(words)
            require(
                missing == package.dropped
                or (self._thins and missing > package.dropped)
                or self._shares,  # a member may be told of a loss before or after its place
                f"{missing} events are missing after {self.last}, but {package.dropped} counted",
            )
        self.last = last
        self._check_counts(package, counts, is_new_daemon)

    def _check_counts(self, package: Package, counts: Counts, is_new_daemon: bool) -> None:
        self._packages += 1
        self._delivered += len(package.events)
        self._dropped += package.dropped
        told = self._delivered + self._dropped + counts.thinned + counts.shared
        require(counts.delivered == self._delivered, f"{self._delivered} came, not as in {counts}")
        require(counts.dropped >= self._dropped, f"{self._dropped} were lost, not as in {counts}")
        settled = counts.filtered + counts.thinned + counts.dropped + counts.delivered
        require(
            settled + counts.shared <= counts.source, f"the parts exceed the source in {counts}"
        )
        require(self._shares or not counts.shared, f"it is in no pool, but has {counts}")
        if is_new_daemon:  # one that lives makes a gap too, if a busy machine makes it shed
            require(package.after_gap, "a new daemon's first package told of no gap")
            require(told >= self._source, "what a dead daemon had in flight was never counted")
        self._source = counts.source
