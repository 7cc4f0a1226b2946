"""HDF5 and NumPy files."""

import h5py
import hdf5plugin
import numpy as np
import pytest

from support.recordings import assert_same_events, random_events, read_whole, refusal, warnings_in

EVENTS = random_events(40_000)
T, X, Y, P = (EVENTS[field] for field in "txyp")
MATRIX = np.stack((T, X, Y, P), axis=1)


def records(**columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


ARRAYS = {
    "rows": MATRIX,
    "big-endian": MATRIX.astype(">i8"),
    "fortran order": np.asfortranarray(MATRIX),
    "wide": np.ascontiguousarray(MATRIX.T),
    "transposed": MATRIX.T,
    "x y p t in seconds": np.stack((X + 0.5, Y, 2 * P - 1, T / 1e6), axis=1),
    "indexed": np.column_stack((np.arange(len(T)), MATRIX)),
    "our own": EVENTS,
    "named": records(y=Y.astype("u2"), x=X, on=P.astype(bool), timestamp=T.astype("u8")),
    "nanoseconds": records(t_ns=T * 1000 + 999, x=X, y=Y, p=P),
    "a field of pairs": np.rec.fromarrays(
        (T, MATRIX[:, 1:3], P), [("t", "i8"), ("xy", "u2", 2), ("p", "?")]
    ),
    "records as N×1": EVENTS[:, None],
    "unnamed fields": records(f0=T, f1=X, f2=Y, f3=P),
}


def save_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)
    return path


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)
    return path


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as root:
        for name, array in arrays.items():
            root.create_dataset(name, data=array, **(options if np.ndim(array) else {}))
    return path


@pytest.mark.parametrize("name", ARRAYS)
def test_one_array_in_any_layout(tmp_path, name):
    array = ARRAYS[name]
    assert_same_events(read_whole(save_npy(tmp_path / "a", array)).events, EVENTS)
    assert_same_events(read_whole(save_hdf5(tmp_path / "b", {"data": array})).events, EVENTS)


@pytest.mark.parametrize("save", [save_npz, save_hdf5])
def test_an_array_for_each_column_with_the_sensors_size(tmp_path, save):
    arrays = {"xs": X, "ys": Y, "ts": T / 1e6, "ps": P > 0, "width": 400, "height": 300}
    whole = read_whole(save(tmp_path / "a", arrays | {"poses": np.ones((9, 4))}))
    assert_same_events(whole.events, EVENTS)
    assert whole.recording.resolution == (400, 300)
    assert "differ in length" in refusal(save(tmp_path / "b", arrays | {"xs": X[:-1]}))


def test_a_transposed_array_in_an_archive(tmp_path):
    assert_same_events(read_whole(save_npz(tmp_path / "a", {"e": ARRAYS["wide"]})).events, EVENTS)


def test_dsec_adds_its_offset(tmp_path):
    arrays = {"events/t": (T - 5000).astype("u4"), "events/x": X, "events/y": Y, "events/p": P}
    arrays |= {"t_offset": np.int64(5000), "ms_to_idx": np.arange(9)}
    path = save_hdf5(tmp_path / "a", arrays, **hdf5plugin.Blosc(cname="zstd"))
    assert_same_events(read_whole(path).events, EVENTS)


def test_mvsec_needs_a_camera_and_keeps_every_microsecond(tmp_path):
    events = random_events(start=1_504_645_177_000_000)
    left = np.stack((events["x"], events["y"], events["t"] / 1e6, 2 * events["p"] - 1), axis=1)
    arrays = {"davis/left/events": left, "davis/right/events": left[:5]}
    path = save_hdf5(tmp_path / "a", arrays | {"davis/left/imu": np.ones((5, 6))})
    assert "(davis/left/events, davis/right/events)" in refusal(path)
    assert_same_events(read_whole(path, select="/davis/left/events").events, events)


def test_a_cut_npy_gives_its_whole_rows(tmp_path, caplog):
    path = save_npy(tmp_path / "a", MATRIX)
    path.write_bytes(path.read_bytes()[:-40])
    assert_same_events(read_whole(path).events, EVENTS[:-2])
    assert "cut short" in warnings_in(caplog)[0]


@pytest.mark.parametrize("save", [save_npz, save_hdf5])
def test_a_cut_archive_is_refused(tmp_path, save):
    path = save(tmp_path / "a", {"events": MATRIX})
    path.write_bytes(path.read_bytes()[:-4000])
    assert "again" in refusal(path)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((3, 5, 7)), "no table of events"),
        (np.array([{"t": 1}]), "pickled"),
        (np.empty((0, 4)), "no events"),
        (np.random.default_rng(0).random((500, 4)), "--columns"),
    ],
)
def test_arrays_that_are_not_events_are_refused(tmp_path, array, cause):
    assert cause in refusal(save_npy(tmp_path / "a", array))


def test_a_coordinate_too_large_for_int16_does_not_wrap_into_the_sensor(tmp_path, caplog):
    x = X.astype(np.int64)
    x[5], x[6] = 65536 + 7, -1
    arrays = {"t": T, "x": x, "y": Y, "p": P, "width": 346, "height": 260}
    found = read_whole(save_npz(tmp_path / "a", arrays)).events
    assert_same_events(found, np.delete(EVENTS, [5, 6]))
    assert "2 events outside" in warnings_in(caplog)[-1]


def test_rows_that_were_never_written_are_not_events(tmp_path, caplog):
    padded = np.concatenate((MATRIX[:900], np.zeros((40_000, 4), int)))
    assert_same_events(read_whole(save_hdf5(tmp_path / "a", {"e": padded})).events, EVENTS[:900])
    assert "rows of zeros" in warnings_in(caplog)[0]


@pytest.mark.parametrize("place", [500, 32768, 35_000])
@pytest.mark.parametrize(("type_", "end"), [("u4", 2**32), ("i4", 2**31)])
def test_a_time_of_32_bits_is_counted_on_where_it_wraps(tmp_path, caplog, type_, end, place):
    events = EVENTS.copy()
    events["t"] += end - T[place]
    events["t"][place + 3] = end - 2  # a late event
    arrays = {"t": events["t"].astype(type_), "x": X, "y": Y, "p": P}
    assert_same_events(read_whole(save_npz(tmp_path / "a", arrays)).events, events)
    assert not warnings_in(caplog)


def test_a_y_that_rises_row_by_row_is_not_taken_for_the_time(tmp_path):
    y = np.arange(2000) // 5 % 180
    rows = np.stack((40 + np.arange(2000) // 5 / 2**17, X[:2000] % 240, y, P[:2000]), axis=1)
    arrays = {"events": rows.astype("f4"), "K": np.eye(3), "D": np.ones(4), "index": [0]}
    events = read_whole(save_npz(tmp_path / "a", arrays)).events
    assert events["t"].tolist() == np.rint(rows[:, 0] * 1e6).tolist()
    assert events["y"].tolist() == y.tolist()


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
@pytest.mark.parametrize("name", ["", "dataset_events_t.npy", "dataset_events_xy.npy"])
def test_the_files_of_an_evimo2_folder_are_one_table(tmp_path, name, shape):
    columns = {"t": (T / 1e6).reshape(shape), "xy": MATRIX[:, 1:3], "p": P.reshape(shape)}
    for role, array in columns.items():
        np.save(tmp_path / f"dataset_events_{role}.npy", array)
    np.savez(tmp_path / "dataset_info.npz", meta={"pickled": True})
    assert_same_events(read_whole(tmp_path / name).events, EVENTS)
