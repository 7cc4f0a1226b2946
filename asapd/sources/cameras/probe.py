"""Short questions to a camera, straight through usbfs and with a time limit.

dv-processing would wait for a deaf camera for ever, and neuromorphic-drivers searches the network
when it lists cameras.
"""

import contextlib
import ctypes
import os
import select
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

PATIENCE = 1.0
_CONTROL, _BULK = 2, 3
_GET_STATUS = struct.pack("<BBHHH2x", 0x80, 0, 0, 0, 2)  # every USB device must answer it
_GET_BOARD_TYPE = struct.pack("<BBHHH2x", 0xC0, 0x72, 0, 0, 2)
_GET_SERIAL = struct.pack("<II", 0x72, 0)
_SERIAL_REPLY = struct.Struct("<8xI4x")
_COMMANDS, _REPLIES = 0x02, 0x82  # endpoints


class Board(NamedTuple):
    """What a Prophesee camera says of itself."""

    type: int
    serial: str


class _Transfer(ctypes.Structure):
    """The kernel's usbdevfs_urb."""

    _fields_ = (
        ("type", ctypes.c_ubyte),
        ("endpoint", ctypes.c_ubyte),
        ("status", ctypes.c_int),
        ("flags", ctypes.c_int),
        ("buffer", ctypes.c_void_p),
        ("buffer_length", ctypes.c_int),
        ("actual_length", ctypes.c_int),
        ("for_isochronous", ctypes.c_int * 4),
        ("context", ctypes.c_void_p),
    )


_SUBMIT = 2 << 30 | ctypes.sizeof(_Transfer) << 16 | ord("U") << 8 | 10
_REAP = 1 << 30 | ctypes.sizeof(ctypes.c_void_p) << 16 | ord("U") << 8 | 13
_CLAIM = 2 << 30 | ctypes.sizeof(ctypes.c_uint) << 16 | ord("U") << 8 | 15


def is_deaf(node: Path) -> bool:
    """Any other trouble is left for the driver to find and name."""
    try:
        with _opened(node) as camera:
            _transfer(camera, _CONTROL, 0, _GET_STATUS)
    except OSError as error:
        return isinstance(error, TimeoutError)
    return False


def ask_board(node: Path) -> Board:
    """Raises OSError, also for a camera that some program holds, which is not disturbed."""
    with _opened(node) as camera:
        _ioctl(camera, _CLAIM, ctypes.c_uint(0))
        board_type = _transfer(camera, _CONTROL, 0, _GET_BOARD_TYPE)
        _transfer(camera, _BULK, _COMMANDS, _GET_SERIAL)
        reply = _transfer(camera, _BULK, _REPLIES, bytes(_SERIAL_REPLY.size))
    if not board_type or len(reply) != _SERIAL_REPLY.size or reply[:4] != _GET_SERIAL[:4]:
        raise OSError("it gave another answer")
    return Board(board_type[0], f"{_SERIAL_REPLY.unpack(reply)[0]:08X}")


@contextlib.contextmanager
def _opened(node: Path) -> Iterator[int]:
    camera = os.open(node, os.O_RDWR)
    try:
        yield camera
    finally:
        os.close(camera)  # which cancels any transfer, and gives up the claim


def _transfer(camera: int, kind: int, endpoint: int, data: bytes) -> bytes:
    """`data` includes the room for an answer."""
    buffer = ctypes.create_string_buffer(data, len(data))
    transfer = _Transfer(kind, endpoint, buffer=ctypes.addressof(buffer), buffer_length=len(data))
    _ioctl(camera, _SUBMIT, transfer)
    finished = select.poll()
    finished.register(camera, select.POLLOUT)
    if not finished.poll(PATIENCE * 1000):
        raise TimeoutError
    _ioctl(camera, _REAP, ctypes.c_void_p())
    if transfer.status:
        raise OSError(os.strerror(-transfer.status))
    start = 8 if kind == _CONTROL else 0  # the set-up packet stays in front
    return buffer.raw[start : start + transfer.actual_length]


def _ioctl(
    camera: int, request: int, argument: _Transfer | ctypes.c_uint | ctypes.c_void_p
) -> None:
    # Not fcntl.ioctl, which would pass a copy that is gone when the answer comes.
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.ioctl(camera, ctypes.c_ulong(request), ctypes.byref(argument)):
        raise OSError(os.strerror(ctypes.get_errno()))
