"""Keeps an HDF5 file open for one window after another."""

import io
import os
import weakref
from pathlib import Path
from typing import Any

import h5py

_CACHE_BYTES = 8 << 20  # for each dataset


class _Source(io.RawIOBase):
    """Its position is its own, so a forked process cannot move it."""

    def __init__(self, path: Path) -> None:
        self._file = io.FileIO(path)
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = os.fstat(self._file.fileno()).st_size if whence == os.SEEK_END else 0
        self._position = offset + (self._position if whence == os.SEEK_CUR else size)
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = os.preadv(self._file.fileno(), [buffer], self._position)
        self._position += count
        return count

    def close(self) -> None:
        self._file.close()


class Datasets:
    """Through a file object: by its name, the user's own h5py could not open the file meanwhile."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._root: Any = None
        self._opened: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if self._root is None:
            source = _Source(self._path)
            self._root = h5py.File(source, "r", rdcc_nbytes=_CACHE_BYTES)
            weakref.finalize(self, _close, self._root, source)
        if name not in self._opened:
            self._opened[name] = self._root[name]
        return self._opened[name]


def _close(root: Any, source: _Source) -> None:
    root.close()
    source.close()
