"""The ways in which MATLAB, NumPy and HDF5 files lay out their columns."""

import h5py
import numpy as np
import pytest
import scipy.io

from support.recordings import (
    assert_others_come_first,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
)

EVENTS = random_events(40_000)
T, X, Y, P = (EVENTS[field] for field in "txyp")
VECTORS = {"ts": T, "x": X, "y": Y, "pol": P}
PAIRS = np.stack((X, Y), axis=1)
LAYOUTS = {
    "N×1": {name: column[:, None] for name, column in VECTORS.items()},
    "1×N": {name: column[None].astype(float) for name, column in VECTORS.items()},
    "pairs": {"t": T, "xy": PAIRS, "p": P},
    "pairs as rows": {"t": T, "xy": PAIRS.T.copy(), "p": P},
    "y first": {"t": T, "yx": PAIRS[:, ::-1], "p": P},
    "polarity 1 and 2": {**VECTORS, "pol": P + 1},
    "a matrix with polarity 1 and 2": {"events": np.stack((X, Y, P + 1, T), axis=1)},
    "beside the frames' times": {**VECTORS, "timestamps": T[:9], "rows": 260, "cols": 346},
}


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_matlab_73(path, arrays):
    """As MATLAB does: after a header of 512 bytes, every array has two sides and is transposed."""
    with h5py.File(path, "w", userblock_size=512) as root:
        root.update({f"TD/{name}": np.atleast_2d(array).T for name, array in arrays.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "NumPy .npz": save_npz,
    "MATLAB 5": lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False),
    "MATLAB 7.3": save_matlab_73,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("container", SAVERS)
def test_each_layout_in_each_container(tmp_path, container, layout):
    SAVERS[container](tmp_path / "a", LAYOUTS[layout])
    whole = read_whole(tmp_path / "a", format="numpy" if "NumPy" in container else "mat")
    assert whole.recording.format == container
    assert_same_events(whole.events, EVENTS)


@pytest.mark.parametrize("count", [2, 4, 5, 30])
@pytest.mark.parametrize("container", SAVERS)
def test_short_vectors_are_not_taken_for_matrices(tmp_path, container, count):
    SAVERS[container](tmp_path / "a", {name: v[None, :count] for name, v in VECTORS.items()})
    assert_same_events(read_whole(tmp_path / "a").events, EVENTS[:count])


def test_matlab_structs_and_cells(tmp_path):
    path = tmp_path / "a.mat"
    nested = {"info": {"source": "Davis346"}, "data": {"polarity": VECTORS, "width": 400}}
    scipy.io.savemat(path, {"aedat": nested, "height": 300}, do_compression=True)
    whole = read_whole(path)
    assert whole.recording.resolution == (400, 300)
    assert_same_events(whole.events, EVENTS)

    each_a_struct = np.rec.fromarrays((T, X, Y, P), names="t,x,y,p")[:50]
    scipy.io.savemat(path, {"TD": each_a_struct})
    assert_same_events(read_whole(path).events, EVENTS[:50])

    few = {name: column[:50] for name, column in VECTORS.items()}
    scipy.io.savemat(path, {"trials": np.array([VECTORS, few], object)})
    assert "trials/1, trials/2" in refusal(path)
    assert_same_events(read_whole(path, select="trials/2").events, EVENTS[:50])

    path.write_bytes(path.read_bytes()[:5000])
    assert "cut short" in refusal(path)


def test_polarities_that_change_their_coding_are_refused(tmp_path):
    save_npz(tmp_path / "a", {**VECTORS, "pol": np.concatenate((P[:-1] + 1, [0]))})
    assert "event 40000 has p=0" in refusal(tmp_path / "a")


def test_a_stated_time_unit_outranks_a_guess(tmp_path):
    with h5py.File(tmp_path / "a", "w") as root:
        root.update({**VECTORS, "ts": T / 1000})
        root["ts"].attrs["units"] = "milliseconds"
    assert_same_events(read_whole(tmp_path / "a").events, EVENTS)


def test_metavision_has_triggers(tmp_path):
    triggers = [(1, T[100], 0), (0, T[39_000], 6)]
    with h5py.File(tmp_path / "a", "w") as root:
        root["CD/events"] = np.rec.fromarrays((X, Y, P, T), names="x,y,p,t")
        root["EXT_TRIGGER/events"] = np.array(triggers, [("p", "i2"), ("t", "i8"), ("id", "i2")])
        root.attrs["serial_number"] = "00050"
    whole = read_whole(tmp_path / "a")
    assert (whole.recording.streams, whole.recording.serial) == (("events", "triggers"), "00050")
    assert whole.triggers.tolist() == [(T[100], 1, 0), (T[39_000], 2, 6)]
    assert_same_events(whole.events, EVENTS)
    assert_others_come_first(whole.chunks)


def test_a_filter_that_is_not_installed_is_named(tmp_path):
    with h5py.File(tmp_path / "a", "w") as root:
        packing = {"chunks": (8, 4), "compression": 0x8ECF, "allow_unknown_filter": True}
        root.create_dataset("events", (8, 4), "i8", **packing).id.write_direct_chunk((0, 0), b"abc")
    assert "ECF filter" in refusal(tmp_path / "a")
