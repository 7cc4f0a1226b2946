import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor

import h5py
import numpy as np
import pytest

import asapd
from asap_client import EVENT_DTYPE, FixedTime
from asapd.commands import main
from asapd.formats import open_recording
from asapd.formats.scanned import DecodedCopy
from asapd.formats.tables import seeking
from asapd.formats.word_decoder import Encoding
from formats.bags.test_ros_bag import Bag
from support.doc_blocks import code_block
from support.effort import repeats
from support.events import all_events
from support.parts import write_parts
from support.raw_words import encode, header
from support.recordings import SIZE, assert_same_events, random_events, read_whole, write_aedat4
from support.whole_camera import write_davis

EVENTS = random_events(60_000, longest_gap=40)  # 1.2 s, with ties
SLOW = random_events(3000, start=0, longest_gap=30_000)  # 45 s, so EVT3's clock turns over twice
COLUMNS = {name: EVENTS[name] for name in "txyp"}
MATRIX = np.column_stack([EVENTS["t"] / 1e6, *(EVENTS[name] for name in "xyp")])
TRIGGERS = [(int(t), 1, 0) for t in SLOW["t"][::700]]


def converted(path):
    assert main(["convert", str(write_parts(path.with_name("in"), [EVENTS])), str(path)]) == 0


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name.replace("__", "/")] = array


def metavision(path):
    triggers = np.array(
        [(1, t, 0) for t in EVENTS["t"][::7000]], [(n, "i8") for n in ("p", "t", "id")]
    )
    hdf5(path, CD__events=EVENTS[["t", "x", "y", "p"]], EXT_TRIGGER__events=triggers)


def unclosed(path):
    part = write_parts(path.with_name("in"), [EVENTS]) / "part-000001.aedat4"
    path.write_bytes(part.read_bytes()[:-20])


def raw(encoding):
    triggers = [(int(t), 1, 0) for t in EVENTS["t"][::7000]]
    return lambda path: path.write_bytes(
        header(encoding, SIZE) + encode(encoding, EVENTS, triggers)
    )


def dat(path):
    t, x, y, p = (EVENTS[name].astype(np.int64) for name in "txyp")
    words = np.column_stack([t + 2**32 - t[40_000], p << 28 | y << 14 | x]).astype("<u4")
    path.write_bytes(b"% Version 2\n% Width 346\n% Height 260\n\x0c\x08" + words.tobytes() * 2)


def array_bag(kind):
    def write(path):
        bag = Bag(kind)
        for part in np.split(EVENTS[:16_000], 80):
            bag.add_events(part).add_imu("/dvs/imu", int(part["t"][-1]) + 25_000)
        bag.write(path)

    return write


def evt3_bag(kind, pace=1, cut=0):
    def write(path):
        bag, beats = Bag(kind), range(0, int(SLOW["t"][-1]), 4096)
        words = np.frombuffer(encode(Encoding.EVT3, SLOW, TRIGGERS, beats), "<u2")
        highs = np.cumsum(words >> 12 == 8)
        for first in range(-cut, words.nbytes, 250):
            stamp = 1_700_000_000_000_000 + pace * 4096 * int(highs[max(first, 0) // 2])
            bag.add_packet("evt3", words.tobytes()[max(first, 0) : first + 250], stamp=stamp)
        bag.write(path)

    return write


def changed(rows, change):
    events = EVENTS.copy()
    events["t"][rows] += change
    return events


# How to write each, and whether --start seeks in it, and whether it needs a decoded copy.
FILES = {
    "dv.aedat4": (
        lambda path: write_davis(path, EVENTS, np.eye(*SIZE[::-1], dtype="u1")),
        True,
        False,
    ),
    "unclosed.aedat4": (unclosed, False, False),
    "parts": (lambda path: write_parts(path, np.split(EVENTS, 6)), True, False),
    "parts with a reset": (lambda path: write_parts(path, [EVENTS, EVENTS[9000:]]), False, False),
    "dsec.h5": (converted, True, False),
    "wrong index.h5": (
        lambda path: hdf5(path, **COLUMNS, ms_to_idx=np.arange(9999) * 3),
        True,
        False,
    ),
    "matrix.h5": (lambda path: hdf5(path, events=MATRIX), True, False),
    "wide.h5": (lambda path: hdf5(path, events=MATRIX.T), True, False),
    "metavision.h5": (metavision, True, False),
    "records.npy": (converted, True, False),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(MATRIX)), True, False),
    "late.npy": (lambda path: np.save(path, changed(slice(8191, None, 4096), -5000)), True, False),
    "reset.npy": (lambda path: np.save(path, changed(slice(30_000, None), -(10**5))), False, True),
    "stored.npz": (lambda path: np.savez(path, **COLUMNS), True, False),
    "packed.npz": (lambda path: np.savez_compressed(path, **COLUMNS), False, True),
    "text.csv": (lambda path: np.savetxt(path, MATRIX, "%.6f %d %d %d"), False, True),
    "evt2.raw": (raw(Encoding.EVT2), False, False),
    "evt3.raw": (raw(Encoding.EVT3), False, False),
    "wraps.dat": (dat, False, False),
    "arrays.bag": (array_bag("ros1+LZ4"), True, False),
    "sqlite": (array_bag("sqlite3"), True, False),
    "evt3.bag": (evt3_bag("ros1"), True, False),
    "evt3 in sqlite": (evt3_bag("sqlite3"), True, False),
    "evt3 with other stamps.bag": (evt3_bag("ros1", pace=0), False, True),
    "evt3 cut inside words.bag": (evt3_bag("ros1", cut=1), False, True),
}


@pytest.fixture
def file_named(made_once):
    def made(name):
        return made_once(f"open-{name}", lambda folder: FILES[name][0](folder / name)) / name

    return made


def within(records, start, end):
    return records[(start <= records["t"]) & (records["t"] < end)]


def assert_windows_are_exact(path, count):
    whole, random = read_whole(path), np.random.default_rng(0)
    times = whole.events["t"]
    with asapd.open(path) as recording:
        assert (recording.start, recording.end) == (times.min(), times.max() + 1)
        assert recording.resolution == whole.recording.resolution
        starts = random.choice(times, count) + random.integers(0, 2, count)
        ends = starts + (np.ptp(times) * random.random(count) ** 4 / 3).astype(int)
        edges = [(-(2**70), times[0]), (times[0], times[0] + 1), (times[-1], 2**70), (9, 0)]
        for start, end in (*zip(starts, ends, strict=True), *edges, (-(2**62), 2**62)):
            events = recording.events(start, end)
            assert (events.dtype, events.flags.writeable) == (EVENT_DTYPE, True)
            start, end = max(start, -(2**62)), min(end, 2**62)
            assert_same_events(events, within(whole.events, start, end))
            events["x"] = 0  # the caller's to change
            for name in ("imu", "triggers"):
                expected = within(getattr(whole, name), start, end)
                assert str(getattr(recording, name)(start, end).tolist()) == str(expected.tolist())
            expected = [frame.t for frame in whole.frames if start <= frame.t < end]
            assert [frame.t for frame in recording.frames(start, end)] == expected
        return isinstance(recording._index, DecodedCopy)


@pytest.mark.parametrize("name", FILES)
def test_every_window_is_exact(file_named, name):
    assert assert_windows_are_exact(file_named(name), repeats(25)) == FILES[name][2]


def test_every_window_of_a_real_recording_is_exact(real_recordings):
    names = ("*.aedat4", "dvs128*", "*.npy", "*.bag", "*.raw", "*_ros2", "*.es", "*.dat", "*.txt")
    for path in (path for name in names for path in real_recordings.glob(name)):
        assert_windows_are_exact(path, count=5)


def test_an_mcap_bag_is_searched_by_its_chunks(tmp_path):
    bag, events = Bag("mcap"), random_events(2_400_000, longest_gap=3)
    for part in np.split(events, 120):
        bag.add_mono(part)
    path = bag.write(tmp_path / "bag")
    assert not assert_windows_are_exact(path, count=3)
    start = int(events["t"][-1000])
    assert 1000 <= len(all_events(open_recording(path).read(start))) < 400_000


@pytest.mark.parametrize("name", FILES)
def test_a_start_seeks_and_loses_nothing(file_named, name):
    whole = read_whole(file_named(name))
    start = int(whole.events["t"][-len(whole.events) // 5])
    chunks = list(whole.recording.read(start))
    assert (len(all_events(chunks)) < len(whole.events) / 2) == FILES[name][1]
    assert not any(chunk.after_gap for chunk in chunks) or "reset" in name or "wraps" in name
    for stream in ("events", "imu", "triggers"):
        found = np.concatenate([getattr(chunk, stream) for chunk in chunks])
        expected = within(getattr(whole, stream), start, 2**62)
        assert str(within(found, start, 2**62).tolist()) == str(expected.tolist())


@pytest.mark.parametrize("name", ["dsec.h5", "records.npy", "arrays.bag"])
def test_a_replay_begins_at_its_start(file_named, name):
    events = read_whole(file_named(name)).events
    with asapd.replay(file_named(name), FixedTime(0.01), start=0.25, speed="max") as stream:
        assert_same_events(all_events(stream), within(events, events["t"][0] + 250_000, 2**62))


@pytest.mark.parametrize("change", [-3000, -500_000])
def test_disorder_that_the_samples_missed_is_found_by_the_window(tmp_path, monkeypatch, change):
    monkeypatch.setattr(seeking, "_SAMPLES", 2)
    monkeypatch.setattr(seeking, "_BLOCK_ROWS", 100)
    events = changed(slice(30_000, 30_005), change)
    np.save(tmp_path / "a.npy", events)
    start, end = EVENTS["t"][[29_000, 31_000]]
    with asapd.open(tmp_path / "a.npy") as recording:
        assert_same_events(recording.events(start, end), within(events, start, end))
        assert_same_events(recording.events(end=start), within(events, 0, start))


INHERITED = {}


def read_window(recording, start):
    return (recording or INHERITED["recording"]).events(start, start + 10_000)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_read_side_by_side(file_named, monkeypatch, method):
    starts = range(1_000_000, 1_300_000, 10_000)
    for name in ["parts", "dsec.h5", "records.npy", "text.csv", "evt3.raw", "sqlite"][
        :: 1 if method == "fork" else 3
    ]:
        with asapd.open(file_named(name)) as recording:
            monkeypatch.setitem(INHERITED, "recording", recording)
            with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as workers:
                if method == "fork":
                    found = workers.map(read_window, [None] * 30, starts)
                else:
                    found = workers.map(
                        recording.events, starts, np.add(starts, 10_000), chunksize=15
                    )
                assert_same_events(np.concatenate([*found]), within(EVENTS, 0, 1_300_000))


def test_a_decoded_copy_is_shared_while_it_lasts_and_made_again_after(file_named, monkeypatch):
    with asapd.open(file_named("text.csv")) as recording:
        pickled = pickle.dumps(recording)
        with monkeypatch.context() as patch:
            patch.setattr("tempfile.TemporaryFile", None)
            assert_same_events(pickle.loads(pickled).events(), EVENTS)
    assert_same_events(pickle.loads(pickled).events(), EVENTS)


@pytest.mark.parametrize("name", ["dsec.h5", "records.npy", "text.csv", "evt3.bag"])
def test_closing_leaves_no_file_open(file_named, name):
    path, before = file_named(name), len(os.listdir("/proc/self/fd"))
    with asapd.open(path) as recording:
        assert len(recording.events(recording.start, recording.start + 1))
    assert len(os.listdir("/proc/self/fd")) <= before
    with pytest.raises(ValueError, match="is closed"):
        recording.events(0, 1)


def test_the_user_s_own_h5py_can_have_the_file_open_too(file_named):
    path = file_named("dsec.h5")
    with asapd.open(path) as first, h5py.File(path) as file, asapd.open(path) as second:
        assert len(first.events()) == len(second.events()) == len(file["events/t"])


def test_the_flags_for_reading_and_the_errors_are_replay_s(tmp_path):
    np.save(path := tmp_path / "a.npy", MATRIX[:, [1, 2, 3, 0]] * [1, 1, 1, 1000])
    flags = {"columns": ("x", "y", "p", "t"), "time_unit": "ms", "resolution": (400, 300)}
    with asapd.open(str(path), **flags) as recording:
        assert recording.resolution == (400, 300)
        t = EVENTS["t"][500]
        assert_same_events(recording.events(t - 0.5, t + 0.5), within(EVENTS, t, t + 1))
        with pytest.raises(TypeError, match="start must be a timestamp"):
            recording.events("0", 5)
        with pytest.raises(ValueError, match="end must be a timestamp"):
            recording.events(0, np.nan)
    with pytest.raises(TypeError, match="'unit'"):
        asapd.open(path, unit="ms")
    with pytest.raises(ValueError, match="time_unit cannot be 'h'"):
        asapd.open(path, time_unit="h")
    with pytest.raises(FileNotFoundError, match="no such file"):
        asapd.open(tmp_path / "absent")
    path.write_bytes(b"\xff\xfe\x00" * 99)
    with pytest.raises(ValueError, match=r"a\.npy: "):
        asapd.open(path)


def test_a_part_that_has_been_deleted_is_an_error_and_no_silence(tmp_path):
    with asapd.open(write_parts(tmp_path, np.split(EVENTS, 2))) as recording:
        (tmp_path / "part-000001.aedat4").unlink()
        assert len(recording.events(EVENTS["t"][40_000]))
        with pytest.raises(FileNotFoundError, match="part-000001"):
            recording.events()


def test_the_manual_s_example_gives_every_event_once(tmp_path, monkeypatch):
    monkeypatch.chdir(write_aedat4(tmp_path / "flight.aedat4", EVENTS[:9000]).parent)
    used = []
    exec(
        code_block("docs/how-to/read-windows.md", "Reading windows", "python"), {"use": used.append}
    )
    assert_same_events(np.concatenate(used), EVENTS[:9000])
