import os
import tracemalloc
from dataclasses import replace

import faery
import h5py
import numpy as np
import pytest

from asap_client import EVENT_DTYPE
from asapd.commands import main
from asapd.filters import FILTERS
from support.events import make_events
from support.parts import CAMERA, write_parts
from support.processes import ASAPD
from support.recordings import SIZE, assert_same_events, random_events, read_whole, write_aedat4
from support.whole_camera import assert_same_streams, read_with_dv, write_davis

EVENTS = random_events(300_000, start=1_700_000_000_000_000)  # 2.85 s
ENDINGS = [".aedat4", ".h5", ".npy"]


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    camera = replace(CAMERA, settings={"exposure": 0.004}, colour_filter="GRGB")
    return write_parts(tmp_path_factory.mktemp("flight"), np.split(EVENTS, 6), camera)


@pytest.fixture
def convert(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(["convert", *map(str, arguments)]) == status
        return capsys.readouterr().err

    return run


def read_with_own_library(path):
    if path.endswith(".aedat4"):
        return read_with_dv(path)["events"]
    if path.endswith(".npy"):
        assert np.load(path).dtype == EVENT_DTYPE
        return np.load(path)
    with h5py.File(path) as file:
        events = {name: file["events"][name][:] for name in "txyp"}
        if "ms_to_idx" in file:
            milliseconds = 1000 * np.arange(events["t"][-1] // 1000 + 1)
            assert np.array_equal(file["ms_to_idx"], np.searchsorted(events["t"], milliseconds))
        return events | {"t": events["t"].astype(np.int64) + file["t_offset"][()]}


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_format_s_own_library_reads_every_event(convert, flight, tmp_path, ending):
    log = convert(flight, f"out{ending}")
    assert "has 300,000 events" in log
    assert ("the camera's settings" in log) == (ending != ".aedat4")
    assert_same_events(read_with_own_library(f"out{ending}"), EVENTS)
    whole = read_whole(tmp_path / f"out{ending}")
    assert_same_events(whole.events, EVENTS)
    assert whole.recording.resolution == SIZE
    assert whole.recording.settings == ({"exposure": 0.004} if ending == ".aedat4" else {})
    assert (whole.recording.colour_filter == "GRGB") != ("colour filter" in log)


def test_hdf5_has_dsec_s_types_and_faery_reads_aedat4(convert, flight):
    convert(flight, "out.h5")
    with h5py.File("out.h5") as file:
        assert [file["events"][name].dtype for name in "txyp"] == ["u4", "u2", "u2", "u1"]
        assert "ms_to_idx" in file
    convert(flight, "out.aedat4")
    found = np.concatenate(list(faery.events_stream_from_file("out.aedat4")))
    assert_same_events({**{name: found[name] for name in "txy"}, "p": found["on"]}, EVENTS)


def test_aedat4_keeps_every_stream_and_the_others_say_what_they_lose(convert, tmp_path):
    original = write_davis(tmp_path / "in.aedat4", EVENTS[:30_000], np.eye(*SIZE[::-1], dtype="u1"))
    assert "warning" not in convert(original, "out.aedat4")
    assert_same_streams(read_whole(tmp_path / "out.aedat4"), read_whole(original))
    np.testing.assert_equal(read_with_dv("out.aedat4"), read_with_dv(original))
    for name in ("out.h5", "out.npy"):
        assert "cannot hold: 6 IMU samples; 6 frames; 6 triggers" in convert(original, name)


@pytest.mark.parametrize(
    ("flags", "start", "end"),
    [
        ("--start 1.2 --duration 0.5", 1_200_000, 1_700_000),
        ("--start 2", 2_000_000, 10**7),
        ("--duration 0.25", 0, 250_000),
        ("--last 0.7", np.ptp(EVENTS["t"]) + 1 - 700_000, 10**7),
        ("--last 100", 0, 10**7),
    ],
)
def test_a_stretch_is_exact(convert, flight, flags, start, end):
    convert(flight, "out.npy", *flags.split())
    times = EVENTS["t"] - EVENTS["t"][0]
    assert_same_events(np.load("out.npy"), EVENTS[(start <= times) & (times < end)])


def test_the_last_seconds_are_the_newest_even_after_the_camera_s_clock_was_reset(convert, tmp_path):
    before, after = (
        make_events(range(5_000_000, 6_000_000, 100)),
        make_events(range(0, 300_000, 100)),
    )
    write_parts(tmp_path / "flight", [before])
    log = convert(write_parts(tmp_path / "flight", [after]), "out.h5", "--last", 0.5)
    assert_same_events(read_with_own_library("out.h5"), np.concatenate([before[-2001:], after]))
    assert "ms_to_idx, since the timestamps step back" in log
    assert "the marks of 1 hole" in log


def test_hdf5_sorts_late_events_and_holds_more_than_71_minutes(convert, tmp_path):
    events = EVENTS.copy()
    events["t"][5::1000] -= 3000
    events["t"][200_000:] += 2**32
    log = convert(write_parts(tmp_path / "flight", [events]), "out.h5")
    assert "now sorted by time" in log
    assert "ms_to_idx" not in log
    expected = events[np.argsort(events["t"], kind="stable")]
    assert_same_events(read_with_own_library("out.h5"), expected)


def test_filters_run_across_the_whole_stretch(convert, flight):
    convert(flight, "out.npy", "--set", "polarity=on", "--set", "roi=10,20,100,50")
    x, y = EVENTS["x"], EVENTS["y"]
    kept = EVENTS[(EVENTS["p"] == 1) & (x >= 10) & (x < 110) & (y >= 20) & (y < 70)]
    assert_same_events(np.load("out.npy"), kept)


def test_a_filter_that_fails_writes_nothing(convert, flight, monkeypatch):
    monkeypatch.setitem(FILTERS, "broken", lambda value, resolution: lambda events: 1 / 0)
    assert "nothing was written" in convert(flight, "out.npy", "--set", "broken=1", status=1)
    assert not os.listdir()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("out.csv", "must end in one of .aedat4, .h5, .hdf5, .npy"),
        ("out.npy --start 50", "it ends before the start"),
        ("out.npy --last 1 --start 0", "leave out --start"),
        ("out.h5 --set polarty=on", "did you mean polarity?"),
        ("out.h5 --set polarity=7", "polarity: "),
        ("out.h5 --duration 1e-5 --set roi=0,0,1,1", "no events to write"),
        ("no/out.npy", "No such file"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(convert, flight, arguments, words):
    (line,) = convert(flight, *arguments.split(), status=1).splitlines()
    assert words in line
    assert not os.listdir()


def test_a_file_is_replaced_only_when_told_to_and_never_by_itself(convert, flight, tmp_path):
    old = write_aedat4(tmp_path / "out.aedat4", EVENTS[:100]).read_bytes()
    assert "give --overwrite" in convert(flight, "out.aedat4", status=1)
    assert "being read" in convert("out.aedat4", "./out.aedat4", "--overwrite", status=1)
    convert(flight, "out.aedat4", "--overwrite", "--start", 50, status=1)
    assert (tmp_path / "out.aedat4").read_bytes() == old
    convert(flight, "out.aedat4", "--overwrite")
    assert len(read_with_own_library("out.aedat4")) == len(EVENTS)
    assert os.listdir() == ["out.aedat4"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_disk_that_takes_no_more_gets_one_line_and_no_file(processes, flight, tmp_path, ending):
    command = ["prlimit", "--fsize=200000", *ASAPD, "convert", flight, tmp_path / f"out{ending}"]
    converter = processes.start(command)
    assert converter.wait() == 1
    (line,) = converter.log.splitlines()
    assert "File too large" in line
    assert not list(tmp_path.iterdir())


def test_a_kill_leaves_no_file(processes, flight, tmp_path):
    converter = processes.script(
        """
        from asapd.commands import main
        os.fdatasync = lambda _: (say("written"), input())
        main(["convert", *sys.argv[1:]])
        """,
        flight,
        tmp_path / "out.aedat4",
    )
    converter.read()
    converter.kill()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ENDINGS)
def test_memory_does_not_grow_with_the_recording(convert, tmp_path, ending):
    events, peaks = make_events(np.arange(1_600_000)), []
    for count in (400_000, 1_600_000):
        folder = write_parts(tmp_path / str(count), [events[:count]])
        tracemalloc.start()
        convert(folder, f"{count}{ending}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + events.nbytes / 10
