"""How often to measure, and how to write a figure with no more digits than the noise supports."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median
from time import perf_counter
from typing import TypeVar

from asap_client import Policy
from asap_client._protocol import describe_policy
from asapd.base.text import amount, duration

_Case = TypeVar("_Case")


def few(cases: Sequence[_Case], scale: float, quick: int = 1) -> Sequence[_Case]:
    """A quick run has only the first cases."""
    return cases if scale == 1 else cases[:quick]


def rounds(count: int, scale: float) -> range:
    return range(max(round(count * scale), 1))


def medians(runs: Iterable[Mapping[str, float]]) -> dict[str, float]:
    runs = list(runs)
    return {name: median(run[name] for run in runs) for name in runs[0]}


def timed(function: Callable[..., object], *arguments: object) -> float:
    began = perf_counter()
    function(*arguments)
    return perf_counter() - began


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def span(seconds: float) -> str:
    seconds = _two_digits(seconds)
    return f"{seconds * 1e9:.3g} ns" if 0 < seconds < 1e-6 else duration(seconds)


def rate(per_second: float) -> str:
    return amount(_two_digits(per_second))


def ratio(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:#.2g}"


def share(part: float) -> str:
    return f"{part:.0%}" if part >= 0.095 or part == 0 else f"{part:.1%}"


def share_of_most(part: float, noise: float) -> str:
    """Where the most is itself measured or estimated. Past the noise, an excess is shown."""
    return f"all, within {noise:.0%}" if abs(part - 1) <= noise else share(part)


def added(difference: float, noise: float, write: Callable[[float], str] = share) -> str:
    """A cost that is the difference of two measurements."""
    return write(difference) if difference > noise else "within noise"


def named(policy: Policy) -> str:
    return f"`{describe_policy(policy)}`"
