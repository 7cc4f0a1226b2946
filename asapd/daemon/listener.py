"""The control socket's place in the file system."""

import contextlib
import fcntl
import os
import socket
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from asap_client._protocol import SYSTEM_FOLDER, distrust, short_address, user_folder
from asapd.base.errors import UserError

_LOCK_ATTEMPTS = 100
_FIRST_PASSED_DESCRIPTOR = 3
_ONE_STREAM = "the socket unit must have one ListenStream=PATH, and Accept=no"


class Place(NamedTuple):
    listener: socket.socket
    path: str


@contextlib.contextmanager
def listening(paths: list[str]) -> Iterator[Place]:
    """Listens at one of a client's paths: the system's for root, and otherwise the user's own."""
    with listening_for_each(paths, []) as places:
        yield places[""]


@contextlib.contextmanager
def listening_for_each(paths: list[str], names: list[str]) -> Iterator[dict[str, Place]]:
    """As `listening`, under the name "", and for each of the `names` in the same folder."""
    with _passed_by_systemd() as passed, contextlib.ExitStack() as stack:
        if passed:
            yield _by_name(passed, names)
            return
        own = stack.enter_context(_bound(paths))
        places = {"": own}
        for name in names:
            beside = [os.path.join(os.path.dirname(path), f"{name}.sock") for path in paths]
            places[name] = own if beside == paths else stack.enter_context(_bound(beside))
        yield places


def _by_name(passed: list[Place], names: list[str]) -> dict[str, Place]:
    """The unit's own socket comes first."""
    places = {Path(place.path).stem: place for place in passed}
    if places.keys() != {Path(passed[0].path).stem, *names}:
        raise UserError(
            f"the socket unit listens for {', '.join(places)}, and the settings are for "
            f"{' and '.join(names) or 'one camera'}: run `asapd service install` again"
        )
    return {"": passed[0], **places}


@contextlib.contextmanager
def _bound(paths: list[str]) -> Iterator[Place]:
    may_use_system = os.geteuid() == 0 and os.access(os.path.dirname(SYSTEM_FOLDER), os.W_OK)
    path = paths[-1] if may_use_system else paths[0]
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM) as listener:
        try:
            _bind(listener, path, paths)
            identity = os.stat(path).st_ino
        except OSError as error:
            raise UserError(f"cannot listen at {path}: {error.strerror or error}") from error
        try:
            yield Place(listener, path)
        finally:
            with contextlib.suppress(OSError):
                if os.stat(path).st_ino == identity:
                    os.unlink(path)


@contextlib.contextmanager
def _passed_by_systemd() -> Iterator[list[Place]]:
    """Socket activation, as in sd_listen_fds(3). The files are systemd's, and outlive us."""
    pid, count, _ = (os.environ.pop(f"LISTEN_{name}", "") for name in ("PID", "FDS", "FDNAMES"))
    is_ours = pid == str(os.getpid()) and count.isdecimal()
    with contextlib.ExitStack() as stack:
        passed = [
            stack.enter_context(_passed(index)) for index in range(int(count) if is_ours else 0)
        ]
        yield [Place(each, os.fsdecode(each.getsockname())) for each in passed]


def _passed(index: int) -> socket.socket:
    with contextlib.suppress(OSError):
        passed = socket.socket(fileno=_FIRST_PASSED_DESCRIPTOR + index)
        passed.set_inheritable(False)
        is_listening = passed.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
        is_unix_stream = (passed.family, passed.type) == (socket.AF_UNIX, socket.SOCK_STREAM)
        if is_unix_stream and is_listening:
            return passed
    raise UserError(_ONE_STREAM)


def _bind(listener: socket.socket, path: str, rivals: list[str]) -> None:
    folder = os.path.dirname(path)
    os.makedirs(folder, 0o700 if folder == user_folder() else 0o755, exist_ok=True)
    if reason := distrust(path):
        raise UserError(reason)
    with _locked(folder):
        for rival in rivals:
            if _is_live(rival):
                raise UserError(
                    f"another daemon is serving at {rival}: stop it, or use --camera or --socket"
                )
        if os.path.lexists(path):
            if not stat.S_ISSOCK(os.lstat(path).st_mode):
                raise UserError(f"{path} exists and is not a socket: choose another --socket")
            os.unlink(path)  # a dead daemon's
        os.fchmod(listener.fileno(), 0o600)  # bind takes this mode, so the file is never too open
        with short_address(path) as address:
            listener.bind(address)
        os.chmod(path, 0o660)
        listener.listen(socket.SOMAXCONN)


@contextlib.contextmanager
def _locked(folder: str) -> Iterator[None]:
    """Keeps two daemons that start together from both replacing one dead socket."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        # Anyone can lock a shared folder, so it is not waited on for long.
        for _ in range(_LOCK_ATTEMPTS):
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.01)
        yield
    finally:
        os.close(descriptor)


def _is_live(path: str) -> bool:
    with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM) as probe:
        probe.setblocking(False)
        try:
            with short_address(path) as address:
                probe.connect(address)
        except BlockingIOError:  # its queue is full
            return True
        except PermissionError:
            return os.path.exists(path)
        except (FileNotFoundError, ConnectionRefusedError):
            return False
    return True
