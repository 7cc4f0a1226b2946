import json
import signal

import numpy as np
import pytest

import asapd
from asap_client._protocol import ask, encode_calibration
from asapd.commands import main
from asapd.formats.calibration import load_calibration
from support.cameras import without_network
from support.processes import ASAPD, wait_until
from support.recordings import SIZE, assert_same_events, gaps_in, random_events, read_whole
from support.whole_camera import assert_same_streams, read_with_dv, write_davis

CALIBRATION = {
    "image_width": SIZE[0],
    "image_height": SIZE[1],
    "camera_matrix": [250.1, 0, 170.2, 0, 251.3, 130.4, 0, 0, 1],
    "distortion_coefficients": [-0.1, 0.01, 1e-4, 2e-4, 0],
}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "flight"


def record(processes, folder, *flags, prefix=()):
    return processes.start([*prefix, *ASAPD, "record", folder, "--split", 0.1, *flags])


def parts_of(folder):
    return sorted(folder.glob("part-*"))


def test_nothing_is_lost_or_doubled_at_a_boundary(processes, tmp_path, folder):
    events = random_events(100_000)
    original = write_davis(tmp_path / "in.aedat4", events, np.zeros(SIZE[::-1], "u1"), 30_000)
    processes.daemon(original, "--speed", "max")
    recorder = record(processes, folder)
    assert recorder.wait() == 0, recorder.log
    whole = read_whole(folder)
    assert_same_streams(whole, read_whole(original))
    assert not gaps_in(whole.chunks)
    by_dv = [read_with_dv(path)["events"] for path in parts_of(folder)]
    assert_same_events(np.concatenate(by_dv), events)
    assert len(by_dv) == 10
    assert all(np.ptp(part["t"]) < 100_000 for part in by_dv)


def test_the_calibration_and_the_settings_come_back(processes, usb, tmp_path, folder, capsys):
    (file := tmp_path / "camera.json").write_text(json.dumps(CALIBRATION))
    usb.plug("davis346")
    daemon = processes.daemon("--calibration", file, "--set", "exposure=0.004", prefix=usb.prefix)
    recorder = record(processes, folder)
    wait_until(lambda: len(parts_of(folder)) > 1)
    settings = ask([daemon.socket], {"type": "get"})["settings"]
    assert settings["exposure"] == pytest.approx(0.004)
    recorder.kill()
    daemon.kill()

    expected = encode_calibration(load_calibration(file))
    daemon = processes.daemon(folder, "--wait-for", 2)
    assert ask([daemon.socket], {"type": "get"})["settings"] == settings
    with daemon.connect() as live, asapd.replay(parts_of(folder)[0]) as replayed:
        assert encode_calibration(live.calibration) == expected
        assert encode_calibration(replayed.calibration) == expected


def test_a_folder_reads_while_it_is_written_and_after_a_kill_and_a_restart(processes, folder):
    processes.daemon("synthetic:rate=1e4")
    recorder = record(processes, folder)
    wait_until(lambda: len(parts_of(folder)) > 2)
    whole = read_whole(folder)
    assert not gaps_in(whole.chunks)
    assert set(np.diff(whole.events["t"])) == {100}
    recorder.kill()
    before = len(read_whole(folder).events)
    assert record(processes, folder, "--duration", 0.2).wait() == 0
    assert gaps_in(read_whole(folder).chunks) == [before]


@pytest.mark.parametrize("floor", [0, 1])
def test_a_disk_that_fills_costs_only_the_oldest_parts(processes, folder, floor):
    # Halfway, another program takes all that is left of the disk.
    script = """
        disk=$1 folder=$2; shift 2
        mount -t tmpfs -o size=3m none "$disk" && cd "$disk" || exit 9
        "$@" & until [ -e part-000008.aedat4 ] || ! kill -0 $!; do sleep 0.01; done
        cat /dev/zero >ballast; wait $!; status=$?
        cp -a . "$folder"; exit $status
    """
    (disk := processes.folder / "disk").mkdir()
    processes.daemon("synthetic:rate=3e5,duration=2", "--wait-for", 1)
    prefix = [*without_network(as_root=True), "--mount", "sh", "-c", script, "sh", disk, folder]
    recorder = record(processes, ".", "--keep", 100, "--min-free", floor, prefix=prefix)
    assert recorder.wait() == 0, recorder.log
    assert "made room" in recorder.log
    whole = read_whole(folder)
    assert (whole.events["t"][-1], gaps_in(whole.chunks)) == (1_999_996, [])
    assert np.diff(whole.events["t"]).max() == 4


@pytest.mark.parametrize("flags", [["out.aedat4"], ["old.aedat4", "--overwrite"]])
def test_a_recorder_that_is_killed_before_its_header_leaves_no_file(processes, tmp_path, flags):
    (tmp_path / "old.aedat4").write_text("a flight")
    daemon = processes.daemon(f"dv:{processes.folder}/absent")
    recorder = processes.start([*ASAPD, "record", *flags], cwd=tmp_path)
    wait_until(lambda: daemon.client("asapd record"))
    recorder.signal(signal.SIGKILL)
    recorder.wait()
    assert [path.name for path in tmp_path.iterdir()] == ["old.aedat4"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("a.aedat4 --keep 5", "give --split too"),
        ("a --split 1 --overwrite", "leave out --overwrite"),
        ("a.aedat4 --split 1", "writes to a folder"),
        ("a", "for a folder of parts, give --split"),
        ("no/a --split 1", "No such file"),
    ],
)
def test_flags_that_do_not_fit_are_refused(tmp_path, monkeypatch, capfd, flags, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("asapd.commands.record.never_wait_for_output", lambda: None)
    assert main(["record", *flags.split(), "--socket", "absent.sock"]) == 1
    assert words in capfd.readouterr().err
    assert not list(tmp_path.iterdir())
