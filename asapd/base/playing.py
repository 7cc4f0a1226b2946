"""Lets any process see that a file is being played, under whatever name it knows the file.

The mark is a read lock on one byte far past the end, where no other program's locks reach. The
kernel takes it away when the player ends.
"""

import contextlib
import fcntl
import os
import struct
from pathlib import Path

_GET_LOCK, _SET_LOCK = 36, 37  # Linux's F_OFD_GETLK and F_OFD_SETLK, which some Pythons lack
_LOCK = struct.Struct("hhqqi4x")  # struct flock
_MARKED_BYTE = 2**62
_MOST_FILES = 256  # of a folder: each takes a descriptor


def _lock(kind: int) -> bytes:
    return _LOCK.pack(kind, os.SEEK_SET, _MARKED_BYTE, 1, 0)


def mark_as_played(path: Path) -> contextlib.ExitStack:
    """Until the result is closed. A file that cannot be marked is still played."""
    marks = contextlib.ExitStack()
    with contextlib.suppress(OSError):
        for file in _files_of(path):
            with contextlib.suppress(OSError):
                descriptor = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
                marks.callback(os.close, descriptor)
                fcntl.fcntl(descriptor, _SET_LOCK, _lock(fcntl.F_RDLCK))
    return marks


def _files_of(path: Path) -> list[Path]:
    folder = path.parent if path.name == "metadata.yaml" else path  # both name a ROS 2 bag
    files = sorted(folder.iterdir()) if folder.is_dir() else [path]
    return [file for file in files if file.is_file()][:_MOST_FILES]


def is_played(descriptor: int) -> bool:
    try:
        answer = fcntl.fcntl(descriptor, _GET_LOCK, _lock(fcntl.F_WRLCK))
    except OSError:  # some network file systems have no locks
        return False
    kind, _, start, _, _ = _LOCK.unpack(answer)
    return bool(kind == fcntl.F_RDLCK and start == _MARKED_BYTE)
