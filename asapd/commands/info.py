"""Describe a recording: its format, sensor, streams, length and event rates."""

import argparse
from dataclasses import asdict, dataclass
from pathlib import Path

from asapd._core import Tally
from asapd.base.chunk import Recording
from asapd.base.memory import keep_freed_memory
from asapd.base.text import printable, to_json
from asapd.commands._progress import progress_bar
from asapd.commands._trace_summary import describe_trace, summarise_trace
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
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a recording, its folder, or a trace"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_read_arguments(parser)


def run(args: argparse.Namespace) -> int:
    keep_freed_memory(2**23)
    recording = open_recording(args.file, read_options(args))
    summary = _summarise(recording)
    camera = {"model": recording.model, "serial": recording.serial}
    camera["colour_filter"] = recording.colour_filter
    known = {key: value for key, value in camera.items() if value}
    trace = summarise_trace(args.file) if recording.format == "trace" else None
    if args.json:
        more = {"settings": recording.settings, "trace": trace}
        more = {key: value for key, value in more.items() if value}
        print(to_json(asdict(summary) | known | more, indent=2))
    else:
        print(_describe(summary, known) + (f"\n{describe_trace(trace)}" if trace else ""))
    return 0


def _summarise(recording: Recording) -> Summary:
    counts = dict.fromkeys(recording.streams, 0)
    tally = first = last = None
    with progress_bar("reading") as show:
        for chunk in recording.read():
            for stream in counts:
                counts[stream] += len(getattr(chunk, stream))
            if len(chunk.events):
                if tally is None:
                    first = int(chunk.events["t"][0])
                    tally = Tally(first, _PEAK_WINDOW)
                tally.add(chunk.events)
                last = int(chunk.events["t"][-1])
            show(chunk.progress)
    span, peak = (tally.latest - tally.earliest, tally.peak) if tally else (0, 0)
    duration = span / 1e6
    return Summary(
        recording.format,
        *recording.resolution,
        streams=counts,
        events=counts["events"],
        first_timestamp=first,
        last_timestamp=last,
        duration=duration,
        mean_rate=counts["events"] / duration if duration else None,
        peak_rate=peak * 1e6 / _PEAK_WINDOW if span >= _PEAK_WINDOW else None,
    )


def _describe(summary: Summary, camera: dict[str, str]) -> str:
    lines = {"format": summary.format, "resolution": f"{summary.width}x{summary.height}"}
    lines |= {label: printable(value) for label, value in camera.items()}
    if pattern := lines.pop("colour_filter", None):
        # The names go clockwise, and most other software's go row by row.
        rows = f", with the rows {pattern[:2]} and {pattern[:1:-1]}" if pattern.isupper() else ""
        lines["colour"] = f"{pattern} filter{rows}"
    lines |= {stream: f"{count:,}" for stream, count in summary.streams.items()}
    lines["duration"] = f"{summary.duration:.6f} s"
    if summary.mean_rate is not None:
        lines["mean rate"] = f"{summary.mean_rate:,.0f} events/s"
    if summary.peak_rate is not None:
        lines["peak rate"] = f"{summary.peak_rate:,.0f} events/s, in the busiest millisecond"
    return "\n".join(f"{label:<12}{value}" for label, value in lines.items())
