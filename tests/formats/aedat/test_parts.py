import os
from dataclasses import replace

import numpy as np
import pytest

import asapd
from asap_client import FixedTime
from support.events import all_events
from support.parts import CAMERA, write_parts
from support.recordings import (
    assert_same_events,
    gaps_in,
    random_events,
    read_whole,
    refusal,
    warnings_in,
)

EVENTS = random_events(5000, longest_gap=200)
PARTS = np.split(EVENTS, 5)


@pytest.fixture
def folder(tmp_path):
    return write_parts(tmp_path / "flight", PARTS)


def part(folder, number):
    return folder / f"part-{number:06}.aedat4"


def test_the_parts_are_one_recording_whatever_else_is_in_the_folder(folder, caplog):
    for name in ("notes.txt", "crash.aedat4", "part-000002 (copy).aedat4", "part-2.aedat4"):
        (folder / name).write_bytes(part(folder, 2).read_bytes())
    whole = read_whole(folder)
    assert_same_events(whole.events, EVENTS)
    assert whole.recording.format == "AEDAT 4.0, in 5 parts"
    assert (gaps_in(whole.chunks), warnings_in(caplog)) == ([], [])


def test_a_ring_that_has_lost_its_oldest_parts_has_no_hole(folder, caplog):
    part(folder, 1).unlink()
    whole = read_whole(folder)
    assert_same_events(whole.events, EVENTS[1000:])
    assert (gaps_in(whole.chunks), warnings_in(caplog)) == ([], [])


DAMAGE = {
    "missing": os.unlink,
    "empty": lambda path: os.truncate(path, 0),
    "cut in its header": lambda path: os.truncate(path, 100),
    "cut in its packet": lambda path: os.truncate(path, path.stat().st_size // 2),
    "zeros": lambda path: path.write_bytes(bytes(5000)),
    "a named pipe": lambda path: (path.unlink(), os.mkfifo(path)),
}


@pytest.mark.parametrize(
    ("damage", "number"),
    [(name, n) for name in DAMAGE for n in (1, 3, 5) if name != "missing"] + [("missing", 3)],
)
def test_a_damaged_part_is_one_reported_hole(folder, caplog, damage, number):
    DAMAGE[damage](part(folder, number))
    whole = read_whole(folder)
    assert_same_events(whole.events, np.concatenate(PARTS[: number - 1] + PARTS[number:]))
    assert gaps_in(whole.chunks) == [1000 * (number - 1)]
    assert any("part-" in warning for warning in warnings_in(caplog))


def test_a_restart_of_the_recorder_is_a_hole(tmp_path, caplog):
    write_parts(tmp_path, PARTS[:2])
    whole = read_whole(write_parts(tmp_path, PARTS[3:]))
    assert (len(whole.events), gaps_in(whole.chunks)) == (4000, [2000])
    assert "interrupted before part-000003" in warnings_in(caplog)[0]


def test_a_part_that_is_deleted_while_the_folder_is_read_is_a_hole(folder, caplog):
    chunks = read_whole(folder).recording.read()
    part(folder, 1).unlink()
    first = next(chunks)
    part(folder, 3).unlink()
    chunks = [first, *chunks]
    assert_same_events(all_events(chunks), np.concatenate([PARTS[1], *PARTS[3:]]))
    assert gaps_in(chunks) == [1000]
    assert "part-000003.aedat4 was deleted" in warnings_in(caplog)[0]


def test_the_parts_of_an_earlier_sensor_are_left_out_aloud(folder, caplog):
    events = random_events(size=(640, 480))
    whole = read_whole(write_parts(folder, [events], replace(CAMERA, resolution=(640, 480))))
    assert_same_events(whole.events, events)
    assert "5 of its parts are of another sensor" in warnings_in(caplog)[0]


def test_a_folder_with_no_readable_part_is_refused(tmp_path):
    part(tmp_path, 1).touch()
    assert "none of its parts can be read" in refusal(tmp_path)


def test_a_start_skips_whole_parts_but_no_reset(folder, tmp_path):
    start = int(EVENTS["t"][3500])
    assert_same_events(all_events(read_whole(folder).recording.read(start)), EVENTS[3000:])
    order = [PARTS[0], PARTS[2], PARTS[1], *PARTS[3:]]
    reset = read_whole(write_parts(tmp_path / "reset", order)).recording
    assert_same_events(all_events(reset.read(start)), np.concatenate(order[1:]))


def test_a_replay_crosses_boundaries_and_marks_only_the_hole(folder):
    part(folder, 4).unlink()
    with asapd.replay(folder, FixedTime(0.01), speed="max", start=0.15) as stream:
        packages = list(stream)
    kept = np.concatenate([*PARTS[:3], PARTS[4]])
    assert_same_events(all_events(packages), kept[kept["t"] >= EVENTS["t"][0] + 150_000])
    assert [each.events[0] for each in packages if each.after_gap] == [PARTS[4][0]]
