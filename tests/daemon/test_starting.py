"""A recording that does not state its sensor's size, at the daemon's start."""

import gzip
import signal

import pytest

from daemon.test_systemd import Manager
from formats.calibration.test_layouts import CAMERA, LINE
from support.processes import ASAPD, error_line, run_asapd


@pytest.fixture
def serve(processes, tmp_path):
    def serve(calibration):
        (tmp_path / "a.csv").write_text("t_us,x,y,p\n1,300,200,1\n2,6,6,0\n")
        (tmp_path / "lens").write_text(calibration)
        return [tmp_path / "a.csv", "--calibration", tmp_path / "lens", "--wait-for", "1"]

    return serve


@pytest.mark.parametrize(("text", "size"), [(CAMERA, (346, 260)), (LINE, (301, 201))])
def test_the_size_is_the_calibrations_if_that_has_one(processes, serve, text, size):
    with processes.daemon(*serve(text)).connect() as stream:
        assert stream.resolution == stream.calibration.resolution == size
        assert [x for package in stream for x in package.events["x"]] == [300, 6]


def test_a_calibration_that_the_events_do_not_fit_is_refused(processes, serve):
    arguments = serve(CAMERA.replace("346, 260", "240, 180"))
    result = run_asapd("run", *arguments, "--socket", processes.socket)
    assert "calibration is for 240x180" in error_line(result)


def test_a_long_first_pass_shows_progress_and_asks_systemd_for_time(processes, tmp_path):
    rows = "t x y p\n" + "".join(f"{t} {t % 99} {t % 77} {t % 2}\n" for t in range(1, 2000))
    (tmp_path / "long").write_bytes(gzip.compress(rows.encode() * 100) * 300)
    manager = Manager(str(processes.folder / "notify"))
    with manager.socket:
        daemon = processes.start([*ASAPD, "run", tmp_path / "long"], env=manager.env)
        daemon.wait_for_log("to find the sensor's size, which --resolution skips: ")
        manager.expect("EXTEND_TIMEOUT_USEC=")
        daemon.signal(signal.SIGTERM)
        assert daemon.wait() == 0
