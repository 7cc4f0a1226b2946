"""HDF5 files with a table of events anywhere in them, such as DSEC's and MVSEC's."""

import posixpath
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (registers Blosc, which DSEC's files are compressed with)
import numpy as np

from asapd.base.records import Array
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.tables.stored_arrays import StoredArray, choose_table, is_wide
from asapd.formats.tables.table import BLOCK_ROWS, table_contents

_LARGEST_CHUNK = 64 << 20


def open_file(file: RecordingFile) -> Contents:
    arrays = {}

    def visit(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape:
            arrays[path] = StoredArray(item.shape, item.dtype, partial(_rows, file, path))

    try:
        with h5py.File(file.path, "r", locking=False) as root:
            root.visititems(visit)
            path, table = choose_table(file, arrays)
            width, height, offset = (
                _number(root, path, name) for name in ("width", "height", "t_offset")
            )
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise file.error(f"HDF5 cannot open it ({error}); copy or write the file again") from error
    if width and height:
        table = replace(table, resolution=(width, height))
    if offset is not None:  # DSEC: microseconds from an offset
        table = replace(table, time_unit="us", time_offset=offset)
    return table_contents(file, "HDF5", table)


def _number(root: Any, path: str, name: str) -> int | None:
    """An attribute or a one-number dataset, at the table or in the nearest group above it."""
    path = posixpath.join("/", path)
    while True:
        item = root[path]
        value = item.attrs.get(name, item.get(name) if isinstance(item, h5py.Group) else None)
        if getattr(value, "size", 0) == 1 and value.dtype.kind in "iuf":
            return int(np.asarray(value).item())
        if path == "/":
            return None
        path = posixpath.dirname(path)


def _rows(file: RecordingFile, path: str) -> Iterator[Array]:
    # Each chunk is read once, so the cache holds only the current one.
    with h5py.File(
        file.path, "r", locking=False, rdcc_nslots=1, rdcc_nbytes=_LARGEST_CHUNK
    ) as root:
        dataset = root[path]
        wide = is_wide(dataset.shape)
        for start in range(0, dataset.shape[wide], BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            try:
                block = dataset[:, rows].T if wide else dataset[rows]
            except OSError as error:
                if not start:
                    raise file.error(
                        f"HDF5 cannot unpack {path} ({error}); if it needs a filter such as "
                        "Prophesee's ECF, set HDF5_PLUGIN_PATH"
                    ) from error
                file.warn_cut_short(f"after row {start} of {path}")
                return
            yield block
