"""A real daemon, driver and client, above each simulated camera."""

import time
from pathlib import Path

import pytest

import asapd
from asap_client import Budget
from asap_client._protocol import ask
from support.processes import PATIENCE, run_asapd, wait_until
from support.simulated_camera import change, streaming_daemon
from support.simulated_mipi import running

RATE = 20_000


def work_until(stream, is_reached, capacity=RATE / 20):
    """Returns the package that fulfils it."""
    deadline = time.monotonic() + PATIENCE
    while not is_reached(package := stream.receive(PATIENCE)):
        assert time.monotonic() < deadline, f"it stayed at step {package.threshold_step}"
        stream.report(seconds := len(package.events) / capacity)
        time.sleep(seconds)
    return package


def rise_and_return(daemon, read_sensor):
    """Returns what the sensor had at the last step."""
    users, before = change(daemon), read_sensor()
    assert users["auto_threshold"] is True
    with daemon.connect(
        Budget(0.02), trace=(trace := Path(daemon.socket).parent / "trace")
    ) as stream:
        work_until(stream, lambda package: package.threshold_step == 8)
        assert change(daemon) == users
        saved = ask([daemon.socket], {"type": "document"}, PATIENCE)["document"]["camera"]
        assert saved.items() <= {k: "none" if v is None else v for k, v in users.items()}.items()
        work_until(stream, lambda _: daemon.status()["source"]["threshold_step"] == 8)
        raised = read_sensor()
        work_until(stream, lambda package: package.threshold_step == 0, capacity=1e9)
    wait_until(lambda: read_sensor() == before, "the user's values")
    with asapd.replay(trace) as rerun:
        assert max(package.threshold_step for package in rerun) == 8
    return raised


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("davis346", {0x50B: 7 << 12 | 255 << 4 | 0xF, 0x50C: 0 << 12 | 64 << 4 | 0xF}),
        ("dvxplorer", {0x51C: 17 - 9, 0x51E: 0}),
        ("evk4", {0x1010: 0x11A10060 + 128, 0x1018: 0x11A10060 + 128}),
    ],
)
def test_a_usb_cameras_thresholds_rise_and_return(processes, usb, model, expected):
    camera = usb.plug(model, rate=RATE)
    daemon = streaming_daemon(processes, usb, "--set", "auto_threshold=true")
    low_bits = 0xFF if model == "evk4" else 0xFFFF

    def read():
        return {address: camera.state.registers[address] & low_bits for address in expected}

    assert rise_and_return(daemon, read) == {k: v & low_bits for k, v in expected.items()}


@pytest.mark.parametrize(("model", "expected"), [("genx320", [49, 50]), ("imx636", [233, 198])])
def test_a_mipi_sensors_thresholds_rise_and_return(processes, mipi_for_commands, model, expected):
    sensor = mipi_for_commands.attach("pi", model)
    (file := processes.folder / "robot.toml").write_text("[camera]\nauto_threshold = true\n")
    biases = [sensor.control(f"bias_diff_{name}") for name in ("on", "off")]
    with running(sensor, count=40):
        daemon = streaming_daemon(processes, mipi_for_commands, "mipi", "--config", file)
        assert rise_and_return(daemon, lambda: [each.value for each in biases]) == expected


def test_a_camera_that_answers_the_wrong_way_is_reported_until_it_is_started_again(processes, usb):
    camera = usb.plug("dvxplorer", rate=RATE)
    camera.state.response = -1
    daemon = streaming_daemon(processes, usb)
    assert daemon.status()["source"]["threshold_step"] is None
    change(daemon, auto_threshold=True)
    with daemon.connect(Budget(0.02)) as stream:
        work_until(stream, lambda _: daemon.status()["source"]["warnings"])
    shown = " ".join(run_asapd("status", "--socket", daemon.socket).stdout.split())
    assert "thresholds at step 0" in shown
    assert "did not lower the event rate" in shown
    assert camera.state.registers[0x51C] == 0  # from 9 on, it counts from 0 again
    change(daemon, auto_threshold=True)
    assert not daemon.status()["source"]["warnings"]


def test_a_camera_that_refuses_a_step_gets_the_users_values_once_it_answers(processes, usb):
    camera = usb.plug("dvxplorer", rate=RATE)
    daemon = streaming_daemon(processes, usb, "--set", "auto_threshold=true")
    with daemon.connect(Budget(0.02)) as stream:
        work_until(stream, lambda package: package.threshold_step)
        camera.state.is_deaf = True
        work_until(stream, lambda _: daemon.status()["source"]["warnings"], capacity=1e9)
        assert "does not answer on USB" in daemon.status()["source"]["warnings"][0]
        camera.state.is_deaf = False
        work_until(stream, lambda package: package.threshold_step == 0)
