"""Each takes contiguous arrays, unchecked, and returns the index of the first event outside."""

import numpy as np
import numpy.typing as npt

from ._records import Records

_Floats = npt.NDArray[np.float32]
_Span = tuple[int, int] | None

def histogram(events: Records, out: npt.NDArray[np.uint8], clear: bool, span: _Span, /) -> int: ...
def voxel_grid(
    events: Records, out: _Floats, clear: bool, span: _Span, xy: _Floats | None, /
) -> int: ...
def time_surface(events: Records, out: npt.NDArray[np.int64], clear: bool, /) -> int: ...
def look_up(events: Records, table: _Floats, out: _Floats, /) -> int: ...
