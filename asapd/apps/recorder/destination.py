"""Where a recording goes. A file that is there already stays whole until its successor is."""

import contextlib
import errno
import fcntl
import os
import secrets
import shutil
import stat
from pathlib import Path

from asapd.base.draft import Draft
from asapd.base.errors import UserError
from asapd.base.playing import is_played, reserve_name


def lock(descriptor: int) -> bool:
    """False if another recorder has the file or the folder."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return not isinstance(error, BlockingIOError)
    return True


class Destination:
    """The new file has no name until `publish`."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path = path
        self.written_path = path  # where the new recording is
        if os.path.lexists(path) and not overwrite:
            raise UserError(f"{path} exists: choose another name, or give --overwrite")
        self._target = Path(os.path.realpath(path))
        self._old: int | None = None
        try:
            with contextlib.ExitStack() as opened:
                if not reserve_name(self._target, opened):
                    raise self._taken()
                if overwrite and os.path.lexists(self._target):
                    # O_NONBLOCK, or opening a named pipe would wait for its reader.
                    self._old = os.open(self._target, os.O_WRONLY | os.O_NONBLOCK)
                    opened.callback(os.close, self._old)
                    self._claim(self._old)
                    self.refuse_if_played()
                self._draft = opened.enter_context(contextlib.closing(Draft(self._target.parent)))
                self.descriptor = self._draft.descriptor
                self._claim(self.descriptor)
                if self._old is not None:
                    self._take_after(os.fstat(self._old))
                self._opened = opened.pop_all()
        except OSError as error:
            raise UserError(
                f"cannot write {path}: {error.strerror}; choose another place"
            ) from error

    @property
    def holds_old_file(self) -> bool:
        return self.written_path != self.path

    def refuse_if_played(self) -> None:
        if self._old is not None and is_played(self._old):
            raise UserError(f"{self.path} is being played by a daemon: choose another name")

    def publish(self) -> None:
        """Under its own name, or beside the old file."""
        self._draft.publish(self.written_path if self.holds_old_file else self._target)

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

    def close(self) -> None:
        self._opened.close()

    def _taken(self) -> UserError:
        return UserError(f"{self.path} is being recorded by another process: choose another name")

    def _claim(self, descriptor: int) -> None:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise UserError(f"{self.path} is not an ordinary file: choose another name")
        if not lock(descriptor):
            raise self._taken()

    def _take_after(self, old: os.stat_result) -> None:
        stem = self._target.stem[:50]  # a name has at most 255 bytes
        name = f"{stem}.new-{secrets.token_hex(4)}{self.path.suffix}"
        self.written_path = self._target.with_name(name)
        with contextlib.suppress(OSError):
            os.fchmod(self.descriptor, stat.S_IMODE(old.st_mode))
            os.fchown(self.descriptor, old.st_uid, old.st_gid)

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
