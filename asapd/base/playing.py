"""Lets any process see that a file is being played, or that a name is about to be recorded to.

The mark is a read lock on one byte far past the end, where no other program's locks reach. The
kernel takes it away when its process ends.
"""

import contextlib
import fcntl
import os
import struct
import zlib
from pathlib import Path

_GET_LOCK, _SET_LOCK = 36, 37  # Linux's F_OFD_GETLK and F_OFD_SETLK, which some Pythons lack
_LOCK = struct.Struct("hhqqi4x")  # struct flock
_MARKED_BYTE = 2**62
_MOST_FILES = 256  # of a folder: each takes a descriptor


def _lock(kind: int, byte: int = _MARKED_BYTE) -> bytes:
    return _LOCK.pack(kind, os.SEEK_SET, byte, 1, 0)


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
    # Not a recorder's parts: one that is held open would keep its room after it is deleted.
    files = sorted({*folder.iterdir()} - {*folder.glob("*.aedat4")}) if folder.is_dir() else [path]
    return [file for file in files if file.is_file()][:_MOST_FILES]


def reserve_name(path: Path, until: contextlib.ExitStack) -> bool:
    """Marks a byte of the folder that stands for the name. False if another has done so."""
    byte = _MARKED_BYTE + zlib.crc32(os.fsencode(path.name))
    try:
        folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        until.callback(os.close, folder)
        fcntl.fcntl(folder, _SET_LOCK, _lock(fcntl.F_RDLCK, byte))
    except OSError:
        return True
    return not _is_marked(folder, byte)


def is_played(descriptor: int) -> bool:
    return _is_marked(descriptor, _MARKED_BYTE)


def _is_marked(descriptor: int, byte: int) -> bool:
    try:
        answer = fcntl.fcntl(descriptor, _GET_LOCK, _lock(fcntl.F_WRLCK, byte))
    except OSError:  # some network file systems have no locks
        return False
    kind, _, start, _, _ = _LOCK.unpack(answer)
    return bool(kind == fcntl.F_RDLCK and start == byte)
