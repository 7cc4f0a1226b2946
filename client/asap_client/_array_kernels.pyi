"""Each takes contiguous arrays, unchecked, and returns the index of the first event outside."""

import numpy as np
import numpy.typing as npt

from ._records import Records

def histogram(events: Records, out: npt.NDArray[np.uint8], clear: bool, /) -> int: ...
def voxel_grid(events: Records, out: npt.NDArray[np.float32], clear: bool, /) -> int: ...
def time_surface(events: Records, out: npt.NDArray[np.int64], clear: bool, /) -> int: ...
