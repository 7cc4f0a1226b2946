"""A new file that gets its name only when it is fit to be seen."""

import contextlib
import errno
import os
import secrets
from pathlib import Path

_UNNAMED = 0o20000000 | os.O_DIRECTORY  # Linux's O_TMPFILE, which some Pythons lack


class Draft:
    """Where the file system allows, it has no name at all, and a killed process leaves nothing."""

    def __init__(self, folder: Path) -> None:
        self._hidden: Path | None = None
        try:
            if not os.path.isdir("/proc/self/fd"):
                raise OSError(errno.EOPNOTSUPP, "a file with no name cannot be given one")
            self.descriptor = os.open(folder, os.O_RDWR | _UNNAMED, 0o666)
        except OSError:  # FAT and NFS among others; any other cause shows again here
            self._hidden = _hidden_name(folder)
            self.descriptor = os.open(self._hidden, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)

    def publish(self, path: Path, *, replace: bool = False) -> None:
        """Raises FileExistsError if the name is taken, unless it is to `replace` that file."""
        if self._hidden is None:
            name = _hidden_name(path.parent) if replace else path
            # Python calls linkat, which follows the link, only if it is given a descriptor.
            os.link(f"/proc/self/fd/{self.descriptor}", name, src_dir_fd=self.descriptor)
            if not replace:
                return
            self._hidden = name
        if not replace and os.path.lexists(path):  # FAT has no links, which would check this
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
        os.replace(self._hidden, path)
        self._hidden = None

    def close(self) -> None:
        """Throws it away, unless it was published."""
        if self._hidden:
            with contextlib.suppress(OSError):
                self._hidden.unlink()
        os.close(self.descriptor)


def _hidden_name(folder: Path) -> Path:
    return folder / f".asapd-{secrets.token_hex(4)}.draft"
