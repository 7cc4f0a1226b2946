"""HDF5 files with a table of events anywhere in them, MATLAB 7.3's and Metavision's among them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (registers Blosc, which DSEC's files are compressed with)
import numpy as np

from asapd.base.chunk import Chunk, Index
from asapd.base.records import FALLING_EDGE, RISING_EDGE, Array, make_triggers
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.limits import Allowance
from asapd.formats.merge import merge
from asapd.formats.tables.hdf5_windows import Datasets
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
_PAGE = 4096  # entries of ms_to_idx
_ECF_FILTER = 0x8ECF


def open_file(file: RecordingFile) -> Contents:
    arrays, datasets = {}, Datasets(file.path)

    def visit(path: str, item: Any) -> None:
        if path.count("/") > DEEPEST:
            raise file.past_limit(f"its groups are nested more than {DEEPEST} deep")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            is_in_file = not (item.is_virtual or item.external)
            is_small = math.prod(item.chunks or ()) * item.dtype.itemsize <= _LARGEST_CHUNK
            take = partial(_take, file, datasets, path) if is_in_file and is_small else None
            arrays[path] = StoredArray(item.shape, item.dtype, partial(_rows, file, path), take)

    try:
        with _open(file) as root:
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
    if table.rows:
        around = _own_index(arrays.get("ms_to_idx"), table.time_offset)
        table = replace(table, rows=replace(table.rows, around=around))
    with file.path.open("rb") as source:
        name = "MATLAB 7.3" if source.read(6) == b"MATLAB" else "HDF5"
    contents = table_contents(file, name, table)
    if triggers is None or not {"t", "p"} <= {*(triggers.dtype.names or ())}:
        return contents

    def read_from(start: int) -> Iterator[Chunk]:
        assert contents.read_from
        return merge(contents.read_from(start), [_triggers(triggers)])

    return replace(
        contents,
        streams=("events", "triggers"),
        read=lambda: merge(contents.read(), [_triggers(triggers)]),
        read_from=read_from,
        index=lambda: _WithTriggers(contents.index(), list(_triggers(triggers))),
        serial=stated_text(facts, "serial_number"),
    )


def _open(file: RecordingFile, **options: int) -> Any:
    try:
        return h5py.File(file.path, "r", locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(file.path, "r", **options)  # this process has it open already, with a lock


def _own_index(index: StoredArray | None, offset: int) -> Callable[[int], tuple[int, int]] | None:
    """DSEC's ms_to_idx has the first row of each millisecond."""
    if not (index and (take := index.take) and index.dtype.kind in "iu" and len(index.shape) == 1):
        return None

    @lru_cache(1024)
    def page(number: int) -> Array:
        return take(number * _PAGE, (number + 1) * _PAGE + 1)

    def around(time: int) -> tuple[int, int]:
        number, place = divmod(max(min((time - offset) // 1000, index.shape[0] - 1), 0), _PAGE)
        rows = page(number)[place : place + 2].tolist()
        return (rows[0], rows[1] if len(rows) > 1 else 2**62) if rows else (0, -1)

    return around


class _WithTriggers(Index):
    def __init__(self, events: Index, triggers: list[Chunk]) -> None:
        self._events, self._triggers = events, triggers

    def span(self, stream: str) -> tuple[int, int] | None:
        return self._events.span(stream)

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        if stream == "events":
            return self._events.window(stream, start, end)
        return iter(self._triggers)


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
    with _open(file, rdcc_nslots=1, rdcc_nbytes=_LARGEST_CHUNK) as root:
        dataset = root[path]
        _check_size(file, path, dataset)
        if not dataset.shape:
            yield np.array([dataset[()]])
            return
        for start in range(0, dataset.shape[is_wide(dataset.shape)], BLOCK_ROWS):
            yield _take(file, {path: dataset}, path, start, start + BLOCK_ROWS)


def _take(file: RecordingFile, datasets: Any, path: str, first: int, after: int) -> Array:
    dataset = datasets[path]
    wide = is_wide(shape := dataset.shape)
    try:
        rows: Array = dataset[:, first:after].T if wide else dataset[first:after]
    except OSError:
        _check_filters(file, dataset)
        file.warn_skipped(f"after row {first} of {path}")
        return np.empty((0, *(shape[:1] if wide else shape[1:])), dataset.dtype)
    return rows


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
