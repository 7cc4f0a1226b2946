"""NumPy's .npy and .npz, read a block at a time. Nothing is ever unpickled."""

import tokenize
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import IO

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.tables.packed import open_archive
from asapd.formats.tables.stated import facts_near, with_facts
from asapd.formats.tables.stored_arrays import StoredArray, choose_table, is_wide
from asapd.formats.tables.table import BLOCK_ROWS, table_contents

_Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_PICKLED = "it holds pickled objects, which can run code; save a plain array"


def open_file(file: RecordingFile) -> Contents:
    with file.path.open("rb") as source:
        is_archive = source.read(2) == b"PK"
    if not is_archive:
        array = _stored(file, lambda: file.path.open("rb"))
        if array.dtype.hasobject:
            raise file.error(_PICKLED)
        return table_contents(file, "NumPy .npy", choose_table(file, {"events": array})[1])
    with open_archive(file) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise file.error("it is a zip archive with no array in it; unpack it first")
    arrays = {name[:-4]: _stored(file, partial(_member, file, name)) for name in members}
    if arrays and all(array.dtype.hasobject for array in arrays.values()):
        raise file.error(_PICKLED)
    path, table = choose_table(file, arrays)
    return table_contents(file, "NumPy .npz", with_facts(table, facts_near(path, arrays)))


@contextmanager
def _member(file: RecordingFile, name: str) -> Iterator[IO[bytes]]:
    with open_archive(file) as archive, archive.open(name) as source:
        yield source


def _stored(file: RecordingFile, opener: _Opener) -> StoredArray:
    with opener() as source:
        try:
            if np.lib.format.read_magic(source) == (1, 0):
                shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(source)
            else:
                shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(source)
        except (ValueError, MemoryError, SyntaxError, tokenize.TokenError) as error:
            raise file.broken_header() from error
        start = source.tell()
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
        if not others:
            yield from stretch(0, 1)
        elif fortran_order == is_wide(shape):
            yield from (items.reshape(-1, others[0]) for items in stretch(0, others[0]))
        else:
            columns = [stretch(column * length, 1) for column in range(others[0])]
            for parts in zip(*columns, strict=False):
                whole = min(len(part) for part in parts)
                yield np.stack([part[:whole] for part in parts], axis=1)

    return StoredArray(shape, dtype, rows)


def _skip(source: IO[bytes], position: int) -> None:
    """In steps, because a long seek in an archive unpacks 16 MB at a time."""
    for step in (*range(0, position, 1 << 20), position):
        source.seek(step)
