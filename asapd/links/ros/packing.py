"""Events as the bytes of ROS's messages, a whole array at a time."""

from collections.abc import Iterator

import numpy as np

from asap_client._protocol import Records

_DVS_EVENT = np.dtype([("x", "<u2"), ("y", "<u2"), ("s", "<u4"), ("ns", "<u4"), ("on", "u1")])
_LIBCAER_SPAN = 2**31  # microseconds


def split_time(microseconds: int) -> tuple[int, int]:
    """Seconds and nanoseconds. ROS has no time before 0."""
    seconds, rest = divmod(max(microseconds, 0), 1_000_000)
    return seconds, rest * 1000


def pack_dvs_events(events: Records) -> bytes:
    """The elements of a dvs_msgs/Event[] in ROS 1."""
    packed = np.empty(len(events), _DVS_EVENT)
    times = np.maximum(events["t"], 0)
    packed["s"] = seconds = times // 1_000_000
    packed["ns"] = (times - seconds * 1_000_000) * 1000
    packed["x"], packed["y"], packed["on"] = events["x"], events["y"], events["p"]
    return packed.tobytes()


def pack_libcaer(events: Records, start: int | None = None) -> Iterator[tuple[int, bytes]]:
    """The time base in microseconds, and the payload, of each EventPacket: nearly always one.

    The first time base is `start`, if one is given and no event is earlier.
    """
    times = np.maximum(events["t"], 0)
    x, y, on = (events[name].astype(np.uint32) for name in "xyp")
    words = x << 17 | y << 2 | on << 1 | 1  # the last bit says that the event is valid
    if np.any(times[1:] < times[:-1]):  # decoders would take a step back for a 36-minute wrap
        order = np.argsort(times, kind="stable")
        times, words = times[order], words[order]
    while len(times) or start is not None:
        base = max(min(times[:1].tolist() + ([] if start is None else [start])), 0)
        start = None
        count = int(np.searchsorted(times, base + _LIBCAER_SPAN))
        packed = np.empty((count, 2), "<u4")
        packed[:, 0], packed[:, 1] = words[:count], times[:count] - base
        yield base, packed.tobytes()
        times, words = times[count:], words[count:]
