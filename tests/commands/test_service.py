"""Only what changes nothing: the steps themselves are tested on a scratch root."""

import os
import shutil

import pytest

from asapd.commands import main
from support.processes import error_line, run_asapd


@pytest.mark.skipif(not shutil.which("systemctl"), reason="needs the package systemd")
def test_a_dry_run_shows_each_step_and_does_none():
    environment = {"SUDO_USER": "daemon"}
    result = run_asapd("service", "install", "--camera", "dry-run", "--dry-run", env=environment)
    lines = result.stdout.splitlines()
    assert "would write /etc/asapd/dry-run.toml" in lines
    assert "would run systemd-sysusers --inline 'm daemon asapd-clients'" in lines
    assert "would run systemctl enable asapd@dry-run.service asapd@dry-run.socket" in lines
    assert not os.path.exists("/etc/asapd/dry-run.toml")


@pytest.mark.parametrize("name", ["../x", "caméra", ""])
def test_a_name_that_no_unit_can_have_is_refused(name):
    result = run_asapd("service", "install", "--camera", name, "--dry-run")
    assert repr(name) in error_line(result)


def test_without_systemd_it_says_so(tmp_path):
    result = run_asapd("service", "install", "--dry-run", env={"PATH": str(tmp_path)})
    assert "no systemd" in error_line(result)


def test_it_asks_for_sudo(monkeypatch, capsys):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert main(["service", "uninstall", "--camera", "never-installed"]) == 1
    assert "use sudo" in capsys.readouterr().err
