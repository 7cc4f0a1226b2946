"""Whether a camera answers on USB. dv-processing would wait for a deaf one for ever."""

import contextlib
import ctypes
import os
import select
import struct
from pathlib import Path

PATIENCE = 1.0
_CONTROL_TRANSFER = 2
_GET_STATUS = struct.pack("<BBHHH", 0x80, 0, 0, 0, 2)  # every USB device must answer it


class _Transfer(ctypes.Structure):
    """The kernel's usbdevfs_urb."""

    _fields_ = (
        ("type", ctypes.c_ubyte),
        ("endpoint", ctypes.c_ubyte),
        ("status_and_flags", ctypes.c_int * 2),
        ("buffer", ctypes.c_void_p),
        ("buffer_length", ctypes.c_int),
        ("results", ctypes.c_int * 5),
        ("context", ctypes.c_void_p),
    )


_SUBMIT = 2 << 30 | ctypes.sizeof(_Transfer) << 16 | ord("U") << 8 | 10


def is_deaf(node: Path) -> bool:
    """Any other trouble is left for the driver to find and name."""
    buffer = ctypes.create_string_buffer(_GET_STATUS, len(_GET_STATUS) + 2)
    transfer = _Transfer(_CONTROL_TRANSFER, buffer=ctypes.addressof(buffer))
    transfer.buffer_length = len(buffer)
    with contextlib.suppress(OSError):
        camera = os.open(node, os.O_RDWR)
        try:  # closing it cancels the transfer
            # Not fcntl.ioctl, which would pass a copy that is gone when the answer comes.
            if ctypes.CDLL(None).ioctl(camera, ctypes.c_ulong(_SUBMIT), ctypes.byref(transfer)):
                return False
            finished = select.poll()
            finished.register(camera, select.POLLOUT)
            return not finished.poll(PATIENCE * 1000)
        finally:
            os.close(camera)
    return False
