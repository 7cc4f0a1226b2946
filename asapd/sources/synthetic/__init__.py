"""A DAVIS346 that is not there: moving shapes and noise, at any event rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import count

import numpy as np

from asap_client import EVENT_DTYPE
from asapd._core import scatter
from asapd.base.chunk import Chunk
from asapd.base.errors import UserError
from asapd.sources.playback.feeds import Feed, LocalFeed
from asapd.sources.playback.part import WHOLE, Part, trimmed
from asapd.sources.playback.timeline import TimedChunk
from asapd.sources.synthetic.profiles import PROFILES
from asapd.sources.synthetic.scene import RESOLUTION, Scene

_STEP = 1000  # microseconds for which the rate is constant
_STEPS_PER_POSE = 4  # the shapes move less than half a pixel in this many
_PIECES = (1000, 500, 250, 125, 100, 50, 40)  # microseconds: a step is made in pieces
_LARGEST_PIECE = 25_000  # events, so that one is still in the cache when it is served
_HIGHEST_RATE = 5e8


@dataclass(frozen=True)
class SyntheticOptions:
    rate: float = 500_000  # events a second; the lowest, if the profile varies
    profile: str = "steady"
    peak: float | None = None  # ten times `rate` by default
    period: float = 4.0
    duration: float = math.inf
    noise: float = 0.05  # the share of events that lie on no shape
    seed: int = 0

    def rate_at(self, seconds: float) -> float:
        peak = min(10 * self.rate, _HIGHEST_RATE) if self.peak is None else self.peak
        height = PROFILES[self.profile](seconds / self.period % 1)
        return self.rate + (peak - self.rate) * height


_BOUNDS = {
    "rate": (0, _HIGHEST_RATE),
    "peak": (0, _HIGHEST_RATE),
    "period": (0.001, 1e9),
    "duration": (0.001, 1e9),
    "noise": (0, 1),
    "seed": (0, 2**32 - 1),
}


def parse_options(text: str) -> SyntheticOptions:
    values: dict[str, object] = {}
    for item in filter(None, map(str.strip, text.split(","))):
        name, _, value = (part.strip() for part in item.partition("="))
        if name == "profile":
            if value not in PROFILES:
                raise UserError(
                    f"synthetic: profile is one of {', '.join(PROFILES)}, not {value!r}"
                )
            values[name] = value
        elif name in _BOUNDS:
            number = _number(name, value)
            values[name] = int(number) if name == "seed" else number
        else:
            known = ", ".join(field.name for field in fields(SyntheticOptions))
            raise UserError(f"synthetic: there is no option {name!r}; there are {known}")
    options = SyntheticOptions(**values)  # type: ignore[arg-type]
    if options.profile == "steady" and values.keys() & {"peak", "period"}:
        raise UserError("synthetic: peak and period need a profile, such as profile=burst")
    return options


def _number(name: str, text: str) -> float:
    least, most = _BOUNDS[name]
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        raise UserError(f"synthetic: {name} is a number from {least:g} to {most:g}, not {text!r}")
    return number


def synthetic_feed(options: SyntheticOptions, part: Part = WHOLE, *, loop: bool = False) -> Feed:
    """In a loop the scene has no end, and only a part that has one is repeated."""
    if part.start >= options.duration:
        raise UserError(f"synthetic: it ends before the start, at {part.start:g} s")
    options = replace(options, duration=math.inf) if loop else options
    first, end = part.span_from(0)
    offsets = count(0, end - first) if loop else [0]
    items = (each for offset in offsets for each in _timed_chunks(options, first, end, offset))
    feed = LocalFeed(items, RESOLUTION, ("events",))
    feed.origin = first
    return feed


def _timed_chunks(
    options: SyntheticOptions, first: int, end: int, offset: int
) -> Iterator[TimedChunk]:
    """The scene from `first` to `end`, with `offset` added to its timestamps."""
    scene = Scene(options.noise, options.seed)
    counter = options.seed * 0x632BE5AB
    owed = 0.0
    for step in count():
        start = step * _STEP
        if start >= options.duration * 1e6 - 0.5:
            return
        if step % _STEPS_PER_POSE == 0:
            noise = scene.next_noise()
            if start + _STEPS_PER_POSE * _STEP > first:
                palette = scene.palette(start / 1e6, noise)
        due = options.rate_at((start + _STEP / 2) / 1e6) * _STEP / 1e6
        length = next(each for each in _PIECES if due * each <= _LARGEST_PIECE * _STEP)
        for begin in range(start, start + _STEP, length):
            owed += due * (length / _STEP)
            size = int(owed + 1e-9)
            owed -= size
            if begin >= end:
                return
            if begin + length > first:
                events = np.empty(size, EVENT_DTYPE)
                scatter(palette, begin + offset, length / max(size, 1), counter % 2**32, events)
                chunk, until = Chunk(events), begin + length
                if begin < first or until > end:
                    chunk, until = trimmed(chunk, first + offset, end + offset), min(until, end)
                yield TimedChunk(chunk, end=until + offset)
            counter += size
