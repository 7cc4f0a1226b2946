import os
import shutil
import subprocess
import sys

import pytest

from asapd.host import checks, layout
from asapd.sources.cameras import usb
from support.processes import ASAPD, run_asapd


def doctor(processes):
    result = run_asapd("doctor", "--camera", "under-test", env={"ASAP_SOCKET": processes.socket})
    assert result.stderr == ""
    return result.returncode, [" ".join(line.split()) for line in result.stdout.splitlines()]


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.fixture
def camera(tmp_path, monkeypatch):
    monkeypatch.setattr(usb, "NODES", tmp_path / "usb")
    camera = usb.UsbCamera("DAVIS346", "0042", "152a:841a", "1-1", 1, 2, False, 5000)
    write(camera.node)
    return camera


def test_a_serving_daemon_passes(processes):
    processes.daemon("synthetic")
    status, lines = doctor(processes)
    assert status == 0, lines
    assert "ok camera synthetic: streaming" in lines
    assert "ok ring a package passed through a real one" in lines
    subjects = {line.split()[1] for line in lines}
    assert {"camera", "permissions", "socket", "/dev/shm", "groups", "governor"} <= subjects


def test_every_fault_comes_with_its_cure(processes):
    status, lines = doctor(processes)
    assert status == 1
    assert f"problem socket no daemon at {processes.socket}" in lines
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        assert line.startswith(("problem", "warning")) == following.startswith("to mend: ")


def test_the_daemons_own_trouble_is_passed_on(processes):
    processes.daemon(f"dv:{processes.folder}/absent").wait_for_log("still trying")
    status, lines = doctor(processes)
    assert status == 1
    assert any(line.startswith("problem camera") and "still trying" in line for line in lines)


def test_a_machine_that_cannot_make_a_ring_is_a_problem_though_its_daemon_answers(processes):
    if not shutil.which("strace"):
        pytest.skip("needs strace, from the package strace")
    processes.daemon("synthetic")
    # As under a sandbox that forbids the call.
    strace = ["strace", "-o/dev/null", "-ememfd_create", "-einject=memfd_create:error=EPERM"]
    command = [*strace, *ASAPD, "doctor", "--socket", processes.socket]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "no package can pass through a ring: Operation not permitted" in result.stdout


def test_a_wrong_settings_file_is_a_problem(tmp_path):
    write(tmp_path / "left.toml", "tik = 1")
    finding, _ = checks.check_settings(tmp_path / "left.toml")
    assert finding.level == "problem"
    assert "did you mean tick?" in finding.text


def test_a_service_needs_its_settings_file(tmp_path):
    write(tmp_path / "etc/systemd/system/multi-user.target.wants/asapd@left.service")
    assert checks.check_service(tmp_path, "right").mend.endswith("install --camera right`")
    assert checks.check_service(tmp_path, "left").level == "problem"
    write(layout.settings_file(tmp_path, "left"))
    assert checks.check_service(tmp_path, "left").level == "ok"


def test_without_a_daemon_the_camera_is_looked_for_on_usb(camera):
    assert checks.check_camera("camera", [camera], None).text == "found DAVIS346 0042"
    assert checks.check_camera("camera:7", [camera], None).level == "problem"
    assert checks.check_camera("camera", [], None).level == "problem"
    busy = usb.UsbCamera(**{**vars(camera), "is_claimed": True})
    assert checks.check_camera("camera", [busy], None).mend == "close that program"


def test_permissions_are_those_of_the_services_user(tmp_path, camera, monkeypatch):
    def levels():
        return [each.level for each in checks.check_permissions(tmp_path, [camera], True)]

    monkeypatch.setattr(layout, "DAEMON_USER", "nobody")
    camera.node.chmod(0o664)
    assert levels() == ["problem", "problem"]
    write(tmp_path / layout.RULES)
    assert levels() == ["problem"]
    camera.node.chmod(0o666)
    assert levels() == ["ok"]


def test_a_user_outside_the_group_is_told_how_to_join(monkeypatch):
    monkeypatch.setattr(layout, "CLIENT_GROUP", "daemon")
    monkeypatch.setattr(os, "geteuid", lambda: 65534)
    finding = checks.check_groups(for_service=True)
    assert finding.level == "problem"
    assert "usermod -aG daemon" in finding.mend


@pytest.mark.parametrize(
    ("options", "level"),
    [("size=8m", "problem"), ("size=40m", "warning"), ("size=200m", "ok"), ("ro", "problem")],
)
def test_shared_memory_is_measured_in_clients(tmp_path, options, level):
    if not shutil.which("unshare"):
        pytest.skip("needs unshare, from the package util-linux")
    script = f"""
import pathlib, subprocess
from asapd.host.checks import check_shared_memory
subprocess.run(["mount", "-t", "tmpfs", "-o", "{options}", "tmpfs", "{tmp_path}"], check=True)
print(check_shared_memory(pathlib.Path("{tmp_path}"), 16).level)
"""
    command = ["unshare", "-m" if os.geteuid() == 0 else "-rm", sys.executable, "-c", script]
    assert subprocess.check_output(command, text=True).strip() == level


def test_a_governor_that_saves_power_is_a_warning(tmp_path):
    policies = tmp_path / "sys/devices/system/cpu/cpufreq"
    write(policies / "policy0/scaling_governor", "performance\n")
    assert checks.check_governor(tmp_path).level == "ok"
    write(policies / "policy4/scaling_governor", "ondemand\n")
    finding = checks.check_governor(tmp_path)
    assert (finding.level, finding.text.split()[0]) == ("warning", "ondemand")
