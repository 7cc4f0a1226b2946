"""Gives a trace's packages again. Nothing is simulated: the loop's time changes nothing."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from asap_client import Asap, Counts, Package, Policy, Stream
from asap_client._protocol import check_filters, check_streams, encode_policy
from asapd.base.errors import public_errors
from asapd.formats import ReadOptions
from asapd.formats.file import RecordingFile
from asapd.formats.trace import Trace, is_trace


def trace_named(source: object) -> Path | None:
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(source))
    return path if is_trace(path) else None


def rerun(path: Path, arguments: Mapping[str, Any], defaults: Mapping[str, Any]) -> Stream:
    """Takes the arguments of `replay`, and refuses those that ask for other packages."""
    with public_errors():
        trace = Trace(RecordingFile(path, ReadOptions()), copy=arguments["copy"])
    defaults = {**defaults, "policy": Asap()}
    for name, value in (
        {name: arguments[name] for name in defaults} | arguments["reading"]
    ).items():
        is_usual = name == "copy" or (value == defaults.get(name)) is True
        if not (is_usual or _is_as_traced(trace, name, value)):
            raise ValueError(
                f"{path} is a trace, whose packages are fixed: leave out {name}, or make a "
                "recording of it with `asapd convert`"
            )
    return _Rerun(trace, path)


def _is_as_traced(trace: Trace, name: str, value: Any) -> bool:
    """So that the arguments of the traced `connect` can stay as they are."""
    if name == "streams":
        return {*check_streams(value)} <= {*trace.streams}
    if name == "policy":
        value = encode_policy(value)
    elif name == "roi":
        value = list(value)
    elif name == "filters":
        return bool(check_filters(value) == trace.wishes.get(name, {}))
    return name in trace.wishes and bool(trace.wishes[name] == value)


class _Rerun(Stream):
    def __init__(self, trace: Trace, path: Path) -> None:
        super().__init__([], {"streams": []}, reconnect=False)
        self._trace, self._path = trace, path
        self._entries = trace.entries()
        self._counts = Counts()
        self._daemon_features = ["host_time"]
        self._last_resolution, self._calibration = trace.resolution, trace.calibration

    @property
    def counts(self) -> Counts:
        return self._counts

    def receive(self, timeout: float | None = None) -> Package | None:
        """Returns the next package at once."""
        if timeout is not None and not timeout >= 0:
            raise ValueError(f"timeout must be 0 or more seconds, not {timeout!r}")
        if self._end:
            raise self._end[0](self._end[1])
        with public_errors():
            entry = next(self._entries, None)
        if left_out := (entry or self._trace).left_out:
            warning = f"{self._path} lacks {left_out:,} packages here, as its disk was too slow"
            warnings.warn(warning, RuntimeWarning, stacklevel=3)
        if entry is None:
            self._counts = self._trace.counts or self._counts
            self._end = (EOFError, "the trace has ended")
            raise EOFError(self._end[1])
        self._last_resolution, self._calibration = entry.resolution, entry.calibration
        self._counts, self._last_clock = entry.counts, entry.clock or self._last_clock
        return entry.package

    def __next__(self) -> Package:
        try:
            return self.receive()  # type: ignore[return-value]  # it never waits
        except EOFError:
            raise StopIteration from None

    def set_policy(self, policy: Policy) -> None:
        """Changes nothing: the trace has the packages that the new policy gave."""
        encode_policy(policy)

    def _update_watch(self) -> None:
        if self._watch:
            self._watch.wake_after(0)
