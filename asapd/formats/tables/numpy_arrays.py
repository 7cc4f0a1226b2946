"""NumPy's .npy and .npz, and folders of .npy, read a block at a time. Nothing is unpickled."""

import io
import itertools
import math
import os
import struct
import tokenize
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Literal
from zipfile import ZIP_STORED, ZipInfo

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.limits import Allowance
from asapd.formats.tables.packed import check_packing, open_archive
from asapd.formats.tables.stated import facts_near, with_facts
from asapd.formats.tables.stored_arrays import (
    StoredArray,
    check_row_size,
    choose_table,
    is_column,
    is_wide,
)
from asapd.formats.tables.table import BLOCK_ROWS, table_contents

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_PICKLED = "it holds pickled objects, which can run code; save a plain array"
_LONGEST_HEADER = 1 << 14
_MOST_ARRAYS = 50_000


def open_file(file: RecordingFile) -> Contents:
    if file.path.is_dir():
        return _contents(file, "NumPy folder", _in_folder(file, file.path))
    with file.path.open("rb") as source:
        if source.read(2) == b"PK":
            return _contents(file, "NumPy .npz", _in_archive(file))
    array = _in_file(file, file.path)
    if is_column(file.path.stem, array):  # as in EVIMO2, the other columns are beside it
        beside = _in_folder(file, file.path.parent)
        columns = {name: other for name, other in beside.items() if is_column(name, other)}
        if len(columns) > 1:
            file.note(f"it is one column of the table {', '.join(columns)}")
            return _contents(file, "NumPy folder", columns)
    return _contents(file, "NumPy .npy", {"events": array})


def _contents(file: RecordingFile, name: str, arrays: dict[str, StoredArray]) -> Contents:
    if all(array.dtype.hasobject for array in arrays.values()):
        raise file.error(_PICKLED)
    path, table = choose_table(file, arrays)
    return table_contents(file, name, with_facts(table, facts_near(path, arrays)))


def _check_count(file: RecordingFile, arrays: int) -> None:
    if arrays > _MOST_ARRAYS:
        raise file.past_limit(f"it holds more than {_MOST_ARRAYS:,} arrays")


def _in_folder(file: RecordingFile, folder: Path) -> dict[str, StoredArray]:
    paths = [path for path in sorted(folder.glob("[!.]*.npy")) if path.is_file()]
    _check_count(file, len(paths))
    if not paths and file.path.is_dir():
        raise file.error("it is a folder with no .npy file in it; name a recording")
    return {path.stem: _in_file(file, path) for path in paths}


def _in_file(file: RecordingFile, path: Path) -> StoredArray:
    with path.open("rb") as source:
        return _stored(file, source, lambda: path.open("rb"), (path, 0))


def _in_archive(file: RecordingFile) -> dict[str, StoredArray]:
    arrays = {}
    with open_archive(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        _check_count(file, len(members))
        for member in members:
            check_packing(file, member)
            with archive.open(member) as source:
                opener = partial(_member, file, member.filename)
                arrays[member.filename[:-4]] = _stored(file, source, opener, _place(file, member))
    if not arrays:
        raise file.error("it is a zip archive with no array in it; unpack it first")
    return arrays


def _place(file: RecordingFile, member: ZipInfo) -> tuple[Path, int] | None:
    """Where its bytes are, unless they are compressed."""
    if member.compress_type != ZIP_STORED:
        return None
    with file.path.open("rb") as source:
        lengths = os.pread(source.fileno(), 4, member.header_offset + 26)  # of its name and extras
    return file.path, member.header_offset + 30 + sum(struct.unpack("<HH", lengths))


@contextmanager
def _member(file: RecordingFile, name: str) -> Iterator[IO[bytes]]:
    with open_archive(file) as archive, archive.open(name) as source:
        Allowance(file, name).spend(file.path.stat().st_size, archive.getinfo(name).file_size)
        yield source


def _stored(
    file: RecordingFile, source: IO[bytes], opener: _Opener, place: tuple[Path, int] | None
) -> StoredArray:
    """`source` is open at the array's start, and `opener` opens it again."""
    header = io.BytesIO(source.read(_LONGEST_HEADER))
    try:
        if np.lib.format.read_magic(header) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(header)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(header)
    except (ValueError, MemoryError, RecursionError, SyntaxError, tokenize.TokenError) as error:
        raise file.broken_header() from error
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize >= 2**62:
        raise file.broken_header()
    start = header.tell()
    length, *others = (shape[::-1] if is_wide(shape) else shape) or (1,)

    def stretch(first_item: int, items_per_row: int) -> Iterator[Array]:
        row_bytes = items_per_row * dtype.itemsize
        with opener() as source:
            _skip(source, start + first_item * dtype.itemsize)
            for done in range(0, length, BLOCK_ROWS):
                wanted = min(BLOCK_ROWS, length - done)
                data = source.read(wanted * row_bytes)
                whole = len(data) // row_bytes
                if whole < wanted:
                    file.warn_cut_short(f"after row {done + whole}")
                if whole:
                    yield np.frombuffer(data, dtype, whole * items_per_row)
                if whole < wanted:
                    return

    def rows() -> Iterator[Array]:
        check_row_size(file, shape, dtype)
        if not dtype.itemsize:
            return
        if not others:
            yield from stretch(0, 1)
        elif fortran_order == is_wide(shape):
            yield from (items.reshape(-1, others[0]) for items in stretch(0, others[0]))
        else:
            columns = [stretch(column * length, 1) for column in range(others[0])]
            for parts in zip(*columns, strict=False):
                whole = min(len(part) for part in parts)
                yield np.stack([part[:whole] for part in parts], axis=1)

    @cache
    def mapped() -> Array:
        assert place
        order: Literal["C", "F"] = "F" if fortran_order else "C"
        array = np.memmap(place[0], dtype, "r", place[1] + start, shape, order)
        return np.asarray(array.T if is_wide(shape) else array)

    size = math.prod(shape) * dtype.itemsize
    if not place or dtype.hasobject or not 0 < size <= place[0].stat().st_size - place[1] - start:
        return StoredArray(shape, dtype, rows)
    return StoredArray(shape, dtype, rows, lambda first, after: mapped()[first:after])


def _skip(source: IO[bytes], position: int) -> None:
    """In steps, because a long seek in an archive unpacks 16 MB at a time."""
    for step in itertools.chain(range(0, position, 1 << 20), [position]):
        source.seek(step)
        if not source.read(step < position):
            return
