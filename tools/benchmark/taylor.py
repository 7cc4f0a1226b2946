"""The tabulated Φ against the exact one."""

import time
from statistics import median

import numpy as np

from asap_client import Asap
from asapd.policies.asap import SizeLaw
from asapd.policies.phi import Phi, atan_phi, taylor_phi
from tools.results import Result

_PAPER = {3: ("1.07e-06", "0.31"), 5: ("2.02e-09", "0.40")}


def _cost(phi: Phi, times: list[float]) -> float:
    began = time.perf_counter()
    for each in times:
        phi(each)
    return (time.perf_counter() - began) / len(times)


def taylor(scale: float) -> Result:
    policy = Asap()
    times = np.geomspace(policy.time_min, policy.time_max, round(100_000 * scale)).tolist()
    exact, events_per_unit = atan_phi(policy), SizeLaw(policy).scale
    rows = [
        ["Order", "Worst error of Φ", "The paper's", "In events", "Cost, to atan's", "The paper's"]
    ]
    for order, (paper_error, paper_cost) in _PAPER.items():
        table = taylor_phi(policy, order)
        error = max(abs(table(each) - exact(each)) for each in times)
        cost = median(_cost(table, times) / _cost(exact, times) for _ in range(7))
        figures = [f"{error:.2e}", paper_error, f"{error * events_per_unit:.1e}", f"{cost:.1f}"]
        rows.append([str(order), *figures, paper_cost])
    return Result([rows])
