"""Describe a recording: its format, sensor, streams, length and event rates."""

import argparse
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt
from tqdm import tqdm

from asapd.base.chunk import Recording
from asapd.base.text import to_json
from asapd.formats import add_read_arguments, open_recording, read_options

_PEAK_WINDOW = 1000  # microseconds


@dataclass(frozen=True)
class Summary:
    format: str
    width: int
    height: int
    streams: dict[str, int]  # how many items each holds
    events: int
    first_timestamp: int | None  # microseconds
    last_timestamp: int | None
    duration: float  # seconds
    mean_rate: float | None  # events a second
    peak_rate: float | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording, or a bag's folder")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    summary = _summarise(open_recording(args.file, read_options(args)))
    print(to_json(asdict(summary), indent=2) if args.json else _describe(summary))
    return 0


class _Timeline:
    """The span of the events, and the count in the busiest window from the first event on."""

    def __init__(self) -> None:
        self.first: int | None = None
        self.last: int | None = None
        self.duration = self.peak = 0
        self._earliest = self._latest = self._window = self._in_window = 0

    def add(self, t: npt.NDArray[np.int64]) -> None:
        if self.first is None:
            self.first = self._earliest = self._latest = int(t[0])
        self.last = int(t[-1])
        self._earliest = min(self._earliest, int(t.min()))
        self._latest = max(self._latest, int(t.max()))
        self.duration = self._latest - self._earliest
        windows, counts = np.unique((t - self.first) // _PEAK_WINDOW, return_counts=True)
        counts[windows == self._window] += self._in_window
        self._window = (self.last - self.first) // _PEAK_WINDOW
        self._in_window = int(counts[windows == self._window][0])
        self.peak = max(self.peak, int(counts.max()))


def _summarise(recording: Recording) -> Summary:
    counts = dict.fromkeys(recording.streams, 0)
    timeline = _Timeline()
    # The bar appears only on a terminal, and only once reading has taken a while.
    bar_format = "reading {percentage:3.0f}% |{bar}| {remaining} left"
    with tqdm(total=1.0, bar_format=bar_format, delay=0.5, leave=False, disable=None) as bar:
        for chunk in recording.read():
            for stream in counts:
                counts[stream] += len(getattr(chunk, stream))
            if len(chunk.events):
                timeline.add(chunk.events["t"])
            bar.update(max(min(chunk.progress, 0.999) - bar.n, 0))
    duration = timeline.duration / 1e6
    return Summary(
        recording.format,
        *recording.resolution,
        streams=counts,
        events=counts["events"],
        first_timestamp=timeline.first,
        last_timestamp=timeline.last,
        duration=duration,
        mean_rate=counts["events"] / duration if duration else None,
        peak_rate=timeline.peak * 1e6 / _PEAK_WINDOW if timeline.duration >= _PEAK_WINDOW else None,
    )


def _describe(summary: Summary) -> str:
    lines = {"format": summary.format, "resolution": f"{summary.width}x{summary.height}"}
    lines |= {stream: f"{count:,}" for stream, count in summary.streams.items()}
    lines["duration"] = f"{summary.duration:.6f} s"
    if summary.mean_rate is not None:
        lines["mean rate"] = f"{summary.mean_rate:,.0f} events/s"
    if summary.peak_rate is not None:
        lines["peak rate"] = f"{summary.peak_rate:,.0f} events/s, in the busiest millisecond"
    return "\n".join(f"{label:<12}{value}" for label, value in lines.items())
