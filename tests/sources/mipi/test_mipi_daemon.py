"""Real daemons and clients, and Debian's own tools, above the simulated drivers."""

import shutil
import subprocess

import pytest

from asap_client import FixedTime
from support.events import all_events
from support.processes import PATIENCE, wait_until
from support.simulated_camera import change, receive_events, streaming_daemon, wait_for_state
from support.simulated_mipi import PERIOD, frame, running


def until_gap(stream):
    wait_until(lambda: stream.receive(PATIENCE).after_gap, "a gap")


@pytest.mark.parametrize(
    ("board", "model", "source"), [("pi", "genx320", []), ("kria", "imx636", ["mipi"])]
)
def test_a_client_gets_the_sensors_events_with_their_true_times(
    processes, mipi_for_commands, board, model, source
):
    sensor = mipi_for_commands.attach(board, model)
    with running(sensor):
        daemon = streaming_daemon(processes, mipi_for_commands, *source, "--set", "bias_refr=5")
        with daemon.connect(FixedTime(0.005)) as stream:
            events = all_events(receive_events(stream, 200)).tolist()
            origin = stream.host_time(events[-1][0]) - events[-1][0] / 1e6
        settings = change(daemon, crop=[10, 20, 30, 40])
    numbers = {t // PERIOD for t, *_ in events}
    assert set(events) <= {event for each in numbers for event in frame(sensor, each, 5)[0]}
    assert origin == pytest.approx(sensor.state.started / 1e6, abs=0.001)
    assert (settings["bias_refr"], sensor.state.crop[:]) == (5, [10, 20, 30, 40])
    assert daemon.status()["source"]["serial"] == "10-003c"


def test_a_sensor_that_is_silent_gone_or_busy_is_reported_and_opened_again(
    processes, mipi_for_commands
):
    sensor = mipi_for_commands.attach("pi", "genx320")
    with running(sensor) as scene:
        daemon = streaming_daemon(processes, mipi_for_commands, "mipi", "--set", "max_rate=1e6")
        with daemon.connect(FixedTime(0.005)) as stream:
            stream.receive(PATIENCE)
            scene.is_silent = True
            daemon.wait_for_log("GenX320 10-003c has sent nothing for 2 s")
            scene.is_silent = False
            wait_for_state(daemon, "streaming")
            until_gap(stream)

        sensor.state.is_gone = True
        daemon.wait_for_log("GenX320 10-003c has gone")
        sensor.state.is_gone = False
        wait_for_state(daemon, "streaming")
        assert sensor.state.starts >= 3
        assert sensor.state.rate_in_sensor == 1e6

        other_socket = processes.folder / "other.sock"
        other = processes.daemon("mipi", "--socket", other_socket, prefix=mipi_for_commands.prefix)
        other.wait_for_log("is in use by another program")
        daemon.kill()
        other.wait_for_log("streaming from GenX320 10-003c")


def test_two_make_a_pair_and_are_opened_again_together(processes, mipi_for_commands):
    names = ("mipi:/dev/media0", "camera:11-003c")
    sensors = [mipi_for_commands.attach("pi", "genx320") for _ in names]

    def is_synchronised():
        return daemon.status()["source"]["pair"]["synchronised"]

    with running(*sensors, clock=sensors[0]):
        daemon = streaming_daemon(processes, mipi_for_commands, *names)
        wait_until(is_synchronised, "one clock")
        sensors[0].state.is_gone = True
        daemon.wait_for_log("so the pair is opened again")
        sensors[0].state.is_gone = False
        wait_until(is_synchronised, "one clock again")
        with daemon.connect(socket=processes.folder / "right.sock") as stream:
            assert receive_events(stream, 1)
    assert [each.control("sync_mode").value for each in sensors] == [1, 2]
    assert all(each.state.starts > 1 for each in sensors)


@pytest.mark.skipif(not shutil.which("media-ctl"), reason="needs v4l-utils")
class TestDebiansTools:
    """They share no code with asapd, so they check the simulation's structs and numbers."""

    @pytest.fixture
    def run(self, mipi_for_commands):
        def run(*words):
            command = [*mipi_for_commands.prefix, *words]
            result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
            assert result.returncode == 0, result.stdout + result.stderr
            return result.stdout

        return run

    def test_they_set_up_a_raspberry_pi_and_capture(self, processes, mipi_for_commands, run):
        sensor = mipi_for_commands.attach("pi", "imx636")
        run("media-ctl", "-d", sensor.media, "--links", '"csi2":4 -> "rp1-cfe-csi2_ch0":0 [1]')
        for pad in ('"imx636 10-003c":0', '"csi2":4'):
            run("media-ctl", "-d", sensor.media, "--set-v4l2", f"{pad} [fmt:Y8_1X8/4096x391]")
        run("v4l2-ctl", "-d", sensor.subdevice, "--set-ctrl", "enable_end_of_frame_marker=3")
        capture = ["--stream-mmap", "--stream-count=1", f"--stream-to={processes.folder}/frame"]
        video = ["v4l2-ctl", "-d", sensor.video]
        run(*video, "--set-fmt-video=width=4096,height=391,pixelformat=GREY")
        with running(sensor):
            run(*video, *capture)
        data = (processes.folder / "frame").read_bytes()
        assert len(data) == 1_601_536
        assert data.startswith(frame(sensor, 0, 5)[1] + bytes.fromhex("19e0" * 4))

    @pytest.mark.parametrize("board", ["kria", "rb3"])
    def test_they_capture_from_what_asapd_has_set_up(
        self, processes, mipi_for_commands, run, board
    ):
        sensor = mipi_for_commands.attach(board, "imx636")
        with running(sensor):
            daemon = streaming_daemon(processes, mipi_for_commands, "mipi", "--set", "bias_fo=7")
            change(daemon, crop=[10, 20, 30, 40])
            assert run("v4l2-ctl", "-d", sensor.subdevice, "-C", "bias_fo") == "bias_fo: 87\n"
        daemon.kill()
        listing = run("media-ctl", "-d", sensor.media, "-p")
        with running(sensor):
            capture = ["--stream-mmap", "--stream-count=1", f"--stream-to={processes.folder}/frame"]
            run("v4l2-ctl", "-d", sensor.video, *capture)
        assert "crop:(10,20)/30x40" in listing
        assert listing.count("/4096x391") == 7
        assert f"device node name {sensor.video}" in listing
        assert (processes.folder / "frame").read_bytes().startswith(frame(sensor, 0, 5)[1])
