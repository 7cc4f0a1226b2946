"""HDF5 files with a table of events anywhere in them, MATLAB 7.3's and Metavision's among them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (registers Blosc, which DSEC's files are compressed with)
import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.records import FALLING_EDGE, RISING_EDGE, Array, make_triggers
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.limits import Allowance
from asapd.formats.merge import merge
from asapd.formats.tables.stated import NAMES, facts_near, stated_number, stated_text, with_facts
from asapd.formats.tables.stored_arrays import (
    DEEPEST,
    StoredArray,
    check_row_size,
    choose_table,
    is_wide,
)
from asapd.formats.tables.table import BLOCK_ROWS, table_contents

_LARGEST_CHUNK = 128 << 20
_MOST_UNWRITTEN_ROWS = 1 << 28
_METAVISION_EVENTS, _METAVISION_TRIGGERS = "CD/events", "EXT_TRIGGER/events"
_TRIGGERS_AT_ONCE = 256
_ECF_FILTER = 0x8ECF


def open_file(file: RecordingFile) -> Contents:
    arrays = {}

    def visit(path: str, item: Any) -> None:
        if path.count("/") > DEEPEST:
            raise file.past_limit(f"its groups are nested more than {DEEPEST} deep")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            arrays[path] = StoredArray(item.shape, item.dtype, partial(_rows, file, path))

    try:
        with h5py.File(file.path, "r", locking=False) as root:
            root.visititems(visit)
            triggers = arrays.pop(_METAVISION_TRIGGERS, None)
            path, table = choose_table(file, arrays)
            facts = facts_near(path, arrays, partial(_attributes, root))
    except (OSError, RuntimeError, KeyError, TypeError, ValueError) as error:
        raise file.error(f"HDF5 cannot open it ({error}); copy or write the file again") from error
    table = with_facts(table, facts)
    offset = stated_number(facts, "t_offset")
    if offset is not None or path == _METAVISION_EVENTS:  # DSEC counts from an offset
        table = replace(table, time_unit=table.time_unit or "us", time_offset=offset or 0)
    with file.path.open("rb") as source:
        name = "MATLAB 7.3" if source.read(6) == b"MATLAB" else "HDF5"
    contents = table_contents(file, name, table)
    if triggers is None or not {"t", "p"} <= {*(triggers.dtype.names or ())}:
        return contents
    return replace(
        contents,
        streams=("events", "triggers"),
        read=lambda: merge(contents.read(), [_triggers(triggers)]),
        serial=stated_text(facts, "serial_number"),
    )


def _attributes(root: Any, path: str) -> Mapping[str, Any]:
    attributes = root[f"/{path}"].attrs if f"/{path}" in root else {}
    return {name: attributes[name] for name in attributes if name.lower() in NAMES}


def _triggers(stored: StoredArray) -> Iterator[Chunk]:
    for rows in stored.rows():
        channel = rows["id"] if "id" in (rows.dtype.names or ()) else 0
        triggers = make_triggers(
            rows["t"], np.where(rows["p"] > 0, RISING_EDGE, FALLING_EDGE), channel
        )
        for start in range(0, len(rows) or 1, _TRIGGERS_AT_ONCE):
            yield Chunk(
                triggers=triggers[start : start + _TRIGGERS_AT_ONCE], after_gap=not len(rows)
            )


def _rows(file: RecordingFile, path: str) -> Iterator[Array]:
    # Each chunk is read once, so the cache holds only the current one.
    with h5py.File(
        file.path, "r", locking=False, rdcc_nslots=1, rdcc_nbytes=_LARGEST_CHUNK
    ) as root:
        dataset = root[path]
        _check_size(file, path, dataset)
        if not dataset.shape:
            yield np.array([dataset[()]])
            return
        wide = is_wide(dataset.shape)
        length, *others = dataset.shape[::-1] if wide else dataset.shape
        for start in range(0, length, BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            try:
                block = dataset[:, rows].T if wide else dataset[rows]
            except OSError:
                _check_filters(file, dataset)
                file.warn_skipped(f"after row {start} of {path}")
                block = np.empty((0, *others), dataset.dtype)
            yield block


def _check_size(file: RecordingFile, path: str, dataset: Any) -> None:
    """What was declared and never written takes no room in the file, and reads as a fill value."""
    check_row_size(file, dataset.shape, dataset.dtype)
    item = max(dataset.dtype.itemsize, 1)
    declared, written = math.prod(dataset.shape) * item, dataset.id.get_storage_size()
    if dataset.chunks and dataset.id.get_create_plist().get_nfilters():
        if (chunk := math.prod(dataset.chunks) * item) > _LARGEST_CHUNK:
            raise file.past_limit(f"{path} is packed in chunks of over {_LARGEST_CHUNK >> 20} MB")
        try:
            written = min(dataset.id.get_num_chunks() * chunk, declared)
        except (OSError, RuntimeError):  # its index is damaged, which reading will show
            written = declared
        Allowance(file, path).spend(file.path.stat().st_size, written)
    rows = max(dataset.shape, default=0)
    if rows * (declared - written) > _MOST_UNWRITTEN_ROWS * declared:
        raise file.past_limit(
            f"{path} declares {rows:,} rows, of which over {_MOST_UNWRITTEN_ROWS:,} are not in it"
        )


def _check_filters(file: RecordingFile, dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            name = "Prophesee's ECF filter" if code == _ECF_FILTER else f"HDF5's filter {code}"
            raise file.error(f"it is packed with {name}; name its folder in HDF5_PLUGIN_PATH")
