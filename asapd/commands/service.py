"""Install asapd as a systemd service that starts at boot, or remove it. Both need root.

install writes the units, the udev rules and /etc/asapd/NAME.toml, makes the user asapd and the
group asapd-clients, adds whoever ran sudo to that group, and starts the service. Run it once for
each camera or pair, and again after an upgrade or a change to a file's [pair.NAME] sections.
Neither action touches a settings file that exists, or a recording.

examples:
  sudo /opt/asapd/bin/asapd service install
  sudo /opt/asapd/bin/asapd service install --record
  asapd service install --camera left --dry-run
"""

import argparse
import os
import pwd
from pathlib import Path

from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.host import layout
from asapd.host.installation import (
    Step,
    install_steps,
    stop_recording_steps,
    uninstall_steps,
    why_out_of_reach,
)
from asapd.settings.cameras import load_cameras

_ROOT = Path("/")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["install", "uninstall"])
    parser.add_argument(
        "--camera",
        metavar="NAME",
        help='the name by which clients find it (default: install "default", uninstall all)',
    )
    parser.add_argument(
        "--record",
        action="store_true",
        help=f"install a recorder too, which keeps the newest 2 GiB in /{layout.RECORDINGS}/NAME; "
        "or uninstall only the recorder",
    )
    parser.add_argument("--dry-run", action="store_true", help="show the steps, and do none")


def run(arguments: argparse.Namespace) -> int:
    if os.geteuid() != 0 and not arguments.dry_run:
        raise UserError(f"only root can {arguments.action} the service: use sudo, or try --dry-run")
    if arguments.action == "install":
        camera = "default" if arguments.camera is None else arguments.camera
        _install(camera, arguments.record, arguments.dry_run)
    else:
        _uninstall(arguments.camera, arguments.record, arguments.dry_run)
    return 0


def _install(camera: str, record: bool, dry_run: bool) -> None:
    member = _who_ran_sudo()
    steps = install_steps(_ROOT, camera, member, record=record)
    if dry_run:
        _show(steps)
    if reason := why_out_of_reach():
        raise UserError(reason)
    settings = layout.settings_file(_ROOT, camera)
    if os.path.exists(settings):
        load_cameras(settings)  # or the restart would trade a running daemon for an error
    if dry_run:
        return
    _carry_out(steps)
    state = "is running, and starts" if layout.runs_systemd(_ROOT) else "will start"
    print(f"\nasapd@{camera} {state} at boot. Its settings are in {settings}.")
    if record:
        print(f"Its newest recordings are kept under /{layout.RECORDINGS}.")
    if member:
        print(printable(f"{member} may connect from the next log-in on."))
    print(f"To let a user connect: sudo usermod -aG {layout.CLIENT_GROUP} USER")


def _uninstall(camera: str | None, only_recorder: bool, dry_run: bool) -> None:
    if not (steps := (stop_recording_steps if only_recorder else uninstall_steps)(_ROOT, camera)):
        print(f"The {'recorder' if only_recorder else 'service'} is not installed.")
    elif dry_run:
        _show(steps)
    else:
        _carry_out(steps)
        print(f"\nThe settings in /{layout.SETTINGS}, any recordings, users and groups were kept.")


def _who_ran_sudo() -> str | None:
    try:
        user = pwd.getpwnam(os.environ["SUDO_USER"])
    except KeyError:
        return None
    return user.pw_name if user.pw_uid else None


def _show(steps: list[Step]) -> None:
    for step in steps:
        print(printable(f"would {step.description}"), flush=True)


def _carry_out(steps: list[Step]) -> None:
    for step in steps:
        print(printable(step.description), flush=True)
        step.carry_out()
