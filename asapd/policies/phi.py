"""Φ, the rising function that turns a processing time into a package size."""

import math
from bisect import bisect
from collections.abc import Callable

from asap_client import Asap

Phi = Callable[[float], float]

_POINTS_PER_OCTAVE = 8


def atan_phi(policy: Asap) -> Phi:
    """Φ(t) = atan(κ·ln t)."""
    kappa = policy.kappa
    return lambda time: math.atan(kappa * math.log(time))


def inflection_point(kappa: float) -> float:
    """t_flex of `atan_phi`."""
    return math.exp(-math.sqrt(kappa**2 - 1) / kappa - 1)


def taylor_coefficients(kappa: float, point: float, order: int) -> list[float]:
    """c_0 to c_N of `atan_phi` around `point`.

    With u = κ·ln t, Φ'·(1 + u²) = u'. Matching the powers of (t − point) gives Φ' term by term.
    """
    u = [kappa * math.log(point)]
    u += [-kappa * (-1 / point) ** j / j for j in range(1, order + 1)]
    divisor = [sum(u[i] * u[j - i] for i in range(j + 1)) for j in range(order)]
    divisor[0] += 1
    slope: list[float] = []
    for j in range(order):
        known = sum(slope[i] * divisor[j - i] for i in range(j))
        slope.append(((j + 1) * u[j + 1] - known) / divisor[0])
    return [math.atan(u[0])] + [term / (j + 1) for j, term in enumerate(slope)]


def taylor_phi(policy: Asap, order: int = 3) -> Phi:
    """`atan_phi` from a table of Taylor series around logarithmically spaced points."""
    ratio = policy.time_max / policy.time_min
    steps = max(math.ceil(math.log2(ratio) * _POINTS_PER_OCTAVE), 1)
    points = [policy.time_min * ratio ** (step / steps) for step in range(steps + 1)]
    borders = [(points[step] + points[step + 1]) / 2 for step in range(steps)]
    table = [taylor_coefficients(policy.kappa, point, order)[::-1] for point in points]

    def phi(time: float) -> float:
        nearest = bisect(borders, time)
        offset = time - points[nearest]
        value = 0.0
        for coefficient in table[nearest]:
            value = value * offset + coefficient
        return value

    return phi


PHIS: dict[str, Callable[[Asap], Phi]] = {"atan": atan_phi, "taylor": taylor_phi}
