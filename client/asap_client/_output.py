"""A stream that a client publishes. Sending itself is in asap/output.h."""

from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from ._native import Sender
from ._records import EVENT_DTYPE, Records

if TYPE_CHECKING:
    from ._stream import Stream


class Output:
    """Takes the events that other clients get with `connect(source=name)`. `publish` makes it."""

    def __init__(self, stream: "Stream", sender: Sender) -> None:
        self._stream, self._sender = stream, sender

    def write(self, events: npt.NDArray[Any]) -> None:
        """Copies events with the fields t, x, y and p. With no room, they are counted as lost.

        Raises:
            ValueError: their time goes back, or one lies outside the resolution. None is written.
        """
        stream = self._stream
        if self._sender not in stream._outputs:
            raise ValueError("the output is closed, or its stream has ended")
        self._sender.write(_as_events(events), stream.resolution)

    def close(self) -> None:
        """Frees the name. To its readers, this is as if a daemon had been stopped."""
        self._stream._close_output(self._sender)

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _as_events(given: npt.NDArray[Any]) -> Records:
    dtype = getattr(given, "dtype", None)
    if dtype is EVENT_DTYPE and given.flags.c_contiguous and given.flags.aligned:
        return given
    if dtype is None or not {*"txyp"} <= {*(dtype.names or ())}:
        kind = type(given).__name__ if dtype is None else f"an array of {dtype}"
        raise TypeError(f"events are a numpy array with the fields t, x, y and p, not {kind}")
    given = np.ravel(given)
    events = np.zeros(len(given), EVENT_DTYPE)
    events["p"] = given["p"] > 0
    for name in "txy":
        with np.errstate(invalid="ignore"):
            events[name] = given[name]
        if len(wrong := np.flatnonzero(events[name] != given[name])):
            value = given[name][wrong[0]]
            raise ValueError(f"event {wrong[0]} has {name}={value}, which no event can have")
    return events
