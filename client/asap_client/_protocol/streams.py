"""The streams beside the events: their names, and how a frame lies in its ring."""

import struct
from collections.abc import Iterable

OTHER_STREAMS = ("imu", "frames", "triggers")

# t, exposure, height, width, channels (0 for a grey image), bytes a value
FRAME_HEADER = struct.Struct("<qdIIII")
# x and y, in a cell of their own after the pixels, where an older client does not look
FRAME_POSITION = struct.Struct("<ii8x")


def check_streams(names: Iterable[str]) -> list[str]:
    """The names without repeats, in the order that their rings are sent in."""
    asked = [names] if isinstance(names, str) else list(names)
    for name in asked:
        if name not in OTHER_STREAMS and name != "events":
            raise ValueError(f"there is no stream {name!r}: there are {', '.join(OTHER_STREAMS)}")
    return [name for name in OTHER_STREAMS if name in asked]
