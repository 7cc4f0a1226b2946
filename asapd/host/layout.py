"""Where the service's files come from, and where they go. Places are relative to the root."""

import os
from pathlib import Path

import asapd

DAEMON_USER = "asapd"
CLIENT_GROUP = "asapd-clients"
RECORDER_UNIT = "asapd-record@"

SETTINGS = "etc/asapd"
RULES = "usr/local/lib/udev/rules.d/70-asapd.rules"
USERS = "usr/local/lib/sysusers.d/asapd.conf"
RECORDINGS = "var/lib/asapd-record"
EXAMPLES = "usr/local/share/asapd"

# None is under /etc, so that an upgrade can replace them and never meet a user's change.
PLACES = {
    "asapd@.service": "usr/local/lib/systemd/system/asapd@.service",
    "asapd@.socket": "usr/local/lib/systemd/system/asapd@.socket",
    "asapd-record@.service": "usr/local/lib/systemd/system/asapd-record@.service",
    "70-asapd.rules": RULES,
    "asapd.sysusers": USERS,
    "algorithm.service": f"{EXAMPLES}/algorithm.service",
    "settings.toml": f"{EXAMPLES}/settings.toml",
}


def shipped(name: str) -> str:
    package = Path(asapd.__file__).parent
    folder = package / "systemd"
    if not folder.is_dir():  # an editable installation
        folder = package.parent / "systemd"
    return (folder / name).read_text("utf-8")


def settings_file(root: Path, camera: str) -> Path:
    return root / SETTINGS / f"{camera}.toml"


def pair_sockets(root: Path, camera: str) -> Path:
    """The addition to a socket unit that makes it listen for a pair's cameras too."""
    return (root / PLACES["asapd@.socket"]).with_name(f"asapd@{camera}.socket.d") / "pair.conf"


def enabled_cameras(root: Path, unit: str = "asapd@") -> list[str]:
    links = (
        name
        for folder in (root / "etc/systemd/system").glob("*.wants")
        if os.access(folder, os.R_OK)
        for name in os.listdir(folder)
    )
    return sorted({Path(name).stem[len(unit) :] for name in links if name.startswith(unit)})


def runs_systemd(root: Path) -> bool:
    return (root / "run/systemd/system").is_dir()
