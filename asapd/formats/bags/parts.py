"""A bag as one run of messages, whether it is one file or a folder of numbered parts."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from asapd.formats.bags.containers import THE_END, Container, Message, unpack
from asapd.formats.bags.mcap import Mcap
from asapd.formats.bags.ros1 import Ros1Bag
from asapd.formats.compression import DAMAGE
from asapd.formats.file import RecordingFile
from asapd.formats.unreadable import why_unreadable

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MOST_TOPICS = 10_000


def _sqlite_bag(file: RecordingFile, path: Path) -> Container:
    from asapd.formats.bags.sqlite import SqliteBag  # some builds of Python lack sqlite3

    return SqliteBag(file, path)


_CONTAINERS: dict[bytes, Callable[[RecordingFile, Path], Container]] = {
    b"#ROSBAG V2.0\n": Ros1Bag,
    b"\x89MCAP0\r\n": Mcap,
    b"SQLite format 3\0": _sqlite_bag,
}


class Bag:
    def __init__(self, file: RecordingFile) -> None:
        self._file, self._parts = file, _open_parts(file)
        first = next(iter(self._parts.values()))
        self.name, self.is_cdr = first.name, first.is_cdr
        self.topics = {
            name: topic._replace(type=topic.type.replace("/msg/", "/"))
            for part in self._parts.values()
            for name, topic in part.topics().items()
        }
        if len(self.topics) > _MOST_TOPICS:
            raise file.past_limit(f"it has over {_MOST_TOPICS:,} topics")

    def block_count(self) -> int:
        return sum(len(places) + 1 for places in self._places)

    @cached_property
    def _places(self) -> list[Sequence[int]]:
        return [part.places() for part in self._parts.values()]

    def _bounds(self, blocks: range) -> Iterator[tuple[int, int] | None]:
        """For each part, where those blocks begin and end in it."""
        first, after = blocks.start, blocks.stop
        for places in self._places:
            count = len(places) + 1
            if first < count and after > 0:
                begin = places[first - 1] if first > 0 else 0
                yield begin, places[after - 1] if after < count else THE_END
            else:
                yield None
            first, after = first - count, after - count

    def messages(self, topics: Collection[str], blocks: range | None = None) -> Iterator[Message]:
        """With a hole after a part that is cut short, and in place of one that is missing."""
        bounds = [(0, THE_END)] * len(self._parts) if blocks is None else [*self._bounds(blocks)]
        for done, (number, part) in enumerate(self._parts.items()):
            if not (wanted := bounds[done]):
                continue
            before = self._parts.get(number - 1)
            if done and not wanted[0] and (before is None or before.is_cut_short):
                yield None, b"", done / len(self._parts)
            for topic, data, progress in part.messages(topics, *wanted):
                if self.is_cdr and data.startswith(_ZSTD_MAGIC):
                    with suppress(*DAMAGE):  # its decoder will refuse it
                        data = unpack(self._file, "zstd", data)
                yield topic, data, (done + progress) / len(self._parts)


def _open_parts(file: RecordingFile) -> dict[int, Container]:
    """By their numbers."""
    if not file.path.is_dir():
        if container := _open_container(file, file.path):
            return {0: container}
        if file.path.name != "metadata.yaml":
            raise file.error("only version 2.0 of ROS 1 bags is read; run rosbag fix on it")
    # metadata.yaml is written last, so a power cut leaves none. The parts are numbered in order.
    folder = file.path if file.path.is_dir() else file.path.parent
    paths = [path for path in folder.iterdir() if path.suffix in (".mcap", ".db3")]
    if not paths and any(folder.glob("*.zstd")):
        raise file.error("its files are compressed whole; run unzstd on them first")
    bags: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: (len(path.name), path.name)):
        bags.setdefault(re.sub(r"_\d+$", "", path.stem) + path.suffix, []).append(path)
    if len(bags) > 1:
        raise file.error(f"it holds {len(bags)} bags ({', '.join(bags)}); name one file")
    parts: dict[int, Container] = {}
    expected = None
    for path in next(iter(bags.values()), []):
        numbered = re.search(r"_(\d+)$", path.stem)
        number = int(numbered[1]) if numbered else -1
        if expected and number > expected:
            file.warn(f"the part before {path.name} is missing, so its events have a gap")
        expected = number + 1
        if container := _open_container(file, path):
            parts[number] = container
        else:
            file.warn(f"{path.name} is empty or damaged and is left out")
    if not parts:
        raise file.error(
            "it is a folder with no ROS 2 bag in it, and no recorder's parts; name a recording"
        )
    return parts


def _open_container(file: RecordingFile, path: Path) -> Container | None:
    with path.open("rb") as source:
        start = source.read(512)
    if cause := why_unreadable(start):
        raise file.error(f"{path.name}: {cause}")
    kinds = (kind for magic, kind in _CONTAINERS.items() if start.startswith(magic))
    return next((kind(file, path) for kind in kinds), None)
