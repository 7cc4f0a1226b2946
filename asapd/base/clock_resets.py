"""What counts as a reset of a source's clock."""

import numpy as np
import numpy.typing as npt

Times = npt.NDArray[np.int64]

STEP_BACK = 10_000  # microseconds: less than this is jitter
LONG_AGO = -(2**62)


def is_reset(earlier: int, later: int) -> bool:
    """Whether the clock stepped back between two timestamps, given in the order of arrival."""
    return later < earlier - STEP_BACK


def resets_in(times: Times, previous: int = LONG_AGO) -> npt.NDArray[np.intp]:
    """The index of each timestamp that follows a reset. `previous` came before them all."""
    found = np.flatnonzero(times[1:] < times[:-1] - STEP_BACK) + 1
    return np.insert(found, 0, 0) if len(times) and is_reset(previous, int(times[0])) else found
