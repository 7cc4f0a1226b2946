"""MATLAB's files up to version 7, which scipy reads whole. Version 7.3 is HDF5."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.io

from asapd.base.errors import UserError
from asapd.base.records import Array
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.tables.matlab_limits import check_limits
from asapd.formats.tables.stated import facts_near, with_facts
from asapd.formats.tables.stored_arrays import StoredArray, choose_table, is_wide
from asapd.formats.tables.table import BLOCK_ROWS, table_contents


def open_file(file: RecordingFile) -> Contents:
    with file.path.open("rb") as source, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            check_limits(file)
            variables = scipy.io.loadmat(source)
        except UserError:
            raise
        except MemoryError as error:
            raise file.error("it does not fit in memory; save it with -v7.3") from error
        except Exception as error:  # scipy raises a dozen kinds for a damaged file
            raise file.error(f"it is cut short or damaged ({error}); copy it again") from error
    arrays = {
        path: StoredArray(array.shape, array.dtype, partial(_rows, array))
        for name, value in variables.items()
        if not name.startswith("__")
        for path, array in _arrays_in(name, value)
    }
    if not arrays and any(isinstance(v, scipy.io.matlab.MatlabOpaque) for v in variables.values()):
        raise file.error("it holds a MATLAB table or object; save vectors or a struct of them")
    path, table = choose_table(file, arrays)
    return table_contents(file, "MATLAB 5", with_facts(table, facts_near(path, arrays)))


def _arrays_in(path: str, value: Any) -> Iterator[tuple[str, Array]]:
    """A struct becomes a group, and so does a cell array, whose members count from 1."""
    if type(value) is not np.ndarray:
        return
    items, fields = value.ravel(order="F"), value.dtype.names
    if not value.dtype.hasobject:
        yield path, value
    elif fields and len(items) == 1:
        for field in fields:
            yield from _arrays_in(f"{path}/{field}", items[0][field])
    elif fields and len(items) and all(np.size(cell) == 1 for cell in items[0].item()):
        for field in fields:  # a struct for each event
            cells = [np.ravel(cell) for cell in items[field]]
            if all(len(cell) == 1 and cell.dtype.kind in "biuf" for cell in cells):
                yield f"{path}/{field}", np.concatenate(cells)
    else:
        for at in range(len(items)):
            yield from _arrays_in(f"{path}/{at + 1}", items[at : at + 1] if fields else items[at])


def _rows(array: Array) -> Iterator[Array]:
    rows = array.T if is_wide(array.shape) else np.atleast_1d(array)
    return (rows[start : start + BLOCK_ROWS] for start in range(0, len(rows), BLOCK_ROWS))
