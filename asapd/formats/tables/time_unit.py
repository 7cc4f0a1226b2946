"""Finds the unit of a table's timestamps, and turns them into microseconds."""

import numpy as np

from asapd.base.records import Array
from asapd.formats.file import RecordingFile
from asapd.formats.options import MICROSECONDS_PER
from asapd.formats.tables.columns import is_time

_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
ROWS_TO_JUDGE = 100  # fewer tell nothing about a rate
# Events a second. Outside these, the usual unit is in doubt.
_SLOWEST, _FASTEST = 500, 1e8
_UNIX_SECONDS = (1e9, 4e9)


class WrapCounter:
    """Follows times that were counted in 32 bits. Only a step from end to end is a wrap."""

    _PERIOD, _MARGIN = 1 << 32, 1 << 26

    def __init__(self, file: RecordingFile) -> None:
        self._file = file
        self._last: float | None = None
        self._wraps = 0

    def unwrapped(self, t: Array) -> Array:
        if not len(t):
            return t
        last, self._last = float(t[0]) if self._last is None else self._last, float(t[-1])
        span = max(float(t.max()), last) - min(float(t.min()), last)
        wraps: Array | int = self._wraps
        if self._PERIOD - self._MARGIN < span < self._PERIOD:
            steps = np.diff(t.astype(np.float64), prepend=last)
            # An event that is a little late may step back over the wrap.
            turns = -np.sign(steps) * (np.abs(steps) > self._PERIOD - self._MARGIN)
            wraps = np.maximum(self._wraps + np.cumsum(turns, dtype=np.int64), 0)
            self._wraps = int(wraps[-1])
        if not np.any(wraps):
            return t
        self._file.note("its times wrap at 32 bits, and are counted on")
        return t.astype(np.float64 if t.dtype.kind == "f" else np.int64) + wraps * self._PERIOD


def to_microseconds(t: Array, unit: str) -> Array:
    """A new array."""
    if t.dtype.kind != "f":
        t = t.astype(np.int64)
        if unit == "us":
            return t
        return t // 1000 if unit == "ns" else t * int(MICROSECONDS_PER[unit])
    if unit == "ns":
        return to_microseconds(np.floor(t).astype(np.int64), unit)
    # Scaled apart, the fraction of a Unix time keeps all its precision.
    whole = np.floor(t)
    fraction = np.rint((t.astype(np.promote_types(t.dtype, "f8")) - whole) * MICROSECONDS_PER[unit])
    return np.asarray(to_microseconds(whole.astype(np.int64), unit) + fraction.astype(np.int64))


def check_times_rise(file: RecordingFile, t: Array) -> None:
    """Any bytes decode as records with no header, so only their times can show a wrong --format."""
    if len(t) >= ROWS_TO_JUDGE and not is_time(t):
        raise file.error(f"read as {file.options.format}, its times do not rise; check --format")


def infer_time_unit(file: RecordingFile, sample: Array, caveat: str) -> str:
    """`caveat` ends the advice, if the unit cannot be told."""
    unit, reason = _from_values(file, sample.astype(np.float64), caveat)
    file.note(f"its times are read as {_UNIT_NAMES[unit]}: {reason} (see --time-unit)")
    return unit


def _from_values(file: RecordingFile, t: Array, caveat: str) -> tuple[str, str]:
    fractional = bool((t != np.floor(t)).any())
    # A simulator may fire every pixel at the start, which says nothing of the rate.
    if (start := int((t != t[0]).argmax())) >= ROWS_TO_JUDGE:
        t = t[start - 1 :]
    span = float(t.max() - t.min())
    has_ties = len(np.unique(t)) < len(t)

    def is_unix_time(unit: str) -> bool:
        low, high = _UNIX_SECONDS
        return bool(low <= t[0] * MICROSECONDS_PER[unit] / 1e6 < high)

    for unit in ("ns", "us", *(("ms", "s") if fractional else ())):
        if is_unix_time(unit):
            return unit, "that makes them a Unix time"
    usual, finer = ("s", "ms") if fractional else ("us", "ns")
    reason = "they have fractions" if fractional else "they are whole numbers"
    if len(t) < ROWS_TO_JUDGE or not span:
        return usual, reason
    rate = (len(t) - 1) / (span * MICROSECONDS_PER[usual] / 1e6)
    # Cameras stamp in microseconds, so whole milliseconds hint at a unit 1,000 times finer.
    in_milliseconds = t * (MICROSECONDS_PER[usual] / 1000)
    coarse = bool((np.abs(in_milliseconds - np.rint(in_milliseconds)) < 0.005).all())
    if rate < _SLOWEST or (coarse and has_ties and 1000 * rate <= _FASTEST):
        choices = [usual, finer, *(["us"] if fractional and not coarse else [])]
    elif not fractional and (rate > _FASTEST or (is_unix_time("ms") and rate > 2e6)):
        choices = ["ms", "us"]
    else:
        return usual, f"{reason}, and that gives {rate:,.0f} events a second"
    raise file.error(
        f"its times could be {' or '.join(_UNIT_NAMES[unit] for unit in choices)}; "
        f"pick with --time-unit {'|'.join(choices)}{caveat}"
    )
