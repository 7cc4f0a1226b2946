"""Where a recording goes. A file that is there already stays whole until its successor is."""

import contextlib
import errno
import fcntl
import os
import shutil
import stat
import tempfile
from pathlib import Path

from asapd.base.errors import UserError
from asapd.base.playing import is_played


class Destination:
    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path = path
        self.written_path = path  # where the new recording is
        if path.suffix != ".aedat4":
            raise UserError(f"{path}: the name must end in .aedat4, or dv-processing refuses it")
        if os.path.lexists(path) and not overwrite:
            raise UserError(f"{path} exists: choose another name, or give --overwrite")
        self._target = Path(os.path.realpath(path))
        self._old: int | None = None
        try:
            with contextlib.ExitStack() as opened:
                if overwrite and os.path.lexists(self._target):
                    # O_NONBLOCK, or opening a named pipe would wait for its reader.
                    self._old = os.open(self._target, os.O_WRONLY | os.O_NONBLOCK)
                    opened.callback(os.close, self._old)
                    self._claim(self._old)
                    self.refuse_if_played()
                    self.descriptor = self._create_successor(os.fstat(self._old))
                else:
                    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                    self.descriptor = os.open(self._target, flags, 0o666)
                opened.callback(os.close, self.descriptor)
                self._claim(self.descriptor)
                self._opened = opened.pop_all()
        except OSError as error:
            raise UserError(
                f"cannot write {path}: {error.strerror}; choose another place"
            ) from None

    @property
    def holds_old_file(self) -> bool:
        return self.written_path != self.path

    def refuse_if_played(self) -> None:
        if self._old is not None and is_played(self._old):
            raise UserError(f"{self.path} is being played by a daemon: choose another name")

    def replace_old_file(self) -> None:
        if self._old is None:
            return
        self.refuse_if_played()
        try:
            os.replace(self.written_path, self._target)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            self._copy_over(self._old)
        self.written_path = self.path

    def close(self, *, is_empty: bool) -> None:
        if is_empty:
            (self.written_path if self.holds_old_file else self._target).unlink(missing_ok=True)
        self._opened.close()

    def _claim(self, descriptor: int) -> None:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise UserError(f"{self.path} is not an ordinary file: choose another name")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"{self.path} is being recorded by another process: choose another name"
            ) from None
        except OSError:
            pass  # some network file systems have no locks

    def _create_successor(self, old: os.stat_result) -> int:
        prefix = f"{self._target.stem[:50]}.new-"  # a name has at most 255 bytes
        descriptor, name = tempfile.mkstemp(".aedat4", prefix, self._target.parent)
        self.written_path = Path(name)
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
            os.fchown(descriptor, old.st_uid, old.st_gid)
        return descriptor

    def _copy_over(self, old: int) -> None:
        """A file that is mounted by itself, as into a container, cannot be renamed over."""
        size, old_size = os.fstat(self.descriptor).st_size, os.fstat(old).st_size
        try:
            os.posix_fallocate(old, 0, size)  # a full disk shows before a byte has changed
        except OSError:
            os.ftruncate(old, old_size)
            raise
        with self.written_path.open("rb") as new, open(old, "wb", closefd=False) as file:
            shutil.copyfileobj(new, file)
            file.truncate()
        os.fdatasync(old)
        self.written_path.unlink()
