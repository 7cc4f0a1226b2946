"""`described` in state.h, which explains the fields."""

from ctypes import Structure, c_char, c_int64
from typing import Any

FILE_SIZE = 2**16 + 32 * 2**21
BOARDS = ("pi", "kria", "rb3")
SENSOR, BRIDGE, VIDEO, MEDIA = range(4)


def _numbers(names: str) -> list[tuple[str, Any]]:
    return [(name, c_int64) for name in names.split()]


class Pad(Structure):
    _fields_ = (*_numbers("is_source code width height"),)


class Node(Structure):
    _fields_ = (
        ("name", c_char * 32),
        *_numbers("kind major minor inode pad_count"),
        ("pads", Pad * 8),
    )


class Link(Structure):
    _fields_ = (*_numbers("source source_pad sink sink_pad flags"),)


class Control(Structure):
    _fields_ = (
        ("name", c_char * 32),
        ("menu", c_char * 32 * 4),
        *_numbers("node id type minimum maximum initial value"),
    )


class State(Structure):
    _fields_ = (
        *_numbers("board is_imx636 width height can_crop"),
        ("crop", c_int64 * 4),
        *_numbers("is_gone is_streaming starts started lost rate_in_sensor"),
        *_numbers("fourcc video_width video_height node_count link_count control_count"),
        ("nodes", Node * 8),
        ("links", Link * 8),
        ("controls", Control * 16),
    )
