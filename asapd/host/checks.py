"""What `asapd doctor` looks at. Each check gives findings, and changes nothing."""

import grp
import os
import pwd
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from asap_client._protocol import Message, ask, dial
from asapd.base.errors import UserError
from asapd.host import layout
from asapd.settings import Settings
from asapd.settings.cameras import load_cameras
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.mipi.search import absence, is_meant
from asapd.sources.mipi.sensors import Sensor, overlay_advice

_RINGS_WANTED = 4
_HEALTHY_STATES = ("streaming", "waiting for")
_INSTALL = "run `sudo asapd service install`"


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warning", "problem"]
    text: str
    mend: str = ""


def check_settings(file: Path) -> tuple[Finding, Settings]:
    if not os.path.lexists(file):
        return Finding("ok", f"there is no {file}, so the defaults are assumed"), Settings()
    try:
        first, *_ = load_cameras(file).values()  # which the daemon's own socket leads to
        return Finding("ok", f"{file} is valid"), first
    except UserError as error:
        return Finding("problem", str(error), "correct the file"), Settings()


def check_service(root: Path, camera: str) -> Finding:
    if camera not in layout.enabled_cameras(root):
        flag = "" if camera == "default" else f" --camera {camera}"
        mend = f"run `sudo asapd service install{flag}`"
        return Finding("warning", f"asapd@{camera} does not start at boot", mend)
    if not os.path.exists(file := layout.settings_file(root, camera)):
        mend = f"run `sudo cp /{layout.PLACES['settings.toml']} {file}`"
        return Finding("problem", f"asapd@{camera} cannot start without {file}", mend)
    return Finding("ok", f"asapd@{camera} starts at boot")


def check_socket(paths: list[str], service: str | None) -> tuple[Finding, Message | None]:
    """Also gives the daemon's status, if it answers."""
    try:
        if (control := dial(paths)) is None:
            mend = f"run `sudo systemctl start {service}`" if service else "start `asapd run`"
            return Finding("problem", f"no daemon at {' or '.join(paths)}", mend), None
        control.close()
        status = ask([control.path], {"type": "status"})
    except ConnectionError as error:
        closed = [path for path in paths if os.path.exists(path) and not os.access(path, os.W_OK)]
        if closed:
            mend = _how_to_join(_group_name(os.stat(closed[0]).st_gid))
            return Finding("problem", f"you may not connect to {closed[0]}", mend), None
        mend = f"see `journalctl -u {service}`" if service else "restart the daemon"
        return Finding("problem", str(error), mend), None
    return Finding("ok", f"asapd {status['daemon']['version']} answers at {control.path}"), status


def check_camera(source: str, cameras: list[UsbCamera], status: Message | None) -> Finding:
    """A running daemon knows best. Without one, the kernel's list has to do."""
    plug_in = 'plug it in and see `asapd cameras`; to try without one, use the source "synthetic"'
    if advice := overlay_advice():
        plug_in += f"; for a MIPI sensor, {advice}"
    if status:
        source, state = status["source"]["name"], status["source"]["state"]
        if state.startswith(_HEALTHY_STATES):
            return Finding("ok", f"{source}: {state}")
        mend = plug_in if source.partition(":")[0] == "camera" else "start what sends the stream"
        return Finding("problem", f"{source}: {state}", "see `asapd cameras`" if cameras else mend)
    kind, _, serial = source.partition(":")
    if kind != "camera":
        return Finding("ok", f"{source} needs no USB camera")
    fitting = [each for each in cameras if not serial or each.may_have_serial(serial)]
    if not fitting:
        which = f"no camera with serial number {serial}" if serial else "no camera"
        return Finding("problem", f"{which} on USB", plug_in)
    if all(each.state() in ("busy", "no driver", "unsupported") for each in fitting):
        text, _, mend = str(fitting[0].problem()).partition("; ")
        return Finding("problem", text, mend)
    return Finding("ok", f"found {', '.join(map(str, fitting))}")


def check_sensor(source: str, sensors: list[Sensor], status: Message | None) -> Finding | None:
    """In place of `check_camera`, if the source is a MIPI sensor that is not streaming."""
    source = status["source"]["name"] if status else source
    kind, _, address = source.partition(":")
    if kind != "mipi" and not (kind == "camera" and is_meant(address)):
        return None
    if status:
        if (state := status["source"]["state"]).startswith(_HEALTHY_STATES):
            return None
        text, _, mend = state.partition("; ")
        return Finding("problem", f"{source}: {text}", mend or "see `asapd cameras`")
    if not (fitting := [each for each in sensors if each.is_at(address)]):
        return Finding("problem", *absence(address, sensors))
    if all(each.state not in ("ready", "forbidden") for each in fitting):
        text, _, mend = str(fitting[0].problem()).partition("; ")
        return Finding("problem", text, mend)
    return Finding("ok", f"found {', '.join(map(str, fitting))}")


def check_sensor_permissions(sensors: list[Sensor], for_service: bool) -> Iterator[Finding]:
    daemon = f"the user {layout.DAEMON_USER}"
    for sensor in sensors:
        if for_service and sensor.nodes:
            if closed := [node for node in sensor.nodes if not _daemon_may_open(node)]:
                yield Finding("problem", f"{daemon} may not open {sensor} ({closed[0]})", _INSTALL)
            else:
                yield Finding("ok", f"{daemon} may open {sensor}")
        elif sensor.state == "forbidden":
            level: Literal["problem", "warning"] = "warning" if for_service else "problem"
            yield Finding(
                level, f"you may not open {sensor} ({sensor.cause})", _how_to_join("video")
            )
        elif sensor.state in ("ready", "busy"):
            yield Finding("ok", f"you may open {sensor}")


def check_links(cameras: list[UsbCamera]) -> Iterator[Finding]:
    for camera in cameras:
        if warning := camera.link_warning():
            text, _, mend = warning.rpartition("; ")
            yield Finding("warning", text, mend)


def check_permissions(root: Path, cameras: list[UsbCamera], for_service: bool) -> Iterator[Finding]:
    has_rules = (root / layout.RULES).exists()
    if for_service and not has_rules:
        yield Finding("problem", f"the udev rules, {root / layout.RULES}, are missing", _INSTALL)
    elif not cameras:
        yield Finding(
            "ok", "the udev rules are installed" if has_rules else "no USB camera to open"
        )
    who = f"the user {layout.DAEMON_USER}" if for_service else "you"
    for camera in cameras:
        if camera.state() == "hidden":
            yield Finding("problem", f"{camera.node} is missing", "pass /dev/bus/usb in")
        elif _daemon_may_open(camera.node) if for_service else camera.state() != "forbidden":
            yield Finding("ok", f"{who} may open {camera}")
        else:
            replug = "plug it in again; if that fails, look for another udev rule for it"
            mend = replug if for_service else _how_to_join(layout.DAEMON_USER)
            text = f"{who} may not open {camera} ({camera.node})"
            yield Finding("problem", text, mend if has_rules else _INSTALL)


def check_groups(for_service: bool) -> Finding:
    try:
        group = grp.getgrnam(layout.CLIENT_GROUP)
    except KeyError:
        if for_service:
            return Finding("problem", f"there is no group {layout.CLIENT_GROUP}", _INSTALL)
        return Finding("ok", "none is needed without the service")
    if os.geteuid() == 0:
        members = ", ".join(group.gr_mem) or "nobody yet"
        return Finding("ok", f"root may connect, and {group.gr_name} has {members}")
    if group.gr_gid in (os.getegid(), *os.getgroups()):
        return Finding("ok", f"you are in {group.gr_name}")
    level: Literal["problem", "warning"] = "problem" if for_service else "warning"
    return Finding(level, f"this log-in is not in {group.gr_name}", _how_to_join(group.gr_name))


def check_shared_memory(folder: Path, ring_mib: int) -> Finding:
    enlarge = f"run `sudo mount -o remount,size=512M {folder}`; in Docker, use --shm-size"
    try:
        space = os.statvfs(folder)
    except OSError as error:
        mend = f"run `sudo mkdir -p {folder} && sudo mount -t tmpfs tmpfs {folder}`"
        return Finding("problem", f"{folder}: {error.strerror}", mend)
    if space.f_flag & os.ST_RDONLY:
        mend = f"run `sudo mount -o remount,rw {folder}`"
        return Finding("problem", f"{folder} is read-only", mend)
    if not folder.stat().st_mode & stat.S_IWOTH:
        return Finding("problem", f"{folder} is not open to all", f"run `sudo chmod 1777 {folder}`")
    free_mib = space.f_bavail * space.f_frsize // 2**20
    rings = free_mib // ((1 << (ring_mib - 1).bit_length()) + 1)  # a power of two, and its header
    text = f"{free_mib} MiB free, enough for {rings} more client{'s' * (rings != 1)}"
    if rings >= _RINGS_WANTED:
        return Finding("ok", text)
    return Finding("warning" if rings else "problem", text, enlarge)


def check_ring(pass_a_package: Callable[[], None]) -> Finding:
    try:
        pass_a_package()
    except Exception as error:
        cause = getattr(error, "strerror", None) or error
        mend = (
            "mend /dev/shm if it is named above; else mount /proc, and let a sandbox permit "
            f"memfd_create; else install asapd again, with {sys.executable}"
        )
        return Finding("problem", f"no package can pass through a ring: {cause}", mend)
    return Finding("ok", "a package passed through a real one")


def check_governor(root: Path) -> Finding:
    files = (root / "sys/devices/system/cpu/cpufreq").glob("policy*/scaling_governor")
    governors = set()
    for file in files:
        try:
            governors.add(file.read_text().strip())
        except OSError:  # its cores are offline
            continue
    if not governors:
        return Finding("ok", "this machine does not scale its clock")
    if governors == {"performance"}:
        return Finding("ok", "performance")
    return Finding(
        "warning",
        f"{', '.join(sorted(governors - {'performance'}))} slows idle cores, which adds latency",
        "run `echo performance | sudo tee /sys/devices/system/cpu/cpufreq/policy*/scaling_governor`"
        ", or boot with cpufreq.default_governor=performance",
    )


def _daemon_may_open(node: Path) -> bool:
    try:
        user, status = pwd.getpwnam(layout.DAEMON_USER), node.stat()
    except (KeyError, OSError):
        return False
    in_group = status.st_gid in os.getgrouplist(user.pw_name, user.pw_gid)
    shift = 6 if status.st_uid == user.pw_uid else 3 if in_group else 0
    return status.st_mode >> shift & 0o6 == 0o6


def _group_name(number: int) -> str:
    try:
        return grp.getgrgid(number).gr_name
    except KeyError:
        return str(number)


def _how_to_join(group: str) -> str:
    try:
        if pwd.getpwuid(os.geteuid()).pw_name in grp.getgrnam(group).gr_mem:
            return f"log out and in again: you were added to {group} since"
    except KeyError:
        pass
    if group == "root":
        return "use sudo, or run the daemon as a service"
    return f"run `sudo usermod -aG {group} $USER`, then log out and in again"
