"""The steps that install and remove the service. Each can be shown, and done twice."""

import contextlib
import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import asapd
from asap_client._protocol import SYSTEM_FOLDER
from asapd.base.errors import UserError
from asapd.host import layout
from asapd.settings.cameras import names_in

_SHIPPED_PYTHON = "/opt/asapd/bin/python"
_PRIVATE_FOLDERS = ("/tmp", "/var/tmp")  # the service has its own, which are empty
_USE_OPT = "install asapd in a virtual environment at /opt/asapd, and use /opt/asapd/bin/asapd"


@dataclass(frozen=True)
class Step:
    description: str
    action: Callable[[], object]

    def carry_out(self) -> None:
        try:
            self.action()
        except OSError as error:
            raise UserError(f"cannot {self.description}: {error.strerror or error}") from error


def install_steps(
    root: Path, camera: str, member: str | None = None, *, record: bool = False
) -> list[Step]:
    """`member` is a user to let connect. A recorder that is installed stays, without `record`."""
    service, socket = _units(camera)
    if not shutil.which("systemctl") or not shutil.which("systemd-sysusers"):
        raise UserError("this machine has no systemd: start `asapd run` from its own init system")
    steps = []
    for name, place in layout.PLACES.items():
        text = layout.shipped(name).replace(_SHIPPED_PYTHON, _python_for_unit())
        steps.append(Step(f"write {root / place}", partial(_replace, root / place, text)))
    settings = layout.settings_file(root, camera)
    if os.path.lexists(settings):
        steps.append(Step(f"keep {settings}", lambda: None))
    else:
        example = layout.shipped("settings.toml")
        steps.append(Step(f"write {settings}", partial(_create, settings, example)))
    socket_steps = _pair_steps(root, camera)
    steps += socket_steps

    # The name alone is looked up under the root.
    steps.append(_command("systemd-sysusers", *_root_flag(root), Path(layout.USERS).name))
    if member:
        line = f"m {member} {layout.CLIENT_GROUP}"
        steps.append(_command("systemd-sysusers", *_root_flag(root), "--inline", line))
    steps.append(_command("systemctl", *_root_flag(root), "enable", service, socket))
    recorders = _recorders(root, camera)
    if record:
        names = names_in(settings) if settings.exists() else []
        recorders = [f"{layout.RECORDER_UNIT}{name}.service" for name in names or [camera]]
        steps.append(_command("systemctl", *_root_flag(root), "enable", *recorders))
    if layout.runs_systemd(root):
        steps += _udev_steps(root)
        steps.append(_command("systemctl", "daemon-reload"))
        if socket_steps:  # a socket unit takes its addresses only as it starts
            steps.append(_command("systemctl", "stop", socket, service))
        steps.append(_command("systemctl", "start", socket))
        advice = f"see `journalctl -u {service}`"
        steps.append(_command("systemctl", "restart", service, advice=advice))
        if recorders:
            steps.append(_command("systemctl", "restart", *recorders))
    return steps


def stop_recording_steps(root: Path, camera: str | None) -> list[Step]:
    """Of one camera or of all. What they have recorded stays."""
    if not (recorders := _recorders(root, camera)):
        return []
    stop = [_command("systemctl", "stop", *recorders)] if layout.runs_systemd(root) else []
    return [*stop, _command("systemctl", *_root_flag(root), "disable", *recorders)]


def _recorders(root: Path, camera: str | None) -> list[str]:
    """The units that are enabled. A pair has one for each of its cameras."""
    served = _text_of(layout.pair_sockets(root, camera)) if camera else ""
    return [
        f"{layout.RECORDER_UNIT}{name}.service"
        for name in layout.enabled_cameras(root, layout.RECORDER_UNIT)
        if camera in (None, name) or _listen_line(name) in served
    ]


def uninstall_steps(root: Path, camera: str | None) -> list[Step]:
    """Of one camera or of all. Settings, the user and the groups stay: files may belong to them."""
    enabled = layout.enabled_cameras(root)
    cameras = enabled if camera is None else [camera]
    if camera is not None and camera not in enabled:
        others = f"there is one for {', '.join(enabled)}" if enabled else "there is none at all"
        raise UserError(f"there is no service for a camera named {camera!r}: {others}")
    is_last = cameras == enabled
    files = [layout.pair_sockets(root, name) for name in cameras]
    files += [root / place for place in layout.PLACES.values() if is_last]
    files = [file for file in files if file.exists()]
    if not cameras and not files:
        return []

    steps = stop_recording_steps(root, None if is_last else camera)
    units = [unit for name in cameras for unit in _units(name)]
    if layout.runs_systemd(root):
        # A pattern also finds an instance that was started by hand.
        running = ["asapd@*.socket", "asapd@*.service"] if is_last else units
        steps.append(_command("systemctl", "stop", *running))
    if units:
        steps.append(_command("systemctl", *_root_flag(root), "disable", *units))
    steps += [Step(f"remove {file}", partial(_remove, file)) for file in files]
    if files and layout.runs_systemd(root):
        steps += [*_udev_steps(root), _command("systemctl", "daemon-reload")]
    return steps


def why_out_of_reach() -> str | None:
    """Why the service's user could not run this installation of asapd, if it could not."""
    python = Path(sys.executable)
    for path in (python.parent.resolve(), python.resolve(), Path(asapd.__file__).resolve()):
        for part in (*reversed(path.parents), path):
            if str(part) in _PRIVATE_FOLDERS:
                return f"the service cannot see {path}, as it has a {part} of its own: {_USE_OPT}"
            needed = stat.S_IXOTH if part.is_dir() else stat.S_IROTH
            if not part.stat().st_mode & needed:
                mend = f"run `chmod -R o+rX {part}`" if part.is_relative_to("/opt") else _USE_OPT
                return f"the service's user cannot read {path}, as {part} is private: {mend}"
    return None


def _pair_steps(root: Path, camera: str) -> list[Step]:
    """None, if the socket unit already listens for the cameras that the settings name."""
    settings, file = layout.settings_file(root, camera), layout.pair_sockets(root, camera)
    names = [name for name in names_in(settings) if name != camera] if settings.exists() else []
    lines = [_listen_line(name) for name in names]
    for other in set(layout.enabled_cameras(root)) - {camera}:
        taken = _listen_line(other) + _text_of(layout.pair_sockets(root, other))
        if name := next((name for name in (camera, *names) if _listen_line(name) in taken), None):
            raise UserError(
                f"asapd@{other} already serves a camera named {name}: choose another name, "
                f"or run `asapd service uninstall --camera {other}`"
            )
    text = "".join(["[Socket]\n", *lines]) if lines else ""
    if text == _text_of(file):
        return []
    if text:
        return [Step(f"write {file}", partial(_replace, file, text))]
    return [Step(f"remove {file}", partial(_remove, file))]


def _listen_line(camera: str) -> str:
    return f"ListenStream={SYSTEM_FOLDER}/{camera}.sock\n"


def _text_of(file: Path) -> str:
    return file.read_text("utf-8") if file.exists() else ""


def _units(camera: str) -> tuple[str, str]:
    if not re.fullmatch(r"\w[\w.-]{0,63}", camera, re.ASCII):
        raise UserError(
            f"a service's camera is named with up to 64 of A-Z, a-z, 0-9, '_', '.' and '-', "
            f"not {camera!r}"
        )
    return f"asapd@{camera}.service", f"asapd@{camera}.socket"


def _python_for_unit() -> str:
    if not re.fullmatch(r"[\w /.,+@=~%-]+", sys.executable):
        raise UserError(f"a unit cannot run a program at {sys.executable}: {_USE_OPT}")
    path = sys.executable.replace("%", "%%")
    return f'"{path}"' if " " in path else path


def _root_flag(root: Path) -> list[str]:
    return [] if root == Path("/") else [f"--root={root}"]


def _udev_steps(root: Path) -> list[Step]:
    """So that the rules also hold for a camera that is already plugged in."""
    if not (root / "run/udev/control").exists():
        return []
    kinds = ("usb", "media", "video4linux")
    return [
        _command("udevadm", "control", "--reload"),
        _command("udevadm", "trigger", *(f"--subsystem-match={each}" for each in kinds)),
    ]


def _command(*words: str, advice: str | None = None) -> Step:
    def run() -> None:
        result = subprocess.run(words, capture_output=True, text=True, errors="replace")
        if result.returncode:
            cause = advice or " ".join(result.stderr.split()) or f"status {result.returncode}"
            raise UserError(f"`{shlex.join(words)}` failed: {cause}")

    return Step(f"run {shlex.join(words)}", run)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir()
        folder.chmod(0o755)  # whatever the umask, the service's user must get through


def _write_beside(path: Path, text: str) -> Path:
    """A robot may lose power at any moment, so a file gets its name only once it is whole."""
    _make_folder(path.parent)
    draft = path.with_name(f".{path.name}.new")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fchmod(file.fileno(), 0o644)
        os.fsync(file.fileno())
    return draft


def _replace(path: Path, text: str) -> None:
    _write_beside(path, text).replace(path)


def _create(path: Path, text: str) -> None:
    draft = _write_beside(path, text)
    with contextlib.suppress(FileExistsError):
        os.link(draft, path)
    draft.unlink()


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    is_ours = path.parent.match(layout.EXAMPLES) or path.parent.match("asapd@*.socket.d")
    if is_ours and not any(path.parent.iterdir()):
        path.parent.rmdir()
