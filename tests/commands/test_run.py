import numpy as np
import psutil
import pytest

import asap_client
from asapd.commands import COMMANDS
from support.events import make_events
from support.processes import error_line, run_asapd, spawn_asapd, wait_until
from support.recordings import write_aedat4


def test_version_and_help():
    assert spawn_asapd("--version").stdout == f"asapd {asap_client.__version__}\n"
    assert all(name in run_asapd("--help").stdout for name in ("demo", "run", "status"))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    assert run_asapd(command, "--help").stdout.startswith(f"usage: asapd {command}")


@pytest.mark.parametrize(
    "command", ["run", "simulate", pytest.param("demo", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no such file"), (b"", "empty"), (b"\x89PNG\r\n\x1a\n" + bytes(99), "not a")],
)
def test_a_bad_file_gets_one_line_that_names_it(tmp_path, monkeypatch, command, content, cause):
    monkeypatch.setenv("ASAP_SOCKET", str(tmp_path / "s"))
    path = tmp_path / "take 1.aedat4"
    if content is not None:
        path.write_bytes(content)
    line = error_line(run_asapd(command, path))
    assert str(path) in line
    assert cause in line.lower()
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("synthetic --tick 0", "--tick"),
        ("synthetic --speed fast", "--speed"),
        ("synthetic --wait-for 65", "limit of 64"),
        ("synthetic --set roi=0,0,999,9", "does not fit"),
        ("synthetic --set exposure=0.1", "no setting 'exposure'"),
        ("synthetic:rate=-1", "rate is a number"),
        ("synthetic:speed=1", "no option 'speed'"),
        ("synthetic:profile=saw", "one of steady"),
        ("dv://nowhere", "dv://HOST:PORT"),
        ("dv:/no/such.sock --loop", "are for recordings"),
    ],
)
def test_a_bad_flag_gets_one_line(tmp_path, arguments, cause):
    assert cause in error_line(run_asapd("run", *arguments.split(), "--socket", tmp_path / "s"))


def test_a_core_that_is_not_there_gets_one_line(tmp_path):
    result = spawn_asapd("run", "synthetic", "--core", 9999, "--socket", tmp_path / "s")
    assert "core 9999" in error_line(result)


def test_a_file_in_the_sockets_place_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "not a socket" in error_line(
        run_asapd("run", "synthetic", "--socket", tmp_path / "notes")
    )
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize("command", ["status", "get", "set polarity=on"])
def test_no_daemon_gets_one_line(tmp_path, command):
    assert "no daemon at" in error_line(run_asapd(*command.split(), "--socket", tmp_path / "s"))


def test_the_decoder_ends_with_a_killed_daemon(processes, tmp_path):
    write_aedat4(tmp_path / "a.aedat4", make_events(range(1000)))
    daemon = processes.daemon(tmp_path / "a.aedat4", "--loop", "--wait-for", 1)
    (decoder,) = psutil.Process(daemon.pid).children()
    daemon.kill()

    def has_ended():
        try:
            return decoder.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended)


def test_a_killed_decoder_is_an_error_and_not_the_end_of_the_recording(processes, tmp_path):
    write_aedat4(tmp_path / "a.aedat4", make_events(range(1000)))
    daemon = processes.daemon(tmp_path / "a.aedat4", "--loop")
    with daemon.connect() as stream:
        psutil.Process(daemon.pid).children()[0].kill()
        with pytest.raises(asap_client.DaemonLostError):
            list(stream)
    assert daemon.wait() == 1
    daemon.wait_for_log("its decoder died")


def test_the_calibration_reaches_clients_and_must_fit_the_sensor(processes, tmp_path):
    path = tmp_path / "camera.yaml"
    text = """\
image_width: 346
image_height: 260
camera_matrix: {rows: 3, cols: 3, data: [250, 0, 170.5, 0, 251, 130, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.3, 0.1, 0, 0, 0]}
"""
    path.write_text(text.replace("346", "640"))
    result = run_asapd("run", "synthetic", "--calibration", path, "--socket", processes.socket)
    assert "is for a 640×260 camera" in error_line(result)

    path.write_text(text)
    with processes.daemon("synthetic", "--calibration", path).connect() as stream:
        calibration = stream.calibration
    assert np.array_equal(calibration.camera_matrix, [[250, 0, 170.5], [0, 251, 130], [0, 0, 1]])
    assert (calibration.resolution, calibration.distortion[0]) == ((346, 260), -0.3)
