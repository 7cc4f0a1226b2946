"""A client's cost as a line, t = a + b·n + c·m, for n chosen events and m others.

It is fitted by recursive least squares. docs/explanation/policies.md has the equations.
"""

import math

_MEMORY = 16  # packages of like size
_DRIFT = 0.5  # times σ: the share by which b or c may change from one package to the next
_FIXED_DRIFT = 0.15  # the same for a, or b would have to explain every slow package
_PRIOR = 2  # the first uncertainty of a, as a multiple of the first time
_LEAST_KNEE = 16  # a first package of fewer events is put down to a, and a larger one to b
_NEGLIGIBLE = 0.05  # of the budget: errors in shorter times are measured against this

_FIRST_NOISE, _LEAST_NOISE = 0.05, 0.01
_FIRST_NOISE_MEMORY, _NOISE_MEMORY = 6, 32  # packages
_LARGEST_SQUARE = 2  # that one error adds to the noise
_OUTLIER = 3  # standard deviations
_LEAST_OUTLIER = 0.25
_SHORTEST_LIFE = 8  # packages: a line that fails sooner was misled by noise


class CostModel:
    def __init__(self, budget: float) -> None:
        self.fixed = self.per_event = self.per_unchosen = 0.0  # a, b and c
        self.noise = _FIRST_NOISE  # σ, the standard deviation of the relative error
        self.outlier = 0.0  # the last package's relative error, if it was left out
        self.was_sure = False  # whether the line knew the last package's time to within the noise
        self.samples = self.most_chosen = self.most_events = 0  # since the fit began
        self._negligible = budget * _NEGLIGIBLE
        self._noise_memory = _FIRST_NOISE_MEMORY
        # P, the covariance of a, b and c, divided by σ².
        self._aa = self._ab = self._ac = self._bb = self._bc = self._cc = 0.0

    def standard_errors(self) -> tuple[float, float, float]:
        """Of a, b and c."""
        noise = self.noise
        aa, bb, cc = abs(self._aa), abs(self._bb), abs(self._cc)  # rounding may take one below 0
        return noise * math.sqrt(aa), noise * math.sqrt(bb), noise * math.sqrt(cc)

    def drift(self, *, fixed: bool, per_event: bool, per_unchosen: bool) -> None:
        """Adds to their uncertainty. Or one slow package could keep its size from a second try."""
        if fixed:
            self._aa += (_FIXED_DRIFT * self.fixed) ** 2
        if per_event:
            self._bb += (_DRIFT * self.per_event) ** 2
        if per_unchosen:
            self._cc += (_DRIFT * self.per_unchosen) ** 2

    def add(self, n: int, m: int, time: float) -> None:
        if not self.samples:
            self._begin(n, m, time)
        # P·x and xᵀ·P·x, for x = (1, n, m).
        pa = self._aa + self._ab * n + self._ac * m
        pb = self._ab + self._bb * n + self._bc * m
        pc = self._ac + self._bc * n + self._cc * m
        line_variance = max(pa + pb * n + pc * m, 1e-30)
        predicted = self.fixed + self.per_event * n + self.per_unchosen * m
        error, floor = time - predicted, self._negligible
        sample_variance = max(predicted, time / 2, floor) ** 2
        self.was_sure = line_variance < sample_variance

        # One outlier is a stall. A second on the same side is a change of cost.
        confirms = error * self.outlier > 0
        product = max(predicted, floor) * max(time, floor)  # so that half and double count alike
        relative = error / math.sqrt(product + (0 if confirms else line_variance))
        is_outlier = self.samples and abs(relative) > max(_OUTLIER * self.noise, _LEAST_OUTLIER)
        has_changed = is_outlier and confirms
        if self.outlier and (not has_changed or self.samples < _SHORTEST_LIFE):
            self._add_noise(self.outlier)
        self.outlier = 0.0
        if has_changed:
            self.samples = 0
            self.add(n, m, time)
            return
        if is_outlier:
            self.outlier = relative
            return
        self._add_noise(relative)
        self.samples += 1
        self.most_chosen, self.most_events = max(self.most_chosen, n), max(self.most_events, n + m)

        # It forgets only along x, so that a long calm does not erase the cost of a burst.
        gain = 1 / (line_variance + sample_variance * (1 - 1 / _MEMORY))
        self.fixed += pa * gain * error
        self.per_event += pb * gain * error
        self.per_unchosen += pc * gain * error
        shrink = (1 - gain * sample_variance) / line_variance
        self._aa -= shrink * pa * pa
        self._ab -= shrink * pa * pb
        self._ac -= shrink * pa * pc
        self._bb -= shrink * pb * pb
        self._bc -= shrink * pb * pc
        self._cc -= shrink * pc * pc

    def _begin(self, n: int, m: int, time: float) -> None:
        self.fixed = self.per_event = self.per_unchosen = 0.0
        self.most_chosen = self.most_events = 0
        spread, knee = _PRIOR * max(time, self._negligible) / self.noise, max(n / 4, _LEAST_KNEE)
        self._aa, self._bb = spread**2, (spread / knee) ** 2
        self._cc = (spread / max(knee, 4 * m)) ** 2
        self._ab = self._ac = self._bc = 0.0

    def _add_noise(self, error: float) -> None:
        self._noise_memory = min(self._noise_memory + 1, _NOISE_MEMORY)
        variance = self.noise**2
        variance += (min(error**2, _LARGEST_SQUARE) - variance) / self._noise_memory
        self.noise = max(math.sqrt(variance), _LEAST_NOISE)
