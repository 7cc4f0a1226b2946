"""What is stated about the sensor's size outranks a guess."""

import h5py
import numpy as np
import pytest

from formats.aedat import test_aedat2 as aedat2
from support.recordings import assert_same_events, random_events, read_whole, refusal, warnings_in

QUIET = random_events(size=(200, 150))
COLUMNS = {name: QUIET[name] for name in "txyp"}

# Where, whether as an attribute, and what.
STATEMENTS = {
    "height first": ("/", True, {"sensor_resolution": [260, 346]}),
    "the other way round": ("/", True, {"sensor_resolution": [346, 260]}),
    "with polarities": ("/left", True, {"sensor_size": [346, 260, 2]}),
    "geometry": ("/", True, {"geometry": "346x260"}),
    "geometry in bytes": ("/", True, {"geometry": np.bytes_(b"346x260")}),
    "sides as text": ("/left", True, {"Width": "346", "Height": "260"}),
    "in its calibration": ("/left/calib", False, {"resolution": [346, 260]}),
    "sides as arrays": ("/", False, {"width": 346, "height": [[260.0]]}),
}


def write_hdf5(path, place, is_attribute, facts):
    with h5py.File(path, "w") as root:
        root.update({f"left/{name}": column for name, column in COLUMNS.items()})
        root["colour/calib/resolution"] = [1280, 800]
        group = root.require_group(place)
        (group.attrs if is_attribute else group).update(facts)
    return path


@pytest.mark.parametrize("statement", STATEMENTS)
def test_the_size_that_hdf5_states_outranks_the_events_and_a_calibration(tmp_path, statement):
    whole = read_whole(
        write_hdf5(tmp_path / "a", *STATEMENTS[statement]), calibrated_size=(640, 480)
    )
    assert whole.recording.resolution == (346, 260)
    assert_same_events(whole.events, QUIET)


def test_two_numbers_that_the_events_do_not_fit_lose_no_event(tmp_path, caplog):
    whole = read_whole(write_hdf5(tmp_path / "a", "/", True, {"resolution": [64, 64]}))
    assert_same_events(whole.events, QUIET)
    assert "do not fit" in warnings_in(caplog)[0]


@pytest.fixture
def save(tmp_path):
    def save(**changes):
        np.savez(tmp_path / "a.npz", **COLUMNS | changes)
        return tmp_path / "a.npz"

    return save


def test_a_calibration_outranks_a_guess_if_the_events_fit_it(save):
    assert read_whole(save()).recording.resolution == (200, 150)
    assert read_whole(save(), calibrated_size=(346, 260)).recording.resolution == (346, 260)
    assert "calibration is for 128x128" in refusal(save(), calibrated_size=(128, 128))
    assert read_whole(save(sensor_resolution=[180, 240])).recording.resolution == (240, 180)


def test_a_davis_with_no_name_says_that_its_coordinates_rest_on_a_guess(tmp_path, caplog):
    events = QUIET.copy()
    events["x"] += 120
    events["y"] += 100
    path = aedat2.write(tmp_path / "a", "", aedat2.davis_records(events, (346, 260)))
    for told in ("resolution", "calibrated_size"):
        assert_same_events(read_whole(path, **{told: (346, 260)}).events, events)
    assert not warnings_in(caplog)
    read_whole(path)
    assert "coordinates depend on the sensor's size" in warnings_in(caplog)[0]


def test_scaled_coordinates_are_refused(save):
    x, y = (QUIET[axis].astype("u2") for axis in "xy")
    assert "multiples of 32" in refusal(save(x=x * 32, y=y * 32))
    for options in ({}, {"resolution": (970, 625)}):
        assert "times 32" in refusal(save(x=x * 155 + 7, y=y * 133), **options)


def test_no_way_leads_past_the_largest_sensor(save):
    stray = QUIET["x"].copy()
    stray[5:20] = 20_000
    assert "x=20000" in refusal(save(x=stray))
    assert "impossible" in refusal(save(width=9000, height=200))
    assert "impossible" in refusal(save(), resolution=(9000, 200))


def test_coordinates_that_count_from_one_get_a_warning(save, caplog):
    events = random_events(size=(128, 128))
    assert read_whole(save(x=events["x"] + 1, y=events["y"] + 1)).recording.resolution == (129, 129)
    assert "count from 1" in warnings_in(caplog)[0]


def with_strays(events, places):
    """Also the events that are left."""
    spoilt, rows = events.copy(), list(range(7, 7 + 50 * len(places), 50))
    spoilt["x"][rows], spoilt["y"][rows] = zip(*places, strict=True)
    return spoilt, np.delete(events, rows)


@pytest.mark.parametrize(
    ("size", "places"),
    [
        ((346, 260), [(5, 300)]),
        ((346, 260), [(346, 5)]),
        ((346, 260), [(639, 479), (400, 3), (3, 261)]),
        ((200, 150), [(20_000, 5)]),
        ((200, 150), [(5, 260), (700, 5)]),
    ],
)
def test_strays_change_no_size_and_are_counted(save, caplog, size, places):
    events, kept = with_strays(random_events(size=size), places)
    columns = {name: events[name] for name in "txyp"}
    for stated, options in (
        ({}, {}),
        ({}, {"resolution": size}),
        ({}, {"calibrated_size": size}),
        ({"sensor_size": size[::-1]}, {}),
    ):
        whole = read_whole(save(**columns, **stated), **options)
        assert whole.recording.resolution == size
        assert_same_events(whole.events, kept)
        assert f"{len(places)} events outside" in warnings_in(caplog)[-1]


def test_events_that_thin_out_across_a_known_size_are_all_kept(save):
    random = np.random.default_rng(0)
    x, y = random.normal(64, 23, (2, len(QUIET))).clip(0).astype(int)
    assert 0 < (x >= 128).sum() < 10
    assert len(read_whole(save(x=x, y=y)).events) == len(QUIET)


@pytest.mark.parametrize("options", [{}, {"resolution": (346, 260)}])
@pytest.mark.parametrize("stray", [300 << 22, 900 << 12, 300 << 22 | 0x3F7])
def test_a_stray_address_shifts_no_event_of_a_davis(tmp_path, caplog, stray, options):
    events = random_events()
    records = np.array(aedat2.davis_records(events, (346, 260)))
    records[1::2, 0] |= 1  # a second camera
    path = aedat2.write(tmp_path / "a", "", np.insert(records, 50, (stray, records[50, 1]), 0))
    whole = read_whole(path, select="0", **options)
    assert whole.recording.resolution == (346, 260)
    assert_same_events(whole.events, events[::2])
    assert "larger --resolution" in refusal(path, select="0", resolution=(240, 180))
