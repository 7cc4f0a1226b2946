"""The structs and requests of linux/media.h, videodev2.h and v4l2-subdev.h that are used here.

Fields keep the kernel's names. Of a union, only the member that is used is declared.
"""

import contextlib
import ctypes
import errno
import fcntl
import os
from collections.abc import Iterator
from ctypes import POINTER, Structure, c_char, c_int32, c_int64, c_long, c_uint16, c_uint32, c_ulong
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path("/")

NEXT = 1 << 31  # with an entity's or a control's id, it asks for the one after
ACTIVE = 1  # a sub-device's real state, as against a trial
FIELD_NONE = 1

Argument = TypeVar("Argument", bound="Structure | c_int32")


def _words(names: str) -> list[tuple[str, Any]]:
    return [(name, c_uint32) for name in names.split()]


def _unused(words: int, name: str = "unused") -> tuple[str, Any]:
    return name, c_uint32 * words


class EntityDesc(Structure):
    _fields_ = (
        ("id", c_uint32),
        ("name", c_char * 32),
        *_words("type revision flags group_id"),
        ("pads", c_uint16),
        ("links", c_uint16),
        _unused(4, "reserved"),
        *_words("major minor"),
        _unused(44),
    )


class PadDesc(Structure):
    _fields_ = (("entity", c_uint32), ("index", c_uint16), ("flags", c_uint32), _unused(2))


class LinkDesc(Structure):
    _fields_ = (("source", PadDesc), ("sink", PadDesc), ("flags", c_uint32), _unused(2))


class LinksEnum(Structure):
    _fields_ = (
        ("entity", c_uint32),
        ("pads", POINTER(PadDesc)),
        ("links", POINTER(LinkDesc)),
        _unused(4),
    )


class SubdevFormat(Structure):
    _fields_ = (*_words("which pad width height code field colorspace"), _unused(15))


class SubdevSelection(Structure):
    _fields_ = (*_words("which pad target flags left top width height"), _unused(8))


class Capability(Structure):
    _fields_ = (
        ("driver", c_char * 16),
        ("card", c_char * 32),
        ("bus_info", c_char * 32),
        *_words("version capabilities device_caps"),
        _unused(3),
    )


class Format(Structure):
    """The single-planar and the multi-planar form begin alike."""

    _fields_ = (
        ("type", c_uint32),
        ("alignment", c_long * 0),
        *_words("width height pixelformat field"),
        _unused(46),
    )


class RequestBuffers(Structure):
    _fields_ = (*_words("count type memory"), _unused(2))


class Plane(Structure):
    _fields_ = (*_words("bytesused length"), ("m", c_ulong), ("data_offset", c_uint32), _unused(11))


class Buffer(Structure):
    _fields_ = (
        *_words("index type bytesused flags field"),
        ("tv_sec", c_long),
        ("tv_usec", c_long),
        _unused(4, "timecode"),
        *_words("sequence memory"),
        ("m", c_ulong),
        ("length", c_uint32),
        _unused(2),
    )


class QueryExtCtrl(Structure):
    _fields_ = (
        *_words("id type"),
        ("name", c_char * 32),
        *((name, c_int64) for name in ("minimum", "maximum", "step", "default_value")),
        ("flags", c_uint32),
        _unused(39),
    )


class QueryMenu(Structure):
    _fields_ = (*_words("id index"), ("name", c_char * 32), _unused(1))


class ExtControl(Structure):
    """It is packed, so its value is not aligned."""

    _fields_ = (*_words("id size reserved2"), ("value", ctypes.c_uint8 * 8))


class ExtControls(Structure):
    _fields_ = (
        *_words("which count error_idx request_fd reserved"),
        ("controls", POINTER(ExtControl)),
    )


def _request(group: str, number: int, argument: Any, direction: str = "rw") -> int:
    bits = {"w": 1, "r": 2, "rw": 3}[direction]
    return bits << 30 | ctypes.sizeof(argument) << 16 | ord(group) << 8 | number


ENUM_ENTITIES = _request("|", 1, EntityDesc)
ENUM_LINKS = _request("|", 2, LinksEnum)
SETUP_LINK = _request("|", 3, LinkDesc)
SUBDEV_G_FMT = _request("V", 4, SubdevFormat)
SUBDEV_S_FMT = _request("V", 5, SubdevFormat)
SUBDEV_G_SELECTION = _request("V", 61, SubdevSelection)
SUBDEV_S_SELECTION = _request("V", 62, SubdevSelection)
QUERYCAP = _request("V", 0, Capability, "r")
S_FMT = _request("V", 5, Format)
REQBUFS = _request("V", 8, RequestBuffers)
QUERYBUF = _request("V", 9, Buffer)
QBUF = _request("V", 15, Buffer)
DQBUF = _request("V", 17, Buffer)
STREAMON = _request("V", 18, c_int32, "w")
STREAMOFF = _request("V", 19, c_int32, "w")
QUERYMENU = _request("V", 37, QueryMenu)
G_EXT_CTRLS = _request("V", 71, ExtControls)
S_EXT_CTRLS = _request("V", 72, ExtControls)
QUERY_EXT_CTRL = _request("V", 103, QueryExtCtrl)


class Node(contextlib.AbstractContextManager["Node"]):
    """An open device file, which never blocks for data. Its errors are OSError, with its path."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)

    def __exit__(self, *_: object) -> None:
        os.close(self.descriptor)

    def ask(self, request: int, argument: Argument) -> Argument:
        """The kernel writes its answer into the argument."""
        try:
            fcntl.ioctl(self.descriptor, request, argument)
        except OSError as error:
            error.filename = str(self.path)
            raise
        return argument

    def try_to_ask(self, request: int, argument: Argument) -> Argument | None:
        """None if the driver has no such request, or no such thing."""
        try:
            return self.ask(request, argument)
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.ENOTTY):
                return None
            raise

    def each(self, request: int, kind: type[Structure]) -> Iterator[Any]:
        """Walks a list that the kernel keeps by id."""
        last = 0
        while (found := self.try_to_ask(request, kind(id=last | NEXT))) and found.id > last:
            last = found.id
            yield found


def text(name: bytes) -> str:
    return name.decode(errors="replace")
