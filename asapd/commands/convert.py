"""Write a recording, or a stretch of it, in another format.

OUT's ending gives the format: .aedat4, .h5 or .hdf5 (in DSEC's layout), or .npy. It gets its
name only once it is whole. A warning lists what that format cannot hold.

examples:
  asapd convert flight.raw flight.h5
  asapd convert /dev/shm/blackbox crash.aedat4 --last 30
  asapd convert flight.bag turn.npy --start 12 --duration 3 --set background=0.002
"""

import argparse
import contextlib
import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from asap_client._protocol import Records, downsampled
from asapd.apps.recorder.destination import Destination
from asapd.base.chunk import Chunk, Recording
from asapd.base.errors import UserError
from asapd.base.memory import keep_freed_memory
from asapd.base.text import STREAM_NOUNS, counted
from asapd.commands._arguments import add_start_argument, number
from asapd.commands._assignments import assignment
from asapd.commands._progress import progress_bar
from asapd.filters import BUILT_IN, FILTERS
from asapd.filters.chain import FilterChain
from asapd.filters.downsample import divided
from asapd.filters.own import split_filters, streams_that_fit
from asapd.formats import add_read_arguments, open_recording, read_options
from asapd.formats.writers import WRITERS
from asapd.settings.keys import advice
from asapd.settings.plugin_loader import load_plugins
from asapd.sources.playback.joining import joined
from asapd.sources.playback.part import FOREVER, WHOLE, Part
from asapd.sources.playback.passes import NoSuchPartError, Pass, first_timestamp
from asapd.sources.playback.timeline import TimedChunk, on_timeline

log = logging.getLogger(__name__)

_Filter = Callable[[Records], Records]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds = number(1e-6, 1e6, "seconds")
    parser.add_argument("input", metavar="IN", type=Path, help="any recording that asapd reads")
    parser.add_argument("output", metavar="OUT", type=Path, help="the file to write")
    add_start_argument(parser)
    parser.add_argument("--duration", metavar="SECONDS", type=seconds, help="take only this much")
    parser.add_argument("--last", metavar="SECONDS", type=seconds, help="take this much of the end")
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="a filter, as for `asapd run`, or downsample=N; may be repeated",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    add_read_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    source, path = arguments.input, arguments.output
    if arguments.last and (arguments.start is not None or arguments.duration):
        raise UserError("--last counts from the end: leave out --start and --duration")
    if path.suffix not in WRITERS:
        raise UserError(f"{path}: the name must end in one of {', '.join(WRITERS)}")
    with contextlib.suppress(OSError):
        if path.samefile(source):
            raise UserError(f"{path} is the recording that is being read: choose another name")
    keep_freed_memory(2**23)
    with contextlib.closing(Destination(path, overwrite=arguments.overwrite)) as destination:
        recording = open_recording(source, read_options(arguments))
        keep, factor = _make_filter(dict(arguments.set), recording.resolution)
        try:
            counts, lacks = _write(
                destination, _downsampled(recording, factor), _chunks(recording, arguments), keep
            )
        except NoSuchPartError as error:
            raise UserError(f"{source}: {error}; `asapd info` gives its length") from error
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise UserError(f"cannot write {path}: {cause}; nothing was kept") from error
    log.info("%s has %s", path, ", ".join(counts))
    if lacks:
        log.warning("%s cannot hold: %s", path, "; ".join(lacks))
    return 0


def _make_filter(values: dict[str, Any], resolution: tuple[int, int]) -> tuple[_Filter, int]:
    """Also gives the factor by which it divides x and y."""
    load_plugins()
    known = BUILT_IN | FILTERS
    for name in values.keys() - known.keys():
        raise UserError(f"there is no filter {name!r:.60}: {advice(name, known)}")
    chain = FilterChain(resolution)
    try:
        for_all, own = split_filters(values)
        chain.apply(for_all, chain.prepare(for_all))
        last = chain.followed_by(own)
    except ValueError as error:
        raise UserError(str(error)) from error
    names = set(chain.values)

    def keep(events: Records) -> Records:
        kept = last.run(events) if len(events) else events
        if names != set(chain.values):  # a daemon goes on without it
            raise UserError("a filter has failed, so nothing was written")
        return kept

    return keep, last.factor


def _downsampled(recording: Recording, factor: int) -> Recording:
    if factor == 1:
        return recording
    return replace(
        recording,
        resolution=divided(recording.resolution, factor),
        streams=streams_that_fit(recording.streams, {"downsample": factor}),
        calibration=recording.calibration and downsampled(recording.calibration, factor),
        colour_filter=None,  # a block has every colour
    )


def _chunks(recording: Recording, arguments: argparse.Namespace) -> Iterator[Chunk]:
    """Those of the stretch that was asked for, with a bar that shows how far they have come."""
    part = Part(arguments.start or 0.0, arguments.duration or math.inf)
    origin = first_timestamp(recording) if arguments.last or part != WHOLE else None
    if arguments.last and origin is not None:
        part = Part(max((_end_of(recording) - origin) / 1e6 - arguments.last, 0.0))
    timed_chunks = Pass(recording, part, origin, keeps=False).first()
    span = None if origin is None or math.isinf(part.duration) else part.span_from(origin)
    return (chunk for chunk, *_ in joined(_with_bar(timed_chunks, "converting", span)))


def _end_of(recording: Recording) -> int:
    """On the timeline, which goes on rising where the clock was reset."""
    timed_chunks = _with_bar(on_timeline(recording.read(FOREVER)), "finding the end", None)
    filled = (stretch for stretch in timed_chunks if len(stretch.chunk.events))
    return max((int(chunk.events["t"].max()) + shift + 1 for chunk, shift, _ in filled), default=0)


def _with_bar(
    timed_chunks: Iterator[TimedChunk], doing: str, span: tuple[int, int] | None
) -> Iterator[TimedChunk]:
    skipped = None  # the share of the file before the first stretch
    with progress_bar(doing) as show:
        for stretch in timed_chunks:
            chunk = stretch.chunk
            skipped = min(chunk.progress, 0.999) if skipped is None else skipped
            share = (chunk.progress - skipped) / (1 - skipped)
            if span and len(times := chunk.events["t"]):
                share = max(share, (times.item(-1) + stretch.shift - span[0]) / (span[1] - span[0]))
            show(share)
            yield stretch


def _write(
    destination: Destination, recording: Recording, chunks: Iterator[Chunk], keep: _Filter
) -> tuple[list[str], list[str]]:
    """Returns what the file has, and what it lacks."""
    counts: Counter[str] = Counter()
    with (
        open(destination.descriptor, "r+b", closefd=False) as file,
        contextlib.closing(WRITERS[destination.path.suffix](file, recording)) as writer,
    ):
        for chunk in chunks:
            counts["holes"] += chunk.after_gap
            chunk.events = keep(chunk.events)
            counts.update({name: len(getattr(chunk, name)) for name in STREAM_NOUNS})
            chunk.frames = chunk.frames if "frames" in recording.streams else ()
            writer.write(chunk)
        if not any(counts[name] for name in writer.streams):
            raise UserError(f"there are no events to write, so {destination.path} was not made")
        lacks = writer.finish()
    os.fdatasync(destination.descriptor)
    destination.publish()
    destination.replace_old_file()
    amounts = {name: counted(counts[name], noun) for name, noun in STREAM_NOUNS.items()}
    lost = [amounts[name] for name in amounts if counts[name] and name not in writer.streams]
    if counts["holes"]:
        lacks.append(f"the marks of {counted(counts['holes'], 'hole')} in the events")
    return [amounts[name] for name in writer.streams], lost + lacks
