"""Installs into a scratch root, with systemd's real tools."""

import fnmatch
import os
import re
import shutil
import subprocess
import sys

import pytest

from asapd.base.errors import UserError
from asapd.host import layout
from asapd.host.installation import (
    install_steps,
    stop_recording_steps,
    uninstall_steps,
    why_out_of_reach,
)
from asapd.sources.cameras import usb

pytestmark = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="needs the package systemd"
)

UNITS = "usr/local/lib/systemd/system"


@pytest.fixture
def root(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/passwd").write_text("pilot:x:1000:1000::/home/pilot:/bin/sh\n")
    (tmp_path / "etc/group").write_text("pilot:x:1000:\n")
    return tmp_path


def carry_out(steps):
    for step in steps:
        step.carry_out()


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if not path.is_dir()}


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_install_makes_the_user_the_groups_and_the_boot_links_whatever_the_umask(root):
    umask = os.umask(0o077)
    try:
        carry_out(install_steps(root, "left", "pilot"))
    finally:
        os.umask(umask)
    assert re.search(r"(?m)^asapd:.*nologin$", (root / "etc/passwd").read_text())
    assert re.search(r"(?m)^asapd-clients:x:\d+:pilot$", (root / "etc/group").read_text())
    assert (root / "etc/systemd/system/multi-user.target.wants/asapd@left.service").is_symlink()
    assert (root / "etc/systemd/system/sockets.target.wants/asapd@left.socket").is_symlink()
    assert f"ExecStart={sys.executable} -m asapd" in (root / UNITS / "asapd@.service").read_text()
    settings = layout.settings_file(root, "left")
    assert settings.read_text() == layout.shipped("settings.toml")
    assert (settings.parent.stat().st_mode & 0o777, settings.stat().st_mode & 0o777) == (
        0o755,
        0o644,
    )


def test_planning_changes_nothing(root):
    before = files(root)
    assert install_steps(root, "default")
    assert files(root) == before


def test_settings_survive_a_second_install_and_an_uninstall(root):
    steps = install_steps(root, "default")
    carry_out(steps)
    layout.settings_file(root, "default").write_text("tick = 0.01")
    carry_out(steps)  # planned before the file was there
    carry_out(install_steps(root, "default"))
    carry_out(uninstall_steps(root, None))
    assert layout.settings_file(root, "default").read_text() == "tick = 0.01"
    assert [name for name in files(root) if "asapd" in name] == ["etc/asapd/default.toml"]
    assert uninstall_steps(root, None) == []


def test_the_socket_unit_of_a_pair_follows_its_settings(root):
    carry_out(install_steps(root, "rig"))
    settings, addition = layout.settings_file(root, "rig"), layout.pair_sockets(root, "rig")
    for text in ("[pair.left]\n[pair.right]", "", "[pair.left]\n[pair.right]"):
        settings.write_text(text)
        carry_out(install_steps(root, "rig"))
        assert addition.parent.exists() == bool(text)
    assert addition.read_text() == (
        "[Socket]\nListenStream=/run/asapd/left.sock\nListenStream=/run/asapd/right.sock\n"
    )
    with pytest.raises(UserError, match="asapd@rig already serves a camera named left"):
        install_steps(root, "left")
    carry_out(install_steps(root, "other"))
    carry_out(uninstall_steps(root, "rig"))
    assert not addition.parent.exists()
    carry_out(install_steps(root, "left"))
    with pytest.raises(UserError, match="asapd@left already serves a camera named left"):
        install_steps(root, "rig")


def test_the_shared_files_go_with_the_last_camera(root):
    carry_out(install_steps(root, "left") + install_steps(root, "right.v2"))
    with pytest.raises(UserError, match=r"there is one for left, right\.v2"):
        uninstall_steps(root, "default")
    carry_out(uninstall_steps(root, "left"))
    assert layout.enabled_cameras(root) == ["right.v2"]
    assert set(layout.PLACES.values()) <= files(root)
    carry_out(uninstall_steps(root, "right.v2"))
    assert not set(layout.PLACES.values()) & files(root)


def test_a_step_that_fails_says_which(root):
    (root / "usr").touch()
    with pytest.raises(UserError, match=r"cannot write .*asapd@\.service: "):
        carry_out(install_steps(root, "default"))


def test_systemd_accepts_the_units_even_with_an_awkward_path(root, monkeypatch):
    python = root / "100% robot/python"
    python.parent.mkdir()
    python.symlink_to(sys.executable)
    monkeypatch.setattr(sys, "executable", str(python))
    carry_out(install_steps(root, "default"))
    shutil.copy(root / layout.PLACES["algorithm.service"], root / UNITS)
    units = ["asapd@default.service", "asapd@default.socket", "algorithm.service"]
    units.append("asapd-record@default.service")
    monkeypatch.setenv("SYSTEMD_UNIT_PATH", f"{root / UNITS}:")
    result = analyze("verify", "--man=no", *units)
    complaints = [line for line in result.stderr.splitlines() if re.search("asapd|algorithm", line)]
    assert (result.returncode, complaints) == (0, [])


def test_a_recorder_comes_only_when_asked_for_and_goes_with_its_camera(root):
    def recorded():
        return layout.enabled_cameras(root, layout.RECORDER_UNIT)

    carry_out(install_steps(root, "rig"))
    assert recorded() == []
    layout.settings_file(root, "rig").write_text("[pair.left]\n[pair.right]")
    for camera in ("rig", "nose", "tail"):
        carry_out(install_steps(root, camera, record=True))
    carry_out(install_steps(root, "nose"))
    assert recorded() == ["left", "nose", "right", "tail"]
    carry_out(uninstall_steps(root, "rig"))
    carry_out(stop_recording_steps(root, "nose"))
    assert (recorded(), layout.enabled_cameras(root)) == (["tail"], ["nose", "tail"])
    carry_out(uninstall_steps(root, None))
    assert recorded() == []


@pytest.mark.parametrize("unit", ["asapd@.service", "asapd-record@.service"])
def test_the_sandbox_scores_2_or_better(root, unit):
    carry_out(install_steps(root, "default"))
    result = analyze("security", "--offline=true", root / UNITS / unit)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


def test_the_udev_rules_cover_every_camera_that_asapd_opens():
    rules = re.findall(
        r'idVendor}=="(.+)", ATTR{idProduct}=="(.+)", GROUP="asapd", MODE="0660"',
        layout.shipped("70-asapd.rules"),
    )
    for usb_id in [*usb._PROPHESEE_MODELS, *(f"{start}a" for start in usb._INIVATION_IDS)]:
        assert any(fnmatch.fnmatch(usb_id, ":".join(rule)) for rule in rules), usb_id


def test_an_installation_that_the_service_could_not_see_is_named(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/var/tmp/venv/bin/python")
    assert "/opt/asapd" in why_out_of_reach()
