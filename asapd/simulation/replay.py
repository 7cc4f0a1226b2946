"""`asapd.replay`: checks the caller's wishes, as `connect` and the settings file do."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from asap_client import Asap, Policy, Stream
from asap_client._protocol import check_filters, check_streams, positive_number, rectangle
from asapd.base.errors import UserError
from asapd.filters.own import split_filters
from asapd.lanes.subscription import Hello
from asapd.settings import Settings
from asapd.settings.file import load_settings
from asapd.settings.keys import checked_values
from asapd.settings.plugin_loader import load_plugins
from asapd.simulation.rerun import rerun, trace_named
from asapd.simulation.stream import SimulatedStream


def replay(
    source: str | os.PathLike[str],
    policy: Policy = Asap(),  # noqa: B008 - it is frozen
    *,
    speed: float | Literal["max"] = 1,
    slowdown: float = 1,
    seed: int = 0,
    start: float = 0,
    duration: float | None = None,
    loop: bool = False,
    tick: float = Settings.tick,
    copy: bool = True,
    max_delay: float | None = 0.1,
    streams: Iterable[str] = (),
    roi: Sequence[int] | None = None,
    filters: Mapping[str, object] | None = None,
    calibration: str | os.PathLike[str] | None = None,
    calibration_camera: str | None = None,
    **reading: object,
) -> Stream:
    """Gives a stream like `asap_client.connect`'s, with no daemon and no waiting.

    The daemon's own lanes run on a simulated clock. The loop's body moves that on, by exactly
    what it gives to `report`, or else by its measured time. Durations are in seconds.

    Args:
        source: a recording, or "synthetic:...", as for `asapd run`; or a trace that `connect` kept.
        policy: how events are thinned and cut into packages.
        speed: plays this many times as fast. "max" waits for the loop; only `Asap` still thins.
        slowdown: multiplies the measured time, to stand for a slower machine.
        seed: of the thinning. With it and `report`, a run repeats bit for bit.
        start: leaves out this much, counted from the first event.
        duration: plays only this much.
        loop: repeats what is played, with timestamps still rising.
        tick: how often the source hands over events.
        copy, max_delay, streams, roi: as for `connect`.
        filters: as for `connect`, such as {"background": 0.002}. Plug-ins may be named too.
        calibration, calibration_camera: a file for `stream.calibration`, and which of its cameras.
        reading: the flags for reading a file, such as select="left" or time_unit="ns".

    Raises:
        OSError: the recording is missing or cannot be read.
        ValueError: it is no recording, or an argument does not fit it.
    """
    arguments = dict(locals())
    if trace := trace_named(source):
        return rerun(trace, arguments, replay.__kwdefaults__ or {})
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or not 0 <= seed < 2**32:
        raise ValueError(f"seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}")
    if unknown := [name for name in reading if not hasattr(Settings().reading, name)]:
        raise TypeError(f"replay() got an unexpected keyword argument {unknown[0]!r}")
    slowdown = positive_number("slowdown", slowdown)
    load_plugins()
    for_all, own = split_filters(check_filters(filters))
    hello = Hello(
        policy,
        None if max_delay is None else positive_number("max_delay", max_delay),
        check_streams(streams),
        None if roi is None else rectangle(roi),
        filters=own,
    )
    document = {
        # A Path is a file, even if it is called "camera".
        "source": os.path.abspath(os.path.expanduser(source))
        if isinstance(source, os.PathLike)
        else source,
        "speed": "max" if speed == float("inf") else speed,
        "start": start,
        "duration": duration,
        "loop": loop,
        "tick": tick,
        "filters": for_all,
        "calibration": calibration,
        "calibration_camera": calibration_camera,
        "reading": reading,
    }
    try:
        settings = load_settings(None, checked_values(_plain(document), any_camera_key=False))
        stream = SimulatedStream(settings, hello, seed=int(seed), slowdown=slowdown)
    except UserError as error:
        if isinstance(error.__cause__, OSError):
            raise type(error.__cause__)(str(error)) from None
        raise ValueError(str(error)) from None
    stream._copy = bool(copy)
    return stream


def _plain(value: Any) -> Any:
    """As a settings file would hold it."""
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
