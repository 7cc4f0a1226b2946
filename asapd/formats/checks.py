"""Holds every format to what playback relies on: small chunks, and events inside the sensor."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from asap_client._protocol import Records
from asapd import _core
from asapd.base.chunk import MAX_CHUNK_EVENTS, CannotSeek, Chunk, Recording
from asapd.base.clock_resets import LONG_AGO, STEP_BACK, resets_in
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.sizes import most_strays, sensor_size

_STRAYS_IN_A_HOLE = 16  # in a row outside the sensor: garbage has taken the place of events


def checked_recording(file: RecordingFile, contents: Contents) -> Recording:
    options = file.options
    if options.select is not None and not file.offered_a_choice:
        raise file.error(f"{contents.format} holds one recording; leave out --select")
    if (options.columns or options.time_unit) and not contents.is_table:
        raise file.error(f"{contents.format} is not a table; leave out --columns and --time-unit")
    resolution = sensor_size(file, contents)

    def read(start: int | None = None) -> Iterator[Chunk]:
        seen, outside, beyond, latest = 0, 0, 0, LONG_AGO
        with file.explaining_errors():
            for chunk in _read_from(contents, start):
                chunk.progress = min(chunk.progress, 1.0)  # the file may be growing
                events, holes = chunk.events, list[int]()
                seen += len(events)
                if not _core.are_ordinary(events, *resolution, latest, STEP_BACK):
                    if options.resolution:
                        beyond += _count_beyond(file, events, max(most_strays(seen), 1) - beyond)
                    events, holes = _inside(file, events, resolution)
                    outside += len(chunk.events) - len(events)
                    if len(resets_in(events["t"], latest)):
                        file.warn(
                            "its timestamps step back; the events are taken in the file's order"
                        )
                    events["p"] = events["p"] != 0
                if len(events):
                    latest = int(events["t"][-1])
                first, *rest = np.split(events, holes) if holes else [events]
                yield from _split(chunk, first)
                for part in rest:
                    yield from _split(Chunk(progress=chunk.progress, after_gap=True), part)
        if outside:
            file.warn(f"in all, {outside} events outside the sensor were left out")

    calibration = contents.calibration
    if calibration and calibration.resolution != resolution:
        file.warn("its calibration is for a sensor of another size, and is left out")
        calibration = None
    camera = (contents.model, contents.serial, calibration, contents.settings)
    return Recording(
        contents.format,
        resolution,
        contents.streams,
        read,
        *camera,
        contents.index,
        contents.colour_filter,
    )


def _count_beyond(file: RecordingFile, events: Records, most: int) -> int:
    """More than `most` events beyond --resolution show that it is wrong."""
    assert file.options.resolution
    width, height = file.options.resolution
    beyond = events[(events["x"] >= width) | (events["y"] >= height)]
    if len(beyond) > most:
        raise file.error(
            f"it has events outside {width}x{height}, such as x={beyond['x'][0]}, "
            f"y={beyond['y'][0]}; give a larger --resolution"
        )
    return len(beyond)


def _read_from(contents: Contents, start: int | None) -> Iterator[Chunk]:
    if contents.read_from and start is not None:
        with suppress(CannotSeek):
            return contents.read_from(start)
    return contents.read()


def _inside(
    file: RecordingFile, events: Records, resolution: tuple[int, int]
) -> tuple[Records, list[int]]:
    """A copy without those outside the sensor, and the places in it where that leaves a hole."""
    width, height = resolution
    # Seen as unsigned, a negative coordinate is too large.
    x, y = events["x"].view(np.uint16), events["y"].view(np.uint16)
    if x.max() < width and y.max() < height:
        return events.copy(), []
    file.warn(
        f"events outside the {width}x{height} sensor are left out; "
        "if that size is wrong, give --resolution"
    )
    kept = np.flatnonzero((x < width) & (y < height))
    strays_before = np.diff(kept, prepend=-1, append=len(events)) - 1
    return events.take(kept), np.flatnonzero(strays_before >= _STRAYS_IN_A_HOLE).tolist()


def _split(chunk: Chunk, events: Records) -> Iterator[Chunk]:
    if events is chunk.events and 0 < len(events) <= MAX_CHUNK_EVENTS:
        yield chunk
    elif len(events) or len(chunk.imu) or len(chunk.triggers) or chunk.frames or chunk.after_gap:
        yield replace(chunk, events=events[:MAX_CHUNK_EVENTS])
    for start in range(MAX_CHUNK_EVENTS, len(events), MAX_CHUNK_EVENTS):
        yield Chunk(events[start : start + MAX_CHUNK_EVENTS], progress=chunk.progress)
