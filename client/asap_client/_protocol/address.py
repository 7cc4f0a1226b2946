"""Where a camera's daemon listens. The daemon and its clients share these rules."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager

SYSTEM_FOLDER = "/run/asapd"
_LONGEST_ADDRESS = 107


def user_folder() -> str:
    # Not from XDG_RUNTIME_DIR or TMPDIR: a shell, a service and cron would disagree on those.
    return f"/tmp/asapd-{os.geteuid()}"


def socket_paths(camera: str, socket: str | os.PathLike[str] | None) -> list[str]:
    """The paths to try, in order."""
    chosen = os.fspath(socket) if socket is not None else os.environ.get("ASAP_SOCKET")
    if chosen:
        return [os.path.abspath(chosen)]
    check_camera_name(camera)
    return [f"{folder}/{camera}.sock" for folder in (user_folder(), SYSTEM_FOLDER)]


def check_camera_name(camera: object) -> None:
    if not isinstance(camera, str) or not re.fullmatch(r"\w[\w.-]{0,63}", camera):
        raise ValueError(
            f"a camera's name is up to 64 letters, digits, '_', '.' and '-', not {camera!r}"
        )


def distrust(path: str) -> str | None:
    """Why a socket at `path` could be an impostor's, if it could: anyone can make a /tmp folder."""
    folder = os.path.dirname(path)
    if folder != user_folder() or not os.path.lexists(folder):
        return None
    status = os.lstat(folder)
    if status.st_uid != os.geteuid():
        return f"{folder} belongs to another user (uid {status.st_uid}): have it removed"
    if not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o022:
        return f"{folder} is not a folder that only you can write to: remove it"
    return None


@contextmanager
def short_address(path: str) -> Iterator[str]:
    """An address for `path` that fits a sockaddr_un, however deep its folder is."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield path
        return
    folder = os.open(os.path.dirname(path), os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{os.path.basename(path)}"
    finally:
        os.close(folder)
