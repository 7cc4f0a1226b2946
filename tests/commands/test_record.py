import contextlib
import math
import re
import signal

import dv_processing as dv
import numpy as np
import pytest

from asap_client import IMU_DTYPE, FixedSize, Frame
from asap_client._protocol import OTHER_STREAMS
from asapd.apps.recorder.output import Output
from asapd.base.errors import UserError
from asapd.formats.aedat.aedat4_writer import Camera, frame_packet, record_packets
from support.cameras import without_network
from support.events import make_events
from support.processes import ASAPD, error_line, run_asapd, wait_until
from support.recordings import (
    SIZE,
    assert_same_events,
    random_events,
    read_whole,
    warnings_in,
    write_aedat4,
)
from support.whole_camera import assert_same_streams, read_with_dv, write_davis
from support.witness import SOURCE, witnessed

IMAGE = np.random.default_rng(0).integers(0, 255, SIZE[::-1]).astype("u1")

# The real command, on a disk that takes nothing until a line comes on standard input.
ON_A_STUCK_DISK = """
    import threading
    from asapd.commands import main
    is_free, write = threading.Event(), os.pwrite
    threading.Thread(target=lambda: (input(), is_free.set()), daemon=True).start()
    os.pwrite = lambda *arguments: is_free.wait() and write(*arguments)
    sys.exit(main(["record", *sys.argv[1:]]))
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.aedat4"


def start_recorder(processes, path, *flags, prefix=()):
    return processes.start([*prefix, *ASAPD, "record", path, *flags])


def events_in(path):
    with contextlib.suppress(UserError):  # it has no header yet
        return len(read_whole(path).events)
    return 0


def events_reported(recorder):
    held, lost = (
        re.search(rf"{words} ([\d,]+) events", recorder.log) for words in (" has", "lost:")
    )
    return [int(found[1].replace(",", "")) if found else 0 for found in (held, lost)]


def assert_records_faithfully(processes, original, path, *flags):
    daemon = processes.daemon(original, "--wait-for", 1, *flags)
    recorder = start_recorder(processes, path)
    assert (recorder.wait(), daemon.wait()) == (0, 0), recorder.log
    assert_same_streams(read_whole(path), read_whole(original))
    return recorder


def test_every_stream_opens_in_dv_processing_and_replays_the_same(processes, tmp_path, path):
    original = write_davis(tmp_path / "in.aedat4", random_events(30_000), IMAGE)
    recorder = assert_records_faithfully(processes, original, path)
    assert "warning" not in recorder.log
    assert "30,000 events, 6 frames, 6 IMU samples, 6 triggers" in recorder.log
    np.testing.assert_equal(read_with_dv(path), read_with_dv(original))

    daemon = processes.daemon(path, "--speed", "max")
    expected = read_whole(original)
    with daemon.connect(FixedSize(5000), streams=OTHER_STREAMS) as stream:
        packages = list(stream)
    for name in ("events", "imu", "triggers"):
        replayed = np.concatenate([getattr(package, name) for package in packages])
        np.testing.assert_array_equal(replayed, getattr(expected, name))
    frames = [frame for package in packages for frame in package.frames]
    assert [frame.t for frame in frames] == [frame.t for frame in expected.frames]


@pytest.mark.parametrize("name", ["davis346_emlb.aedat4", "dvxplorer_lite_tonic.aedat4"])
def test_a_real_camera_s_streams_are_unchanged(processes, real_recordings, path, name):
    assert_records_faithfully(processes, real_recordings / name, path, "--speed", "max")
    np.testing.assert_equal(read_with_dv(path), read_with_dv(real_recordings / name))
    files = (dv.io.MonoCameraRecording(str(file)) for file in (path, real_recordings / name))
    assert len({file.getCameraName() for file in files}) == 1


def test_timestamps_that_step_back_are_kept_and_told_of(processes, tmp_path, path):
    # dv-processing refuses to write such a file.
    original = Output(tmp_path / "reset.aedat4", overwrite=False)
    original.begin(Camera("c", SIZE, ("events", "frames", "imu")))
    for start in (5_000_000, 0):
        imu = np.zeros(5, IMU_DTYPE)
        imu["t"] = range(start, start + 50_000, 10_000)
        events = make_events(range(start, start + 50_000, 50))
        frame = frame_packet(Frame(start + 100, 0.001, IMAGE))
        for packet in (frame, *record_packets("imu", imu), *record_packets("events", events)):
            original.write(packet)
    original.close()
    recorder = assert_records_faithfully(processes, original.path, path)
    assert "timestamps stepped back" in recorder.log
    assert read_with_dv(path)["events"]["t"][998:1002].tolist() == [5_049_900, 5_049_950, 0, 50]


def test_it_says_that_trigger_channels_are_not_kept(processes, tmp_path, path):
    words = np.array([0x8000, 0x6001, 0xA101, 0x6002, 0x0001, 0x2001], "<u2")  # channel 1 rises
    header = b"% evt 3.0\n% format EVT3;height=720;width=1280\n% end\n"
    (tmp_path / "in.raw").write_bytes(header + words.tobytes())
    processes.daemon(tmp_path / "in.raw", "--wait-for", 1)
    recorder = start_recorder(processes, path)
    assert recorder.wait() == 0
    assert "AEDAT4 has no trigger channels" in recorder.log
    assert read_whole(path).triggers.tolist() == [(1, 1, 0)]


def test_a_quiet_scene_s_events_are_in_the_file_when_it_is_killed(processes, tmp_path, path):
    events = make_events([1000, 1001, 1002, 10**9])
    processes.daemon(write_aedat4(tmp_path / "in.aedat4", events), "--wait-for", 1)
    recorder = start_recorder(processes, path)
    wait_until(lambda: events_in(path) == 3)
    recorder.kill()
    assert_same_events(read_with_dv(path)["events"], events[:3])


def test_a_busy_recording_that_is_killed_keeps_every_stream(processes, tmp_path, path):
    original = write_davis(tmp_path / "in.aedat4", random_events(30_000), IMAGE)
    processes.daemon(original, "--wait-for", 1, "--loop")
    recorder = start_recorder(processes, path)
    wait_until(lambda: events_in(path) > 60_000)
    recorder.kill()
    found = read_with_dv(path)
    for name, first_loop in read_with_dv(original).items():
        np.testing.assert_equal(found[name][: len(first_loop)], first_loop)
    assert_same_events(read_whole(path).events, found["events"])


def with_mounts(script, *arguments):
    return [*without_network(as_root=True), "--mount", "sh", "-c", script, "sh", *arguments]


def fill_a_small_disk(processes, path, *flags):
    """The folder of `path` is a disk of 2 MiB to the recorder. Returns it, once it has failed."""
    script = """
        folder=$1 disk=$2; shift 2
        mount -t tmpfs -o size=2m none "$disk" && cp -a "$folder"/. "$disk" && cd "$disk" || exit 9
        "$@"; status=$?
        stat -f -c %a*%S .; cp -a . "$folder"; exit $status
    """
    (disk := processes.folder / "disk").mkdir()
    processes.daemon("synthetic:rate=2e5")
    prefix = with_mounts(script, path.parent, disk)
    recorder = start_recorder(processes, path.name, "--buffer", 8, *flags, prefix=prefix)
    assert recorder.wait() == 1, recorder.log
    return recorder


@pytest.mark.parametrize(("flags", "mebibytes"), [(["--min-free", 1], 1), ([], 0.1)])
def test_it_closes_the_file_at_the_floor_of_free_space(processes, path, caplog, flags, mebibytes):
    recorder = fill_a_small_disk(processes, path, *flags)
    assert f"closed early: its disk is down to the {mebibytes} MiB" in recorder.log
    assert math.prod(map(int, recorder.read_line().split("*"))) >= mebibytes * 2**20
    assert events_reported(recorder)[0] == len(read_with_dv(path)["events"]) == events_in(path)
    assert path.read_bytes().count(b"FTAB") == 1  # the index
    assert not warnings_in(caplog)


def test_a_disk_below_its_floor_is_refused_at_once(processes, tmp_path, path):
    result = run_asapd("record", path, "--socket", processes.socket, "--min-free", 1e11)
    assert "100,000,000,000 MiB that must stay free" in error_line(result)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_a_readable_file_and_says_what_is_in_it(processes, path):
    recorder = fill_a_small_disk(processes, path, "--min-free", 0)
    assert "No space left on device; what is in it is readable" in recorder.log
    held, lost = events_reported(recorder)
    assert held == len(read_with_dv(path)["events"]) == len(read_whole(path).events)
    assert lost > 0


def test_a_stuck_disk_loses_nothing_while_there_is_memory(processes, path):
    # Three times what the ring holds; --speed max would wait for ever for a blocked receiver.
    daemon = processes.daemon("synthetic:rate=3e6,duration=1", "--speed", "max")
    recorder = processes.script(ON_A_STUCK_DISK, path)
    assert daemon.wait() == 0
    recorder.wait_for_log("behind; the rest waits in memory")
    recorder.tell()
    assert recorder.wait() == 0
    assert events_in(path) == 3_000_000


def test_what_a_full_buffer_loses_is_counted_exactly(processes, path):
    daemon = processes.daemon("synthetic:rate=3e6,duration=1", "--wait-for", 1)
    recorder = processes.script(ON_A_STUCK_DISK, path, "--buffer", 1)
    assert daemon.wait() == 0
    recorder.wait_for_log("the buffer is full")
    recorder.wait_for_log("lost so far")
    recorder.tell()
    assert recorder.wait() == 1
    held, lost = events_reported(recorder)
    assert (held, held + lost) == (events_in(path), 3_000_000)
    assert lost > 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_closes_the_file_with_all_that_had_come(processes, path, number):
    daemon = processes.daemon("synthetic:rate=1e4")
    default_signals = ["env", "--default-signal"]  # in case the tests run under nohup
    recorder = start_recorder(processes, path, prefix=default_signals)
    recorder.wait_for_log("recording events")
    delivered = wait_until(lambda: daemon.client("asapd record")["counts"]["delivered"])
    recorder.signal(number)
    assert recorder.wait() == 0
    assert events_reported(recorder)[0] == len(read_with_dv(path)["events"]) >= delivered


def test_it_goes_on_after_the_daemon_restarts_and_reports_the_gap(processes, path):
    daemon = processes.daemon("synthetic:rate=1e4")
    recorder = start_recorder(processes, path)
    wait_until(lambda: events_in(path))
    daemon.kill()
    recorder.wait_for_log("waiting for the next one")
    processes.daemon("synthetic:rate=1e4,duration=0.1", "--wait-for", 1)
    assert recorder.wait() == 1
    assert "1 gap in which the camera or the daemon was away" in recorder.log
    times = read_with_dv(path)["events"]["t"]
    assert times[-1000:].tolist() == list(range(0, 100_000, 100))
    assert len(times) > 1000


@pytest.mark.parametrize("damaged", [0, 2, 4], ids=["first", "middle", "last"])
def test_a_hole_in_the_played_file_is_a_loss(processes, tmp_path, path, damaged):
    parts = np.split(random_events(5000), 5)
    original = Output(tmp_path / "in.aedat4", overwrite=False)
    original.begin(Camera("c", SIZE, ("events",)))
    for number, part in enumerate(parts):
        (packet,) = record_packets("events", part)
        original.write(packet._replace(body=b"?" * 99) if number == damaged else packet)
    original.write_index()
    original.close()
    processes.daemon(original.path, "--wait-for", 1)
    recorder = start_recorder(processes, path)
    assert recorder.wait() == 1
    assert "lost: 1 gap in the source's data" in recorder.log
    del parts[damaged]
    assert_same_events(read_whole(path).events, np.concatenate(parts))


def test_another_kind_of_camera_ends_the_file_whole(processes, tmp_path, path):
    daemon = processes.daemon("synthetic:rate=1e4")
    recorder = start_recorder(processes, path)
    wait_until(lambda: events_in(path))
    daemon.kill()
    other = write_aedat4(tmp_path / "in.aedat4", random_events(size=(640, 480)), (640, 480))
    processes.daemon(other, "--loop")
    assert recorder.wait() == 1
    assert "another kind of camera" in recorder.log
    assert read_with_dv(path)["events"]["x"].max() < 346


def test_it_waits_for_an_absent_camera_and_tells_when_it_goes(processes, usb, path):
    processes.daemon(prefix=usb.prefix)
    recorder = start_recorder(processes, path)
    recorder.wait_for_log("warning: camera: ")
    camera = usb.plug("davis346", serial="00000042")
    wait_until(lambda: events_in(path))
    usb.unplug(camera)
    recorder.wait_for_log("lost so far: 1 gap")
    usb.plug("davis346", serial="00000043")
    recorder.wait_for_log("the file names camera 00000042, and goes on with 00000043")
    recorder.signal(signal.SIGTERM)
    assert recorder.wait() == 1
    assert read_with_dv(path)["imu"]
    assert dv.io.MonoCameraRecording(str(path)).getCameraName() == "DAVIS346_00000042"


def test_a_file_is_replaced_only_when_told_to_and_when_there_is_something_to_record(
    processes, path
):
    path.write_bytes(b"a flight")
    line = error_line(run_asapd("record", path, "--socket", processes.socket))
    assert "exists" in line
    assert "--overwrite" in line
    waiting = processes.daemon(f"dv:{processes.folder}/absent")
    recorder = start_recorder(processes, path, "--overwrite")
    wait_until(lambda: waiting.client("asapd record"))
    recorder.signal(signal.SIGTERM)
    assert recorder.wait() == 1
    assert "nothing was written" in recorder.log
    assert path.read_bytes() == b"a flight"

    waiting.kill()
    processes.daemon("synthetic:rate=1e4")
    path.chmod(0o640)
    (link := path.with_name("link.aedat4")).symlink_to(path)
    assert start_recorder(processes, link, "--overwrite", "--duration", 0.1).wait() == 0
    assert events_in(path) > 0
    assert (link.is_symlink(), path.stat().st_mode & 0o777) == (True, 0o640)
    assert sorted(path.parent.iterdir()) == [link, path]


BIND = 'mount --bind "$1" "$2" && shift 2 && exec "$@"'


def test_a_file_that_is_mounted_by_itself_is_replaced(processes, tmp_path, path):
    (outside := tmp_path / "outside.aedat4").write_bytes(bytes(2**20))
    path.touch()
    processes.daemon("synthetic:rate=1e4,duration=0.1", "--wait-for", 1)
    prefix = with_mounts(BIND, outside, path)
    assert start_recorder(processes, path, "--overwrite", prefix=prefix).wait() == 0
    assert len(read_with_dv(outside)["events"]) == 1000
    assert outside.stat().st_size < 2**20
    assert sorted(tmp_path.iterdir()) == [path, outside]


@pytest.mark.parametrize("end", ["full disk", "floor", "killed", "gap"])
def test_an_overwrite_that_fails_leaves_the_old_file_whole(processes, tmp_path, path, end):
    path.write_bytes(b"a flight")
    if end in ("full disk", "floor"):
        recorder = fill_a_small_disk(
            processes, path, "--overwrite", "--min-free", +(end == "floor")
        )
    else:
        daemon = processes.daemon("synthetic:rate=1e4")
        recorder = start_recorder(processes, path, "--overwrite")
        recorder.wait_for_log("recording events")
        wait_until(lambda: any(map(events_in, tmp_path.glob("out.new-*"))))
        if end == "gap":
            daemon.kill()
            recorder.wait_for_log("waiting for the next one")
        recorder.signal(signal.SIGTERM if end == "gap" else signal.SIGKILL)
    assert recorder.wait() != 0
    assert path.read_bytes() == b"a flight"
    (new,) = tmp_path.glob("out.new-*.aedat4")
    assert events_in(new) > 0
    assert new.name in recorder.log
    assert end == "killed" or "out.aedat4 is not replaced" in recorder.log


def test_a_recorder_that_cannot_write_costs_another_client_nothing(processes, path):
    path.write_bytes(b"a flight")
    with witnessed(processes.daemon(SOURCE).socket):
        prefix = ["prlimit", "--fsize=8000"]
        recorder = start_recorder(processes, path, "--overwrite", prefix=prefix)
        assert recorder.wait() == 1
    assert "File too large" in recorder.log
    assert path.read_bytes() == b"a flight"


def test_the_file_being_played_is_refused_under_any_name(processes, tmp_path, path):
    before = write_aedat4(path, random_events()).read_bytes()
    soft, hard, bound = (tmp_path / f"{name}.aedat4" for name in ("soft", "hard", "bound"))
    soft.symlink_to(path)
    hard.hardlink_to(path)
    bound.touch()
    daemon = processes.daemon(path.name, "--wait-for", 1, cwd=tmp_path)
    for name in (path, soft, hard, bound):
        prefix = with_mounts(BIND, path, bound) if name is bound else ()
        recorder = start_recorder(processes, name, "--overwrite", prefix=prefix)
        assert recorder.wait() == 1
        (line,) = recorder.log.splitlines()
        assert f"{name} is being played" in line
    assert path.read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 4
    assert daemon.status()["source"]["events"] == 0


def test_it_is_refused_too_when_the_daemon_comes_second(processes, tmp_path, path):
    before = write_aedat4(path, random_events()).read_bytes()
    first = processes.daemon(f"dv:{processes.folder}/absent")
    recorder = start_recorder(processes, path, "--overwrite")
    wait_until(lambda: first.client("asapd record"))
    first.kill()
    processes.daemon(path, "--wait-for", 1)
    assert recorder.wait() == 1
    assert "is being played" in recorder.log
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("name", "words"), [("a.raw", "must end in .aedat4"), ("no/a.aedat4", "No such file")]
)
def test_a_bad_name_gets_one_line_and_leaves_no_file(processes, tmp_path, name, words):
    assert words in error_line(run_asapd("record", tmp_path / name, "--socket", processes.socket))
    assert not list(tmp_path.iterdir())
