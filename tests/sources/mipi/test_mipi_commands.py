"""What `asapd cameras` and `asapd doctor` say of a sensor."""

import json

import pytest

from asapd.commands import main
from asapd.host import checks, layout
from asapd.sources.mipi.sensors import attached_sensors
from support.simulated_mipi import forbid


@pytest.fixture
def asapd(mipi, capsys, monkeypatch, tmp_path):
    """The command's lines, with single spaces, and paths as on the board."""
    monkeypatch.setattr("asapd.commands.set_up_logging", lambda: None)
    monkeypatch.setattr("asapd.commands.doctor._ROOT", mipi.root)
    monkeypatch.setenv("ASAP_SOCKET", str(tmp_path / "absent.sock"))

    def run(*arguments):
        main(list(arguments))
        lines = capsys.readouterr().out.replace(str(mipi.root), "").splitlines()
        return [" ".join(line.split()) for line in lines]

    return run


def finding(lines, subject):
    """The last on that subject, and the line after it."""
    index = max(index for index, line in enumerate(lines) if line.split()[1] == subject)
    return " ".join(lines[index : index + 2])


def test_sensors_are_listed_with_what_keeps_them_from_opening(mipi, asapd):
    mipi.boot("pi")
    assert "dtoverlay genx320" in asapd("cameras")[1]
    sensor = mipi.attach("pi", "genx320")
    mipi.load_overlay("imx636", "11-003c")
    lines = asapd("cameras")
    assert lines[1:3] == [
        "GenX320 10-003c - /dev/media0 MIPI ready",
        "IMX636 11-003c - - MIPI no driver",
    ]
    assert "sudo modprobe imx636" in lines[-1]
    first, _ = json.loads(" ".join(asapd("cameras", "--json")))
    assert (first["serial"], first["port"], first["problem"]) == ("10-003c", "/dev/media0", None)
    assert sensor.state.starts == 0


@pytest.mark.parametrize("source", ["camera", "mipi"])
def test_doctor_explains_each_missing_step(mipi, asapd, monkeypatch, source):
    (settings := layout.settings_file(mipi.root, "default")).parent.mkdir(parents=True)
    settings.write_text(f'source = "{source}"')

    def says(subject, *words):
        said = finding(asapd("doctor"), subject)
        assert all(each in said for each in words), said

    mipi.boot("pi")
    says("camera", "problem camera no", "to mend:", "sudo dtoverlay genx320")
    mipi.load_overlay("genx320")
    says("camera", "problem", "genx320-driver is not loaded to mend: install")
    mipi.load_module("genx320")
    says("camera", "problem", "did not answer to mend: with the power off")
    sensor = mipi.attach("pi", "genx320")
    says("camera", "ok camera found GenX320 10-003c")
    says("permissions", "ok permissions you may open GenX320 10-003c")
    forbid(monkeypatch, sensor.nodes[1])
    says("permissions", "problem", "(/dev/video0) to mend:", "usermod -aG video")


def test_doctor_passes_on_a_daemons_own_trouble_with_its_cure(mipi):
    status = {"source": {"name": "mipi", "state": "GenX320 10-003c is in use; close that program"}}
    assert checks.check_sensor("camera", [], status) == checks.Finding(
        "problem", "mipi: GenX320 10-003c is in use", "close that program"
    )


def test_doctor_checks_every_node_for_the_services_user(mipi, monkeypatch):
    monkeypatch.setattr(layout, "DAEMON_USER", "nobody")
    sensor = mipi.attach("kria", "imx636")
    for node in sensor.nodes:
        node.chmod(0o666)
    assert [each.level for each in checks.check_sensor_permissions(attached_sensors(), True)] == [
        "ok"
    ]
    sensor.nodes[3].chmod(0o660)
    (problem,) = checks.check_sensor_permissions(attached_sensors(), True)
    assert (problem.level, str(sensor.nodes[3]) in problem.text) == ("problem", True)
