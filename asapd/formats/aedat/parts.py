"""A folder of numbered AEDAT4 files, as `asapd record --split` writes it, as one recording.

It has the parts that were there when it was opened. Its camera is that of the newest part.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from asap_client._protocol import encode_calibration
from asapd.base.chunk import Chunk, Index
from asapd.base.clock_resets import is_reset
from asapd.base.errors import UserError
from asapd.formats.aedat import aedat4
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.index import Blocks
from asapd.formats.merge import carry_gaps
from asapd.formats.options import ReadOptions

_NAME = re.compile(r"part-([0-9]{1,18})\.aedat4")


def part_name(number: int) -> str:
    return f"part-{number:06}.aedat4"


def parts_in(folder: Path) -> dict[int, Path]:
    """By their numbers, in order, whoever wrote them."""
    found = ((_number_of(path), path) for path in folder.iterdir())
    return dict(sorted((number, path) for number, path in found if number is not None))


def is_recorders(path: Path) -> bool:
    """Whether a recorder wrote it under this very name. A link or a renamed copy is not."""
    try:
        is_plain = path.is_file() and not path.is_symlink()
        file = RecordingFile(path, ReadOptions())
        return is_plain and aedat4.Reader(file).notes.part == _number_of(path)
    except (UserError, OSError):
        return False


def _number_of(path: Path) -> int | None:
    name = _NAME.fullmatch(path.name)
    return int(name[1]) if name and part_name(int(name[1])) == path.name else None


@dataclass(frozen=True)
class _Part:
    number: int
    reader: aedat4.Reader
    contents: Contents


def open_file(file: RecordingFile) -> Contents:
    found = parts_in(file.path)
    parts = _of_newest_camera(file, [*_open_parts(file, found)])
    if not parts:
        raise file.error("none of its parts can be read; copy or record it again")
    folder = _Folder(file, parts, found)
    streams = dict.fromkeys(name for part in reversed(parts) for name in part.contents.streams)
    return replace(
        parts[-1].contents,
        format=f"AEDAT 4.0, in {len(parts)} part{'s' * (len(parts) > 1)}",
        streams=tuple(streams),
        read=folder.read,
        read_from=folder.read,
        index=lambda: folder,
    )


def _open_parts(file: RecordingFile, found: dict[int, Path]) -> Iterator[_Part]:
    for number, path in list(found.items()):
        try:
            if path.exists() and not path.is_file():
                raise file.error("it is not a regular file")
            reader = aedat4.Reader(RecordingFile(path, replace(file.options, select=None)))
            yield _Part(number, reader, reader.contents())
        except FileNotFoundError:  # the recorder has just deleted it
            del found[number]
        except UserError:
            file.warn(f"{path.name} is empty or damaged and is left out, so the events have a gap")


def _of_newest_camera(file: RecordingFile, parts: list[_Part]) -> list[_Part]:
    def setup(contents: Contents) -> object:
        return contents.calibration and encode_calibration(contents.calibration), contents.settings

    kept = [part for part in parts if part.contents.resolution == parts[-1].contents.resolution]
    if others := len(parts) - len(kept):
        file.warn(f"{others} of its parts are of another sensor and are left out; open them singly")
    if any(setup(part.contents) != setup(kept[-1].contents) for part in kept):
        file.note("the calibration or the settings differ between its parts; the newest are given")
    return kept


class _Folder(Index):
    def __init__(self, file: RecordingFile, parts: list[_Part], found: dict[int, Path]) -> None:
        self._file, self._parts, self._found = file, parts, found
        self._blocks: dict[str, tuple[list[_Part], Blocks]] = {}

    def read(self, start: int | None = None) -> Iterator[Chunk]:
        return carry_gaps(self._chunks(start))

    def span(self, stream: str) -> tuple[int, int] | None:
        return self._blocks_of(stream)[1].span

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        parts, blocks = self._blocks_of(stream)
        for number in blocks.touching(start, end):
            yield from parts[number].reader.window(stream, start, end)

    def _blocks_of(self, stream: str) -> tuple[list[_Part], Blocks]:
        if stream not in self._blocks:
            _ = self._holes  # to tell of them
            spans = [(part, span) for part in self._parts if (span := _span(part, stream))]
            blocks = Blocks([span[0] for _, span in spans], [span[1] - 1 for _, span in spans])
            self._blocks[stream] = [part for part, _ in spans], blocks
        return self._blocks[stream]

    @cached_property
    def _holes(self) -> list[bool]:
        """Before each part, and after the last."""
        file, holes = self._file, [self._parts[0].number > min(self._found)]
        for before, part in zip(self._parts, self._parts[1:], strict=False):
            name = part_name(part.number)
            holes.append(True)
            if part.number > before.number + 1:
                if part.number - 1 not in self._found:
                    file.warn(f"the part before {name} is missing, so the events have a gap")
            elif not before.reader.is_whole:
                file.warn(f"the part before {name} is cut short, so the events have a gap")
            elif part.reader.notes.after_gap:
                file.warn(f"the recording was interrupted before {name}, so the events have a gap")
            else:
                holes[-1] = False
        last = self._parts[-1]  # which has no index while it is being written
        is_cut = last.reader.layout.index >= 0 and not last.reader.is_whole
        return [*holes, is_cut or last.number < max(self._found)]

    def _chunks(self, start: int | None) -> Iterator[Chunk]:
        first, count = 0 if start is None else self._first_needed(start), len(self._parts)
        has_begun = False
        for done, part in enumerate(self._parts[first:], first):
            if self._holes[done] and (done > first or not first):
                yield Chunk(progress=done / count, after_gap=True)
            try:
                for chunk in part.reader.read(start if done == first else None):
                    chunk.progress = (done + min(chunk.progress, 1)) / count
                    has_begun = True
                    yield chunk
            except FileNotFoundError:
                if has_begun:  # before that, the recording has only become shorter
                    self._file.warn(f"{part_name(part.number)} was deleted before it was read")
                    yield Chunk(progress=done / count, after_gap=True)
        if self._holes[-1]:
            yield Chunk(progress=1.0, after_gap=True)

    def _first_needed(self, start: int) -> int:
        """The part with the last event before `start`, or an earlier one that must be read."""
        needed, latest = 0, None
        for number, part in enumerate(self._parts):
            if span := _span(part, "events"):
                if span[0] > start or (latest is not None and is_reset(latest, span[0])):
                    break
                needed, latest = number, span[1] - 1
            spans = (_span(part, stream) for stream in part.contents.streams)
            if any(span and span[1] > start for span in spans):
                break
            if span and part.reader.blocks("events").has_reset:
                break
        return needed


def _span(part: _Part, stream: str) -> tuple[int, int] | None:
    try:
        return part.reader.span(stream)
    except FileNotFoundError:  # the recorder has deleted it
        return None
