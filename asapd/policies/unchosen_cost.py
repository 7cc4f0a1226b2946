"""What an event that is delivered but not chosen costs, beside one that is chosen.

With a cost of a + b·all + c·chosen that weight is b / (b + c), found by least squares. It turns a
package into one figure of work, which Budget treats as it otherwise treats a size.
"""

import math

import numpy as np

_MEMORY = 128  # samples of each kind
_LEAST_NOISE = 0.03
_ERRORS_TO_BE_SURE = 3
_SAMPLES_TO_BE_SURE = 2.5
_RIDGE = 1e-9
_HEAVIEST = 0.9  # even for a client that ignores the marks: they must still make a difference


class UnchosenCost:
    def __init__(self) -> None:
        self.weight = 0.0
        self.sure_weight = 0.0  # on which events may be thinned: lower at first
        self._most_seen = 0  # unchosen events in a package
        # Of packages with all events chosen, and of the rest: a run of one kind fades only its own.
        self._products = np.zeros((2, 4, 4))
        self._samples = [0.0, 0.0]

    def work(self, size: int, chosen: int) -> float:
        return max(chosen + self.weight * (size - chosen), min(size, 1))

    def is_new(self, unchosen: int) -> bool:
        return unchosen > 2 * self._most_seen

    def chosen_within(self, work: float, size: int) -> int:
        return min(max(round((work - self.weight * size) / (1 - self.weight)), 0), size)

    def add(self, size: int, chosen: int, time: float, predicted: float, noise: float) -> None:
        unchosen = size - chosen
        kind, kept = int(unchosen > 0), 1 - 1 / _MEMORY
        row = np.array([1, chosen, unchosen, time]) / max(time, predicted)
        self._products[kind] = self._products[kind] * kept + np.outer(row, row)
        self._samples[kind] = self._samples[kind] * kept + 1
        if unchosen:
            self._most_seen = max(self._most_seen, unchosen)
            self._estimate(noise)

    def forget(self) -> None:
        self._products[:] = 0
        self._samples = [0.0, 0.0]

    def _estimate(self, noise: float) -> None:
        """The weight moves only as far as it must, to be within a standard error."""
        products = self._products.sum(0)
        scale = np.sqrt(products.diagonal()[:3]) + _RIDGE
        scales = np.outer(scale, scale)
        inverse = np.linalg.inv(products[:3, :3] / scales + _RIDGE * np.eye(3)) / scales
        costs = inverse @ products[:3, 3]
        misfit = products[3, 3] - costs @ products[:3, 3]
        variance = max(misfit / max(sum(self._samples) - 3, 1), noise**2, _LEAST_NOISE**2)
        _, of_chosen, of_unchosen = costs.tolist()
        if of_chosen <= math.sqrt(variance * abs(inverse[1, 1])):
            return  # what a chosen event costs is not known yet
        weight = of_unchosen / of_chosen
        gradient = np.array([0, -weight, 1]) / of_chosen
        error = math.sqrt(variance * abs(gradient @ inverse @ gradient))
        self.weight = min(max(min(self.weight, weight + error), weight - error, 0), _HEAVIEST)
        sure = max(self.sure_weight, weight - _ERRORS_TO_BE_SURE * error)
        if self._samples[1] > _SAMPLES_TO_BE_SURE:
            sure = self.weight
        self.sure_weight = min(sure, self.weight)
