"""The straight line that best fits a client's costs: time = fixed · (1 + size / knee).

It is steadier than any one band when costs are noisy, and it shows the fixed cost. Errors are
taken as factors. Each knee of a table is tried, which also tells which others noise allows.
"""

import math
from dataclasses import dataclass

import numpy as np

_KNEES = 2 ** np.arange(-2, 28, 0.5)
_LEAST_NOISE = 0.02
_CHI_SQUARE = 4  # by which a plausible knee may fit worse than the best: two standard errors


@dataclass(frozen=True)
class Line:
    fixed: float
    knee: float  # the size at which the events cost as much as the package itself

    def time(self, size: float) -> float:
        return self.fixed * (1 + size / self.knee)

    def size(self, time: float) -> float:
        return self.knee * (time / self.fixed - 1)


@dataclass(frozen=True)
class Fit:
    best: Line
    steepest: Line  # that is plausible
    flattest: Line


def fit_line(points: list[tuple[float, float, float]], noise: float) -> Fit:
    """Of points (size, time, samples), where `noise` is that of one sample's logarithm."""
    sizes, times, weights = np.array(points).T
    estimates = np.log(times) - np.log1p(sizes / _KNEES[:, None])  # of log(fixed), for each knee
    means = estimates @ weights / weights.sum()
    misfits = np.square(estimates - means[:, None]) @ weights
    best = misfits.argmin()
    variance = max(noise**2, _LEAST_NOISE**2, misfits[best] / len(points))
    plausible = np.flatnonzero(misfits <= misfits[best] + _CHI_SQUARE * variance)
    return Fit(*(Line(math.exp(means[i]), float(_KNEES[i])) for i in (best, *plausible[[0, -1]])))
