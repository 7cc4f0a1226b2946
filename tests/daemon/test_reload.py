import os
import re
import signal
import subprocess
import sys
import textwrap

import pytest

import asap_client
from asap_client._protocol import ask
from asapd.host.layout import shipped
from support.processes import PATIENCE, error_line, run_asapd, wait_until
from support.witness import SOURCE, witnessed

CALIBRATION = """
image_width: {}
image_height: 260
camera_matrix: {{rows: 3, cols: 3, data: [250, 0, 173, 0, 250, 130, 0, 0, 1]}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}}
"""

# The physical camera is the only stand-in. It is there while the file `plugged` exists.
WITH_A_CAMERA = """
    from asapd.commands import main
    from asapd.sources.catalogue import DEVICES
    from asapd.sources.live.device import Control, Device, DeviceError
    class Camera(Device):
        name, resolution = "stand-in", (64, 48)
        def __init__(self):
            if not os.path.exists("plugged"):
                raise DeviceError("no camera")
            self.values = {"exposure": 1, "frame_rate": 1}
        def read(self): return None
        def set(self, name, value):
            if value > 100: raise ValueError("too high")
            self.values[name] = value
        def controls(self):
            return {
                name: Control(lambda n=name: self.values[n], lambda v, n=name: self.set(n, v))
                for name in self.values
            }
    DEVICES["camera"] = lambda serial, tick: Camera
    main(["run", "--config", "robot.toml"])
"""


class Service:
    def __init__(self, processes):
        self.processes = processes
        self.file = processes.folder / "robot.toml"

    def start(self, text, *flags):
        self.file.write_text(f'source = "synthetic"\n{text}')
        self.daemon = self.processes.daemon("--config", self.file, *flags)
        return self.daemon

    def start_with_camera(self, text):
        self.file.write_text(text)
        self.daemon = self.processes.script(WITH_A_CAMERA, cwd=self.processes.folder)
        self.daemon.wait_for_log("serving ")

    def reload(self, text, source="synthetic"):
        """Returns what the daemon logs of it."""

        def outcomes():
            return [line for line in self.daemon.log.splitlines() if " reload" in line]

        before = len(outcomes())
        self.file.write_text(f'source = "{source}"\n{textwrap.dedent(text)}')
        self.daemon.signal(signal.SIGHUP)
        return wait_until(lambda: outcomes()[before:], "the reload")[0]

    def settings(self):
        values = ask([self.processes.socket], {"type": "get"}, PATIENCE)["settings"]
        return {name: value for name, value in values.items() if value is not None}


@pytest.fixture
def service(processes):
    return Service(processes)


def polarities(stream):
    return set(stream.receive(PATIENCE).events["p"].tolist())


def test_filters_come_and_go_for_a_client_that_stays_connected(service):
    with service.start("").connect(asap_client.FixedSize(500)) as stream:
        assert polarities(stream) == {0, 1}
        assert service.reload("filters.polarity = 'on'") == f"asapd: reloaded {service.file}"
        assert any(set(package.events["p"].tolist()) == {1} for package in stream)
        service.reload("")
        assert any(0 in package.events["p"] for package in stream)


def test_flags_still_override_the_file_but_asapd_set_does_not(service, processes):
    service.start("", "--set", "polarity=off")
    ask([processes.socket], {"type": "set", "settings": {"background": 0.01}}, PATIENCE)
    service.reload("[filters]\npolarity = 'on'\nrefractory = 0.001")
    assert service.settings() == {"polarity": "off", "refractory": 0.001}


def test_a_reload_names_the_live_changes_that_it_replaces_and_only_those(service, processes):
    def reload():
        return run_asapd("reload", "--socket", processes.socket).stderr

    (service.file.parent / "plugged").touch()
    service.start_with_camera("camera.exposure = 5\nfilters.polarity = 'on'")
    service.daemon.wait_for_log("streaming from")
    changes = {"exposure": 6, "frame_rate": 7, "polarity": None, "roi": [0, 0, 9, 9]}
    ask([processes.socket], {"type": "set", "settings": changes | {"refractory": 0.5}}, PATIENCE)
    service.file.write_text("tik = 1")
    assert "replaced" not in reload()
    service.file.write_text("camera.exposure = 5\n[filters]\npolarity = 'on'\nrefractory = 0.5")
    lost = "camera.exposure=6 filters.roi=0,0,9,9 filters.polarity=none"
    assert (
        reload() == f"asapd: warning: the file has replaced these values from `asapd set`: {lost}\n"
    )
    service.daemon.wait_for_log("'camera.exposure': 6")
    assert service.settings()["frame_rate"] == 7
    assert reload() == ""


def test_a_bad_reload_changes_nothing_at_all(service):
    daemon = service.start("filters.polarity = 'on'")
    (service.file.parent / "other.yaml").write_text(CALIBRATION.format(640))
    good = "limits.clients = 1\nfilters.polarity = 'off'\n"
    for mistake, cause in [
        ("tik = 1", "did you mean tick?"),
        ("tick = [", "not valid TOML"),
        ("filters.roi = [0, 0, 999, 9]", f"{service.file}: roi: 999×9"),
        ("calibration = 'other.yaml'", "is for a 640×260 camera"),
    ]:
        outcome = service.reload(good + mistake)
        assert "the running settings are kept" in outcome
        assert cause in outcome
        assert service.settings() == {"polarity": "on"}
    with daemon.connect(), daemon.connect() as second:
        assert polarities(second) == {1}


def test_limits_and_calibration_hold_for_the_next_client(service):
    daemon = service.start("")
    (service.file.parent / "lens.yaml").write_text(CALIBRATION.format(346))
    service.reload("calibration = 'lens.yaml'\nlimits.clients = 1")
    with daemon.connect() as stream:
        assert stream.calibration.resolution == (346, 260)
        with pytest.raises(asap_client.RefusedError, match="limit of 1"):
            daemon.connect()


def test_keys_that_need_a_restart_are_named_until_they_are_put_back(service):
    daemon = service.start("")
    for _ in range(2):
        outcome = service.reload("tick = 0.01\nrate.window = 0.01\nfilters.polarity = 'on'")
        assert outcome.endswith("a restart is needed for tick, rate.window")
    assert (daemon.status()["daemon"]["tick"], service.settings()) == (0.0005, {"polarity": "on"})
    assert "restart" not in service.reload("")


def test_camera_settings_change_whether_or_not_the_camera_is_there(service):
    service.start_with_camera("camera.exposure = 5")
    assert "reloaded" in service.reload("[camera]\nexposure = 6\nframe_rate = 7", "camera")
    (service.file.parent / "plugged").touch()
    service.daemon.wait_for_log("streaming from")
    assert service.settings() == {"exposure": 6, "frame_rate": 7}

    too_high = "filters.polarity = 'on'\n[camera]\nexposure = 8\nframe_rate = 999"
    assert "frame_rate: too high" in service.reload(too_high, "camera")
    assert service.settings() == {"exposure": 6, "frame_rate": 7}

    assert service.reload("camera.exposure = 9", "camera").endswith("needed for camera.frame_rate")
    assert service.settings() == {"exposure": 9, "frame_rate": 7}


def test_the_units_reload_command_waits_for_the_outcome_and_fails_on_a_bad_file(service):
    def reload(text):
        service.file.write_text(f'source = "synthetic"\n{text}')
        words = re.search(r"(?m)^ExecReload=\S+ (.*)", shipped("asapd@.service"))[1]
        command = [sys.executable, *words.replace("%i", "left").split()]
        env = {**os.environ, "ASAP_SOCKET": service.processes.socket}
        return subprocess.run(command, env=env, capture_output=True, text=True)

    service.start("")
    result = reload("filters.polarity = 'on'\ntick = 0.01")
    assert service.settings() == {"polarity": "on"}
    assert (result.returncode, result.stdout) == (0, f"reloaded {service.file}\n")
    assert result.stderr == "asapd: warning: a restart is needed for tick\n"

    assert "did you mean polarity?" in error_line(reload("filters.polarty = 'off'"))
    assert service.settings() == {"polarity": "on"}


def test_a_reload_that_fails_costs_a_client_nothing(processes):
    (file := processes.folder / "robot.toml").touch()
    daemon = processes.daemon(SOURCE, "--config", file)
    with witnessed(daemon.socket):
        for text in (b"\xff", b"a = " + b"[" * 2000):
            file.write_bytes(text)
            assert "are kept" in error_line(run_asapd("reload", "--socket", daemon.socket))


def test_without_a_file_there_is_nothing_to_reload(processes):
    processes.daemon("synthetic")
    assert "without --config" in error_line(run_asapd("reload", "--socket", processes.socket))


def test_without_a_file_a_hang_up_ends_the_daemon(processes):
    def as_in_a_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    daemon = processes.daemon("synthetic", preexec_fn=as_in_a_terminal)
    daemon.signal(signal.SIGHUP)
    assert daemon.wait() == -signal.SIGHUP
