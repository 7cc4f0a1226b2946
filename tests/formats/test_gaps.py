"""Every hole that a reader skips is marked on the first event after it."""

import struct

import h5py
import numpy as np
import pytest

from asapd.base.chunk import Chunk
from asapd.base.records import make_triggers
from asapd.formats.merge import merge, reorder
from formats import test_event_stream as event_stream
from formats.aedat import test_aedat2 as aedat2
from formats.aedat import test_aedat3 as aedat3
from formats.bags.test_ros_bag import EVENTS as BAG_EVENTS
from formats.bags.test_ros_bag import KINDS, Bag
from formats.test_named_formats import nmnist
from support.recordings import (
    SIZE,
    assert_one_marked_hole,
    assert_same_events,
    gaps_in,
    random_events,
    read_whole,
    warnings_in,
)

EVENTS = random_events(3000, size=(240, 180), start=0)
ROWS = [f"{t} {x} {y} {p}\n" for t, x, y, p in EVENTS.tolist()]


def blank(path, start, size=1024):
    data = bytearray(path.read_bytes())
    data[start : start + size] = bytes(size)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("format_", ["aedat2", "nmnist", "text"])
def test_sectors_of_zeros_in_the_middle(tmp_path, caplog, format_):
    path = tmp_path / "a"
    if format_ == "aedat2":
        aedat2.write(path, aedat2.DAVIS240, aedat2.davis_records(EVENTS))
    else:
        path.write_bytes(nmnist(EVENTS) if format_ == "nmnist" else "".join(ROWS).encode())
    assert_one_marked_hole(read_whole(blank(path, 4096), format=format_), EVENTS)
    assert "zeros" in warnings_in(caplog)[0]


def test_zeros_in_an_event_stream_are_no_events(tmp_path):
    path = tmp_path / "a"
    data = event_stream.encode(EVENTS)
    path.write_bytes(data[:520] + bytes(500) + data[520:])
    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS)
    assert gaps_in(whole.chunks) == [100]


@pytest.mark.parametrize(
    ("line", "gaps"),
    [("ERROR: buffer overflow", [1000]), ("# a comment", []), ("", []), ("t x y p", [])],
)
def test_a_skipped_line_is_a_hole_unless_it_was_never_an_event(tmp_path, line, gaps):
    path = tmp_path / "a"
    path.write_text("".join(["t x y p\n", *ROWS[:1000], f"{line}\n", *ROWS[1000:], "The end\n"]))
    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS)
    assert gaps_in(whole.chunks) == gaps


def test_rows_of_an_array_that_were_never_written(tmp_path):
    events = random_events(70_000)
    stored = events.copy()
    stored[32_000:33_000] = 0
    np.save(tmp_path / "a.npy", stored)
    whole = read_whole(tmp_path / "a.npy")
    assert_one_marked_hole(whole, events)
    assert len(whole.events) == 69_000


def test_one_event_whose_numbers_are_all_zero_is_no_hole(tmp_path):
    (tmp_path / "a").write_text("t x y p\n0 0 0 1\n0 0 0 0\n0 1 0 1\n5 9 9 0\n")
    whole = read_whole(tmp_path / "a")
    assert (len(whole.events), gaps_in(whole.chunks)) == (4, [])


def test_a_chunk_of_hdf5_that_does_not_unpack(tmp_path):
    events = random_events(100_000)
    with h5py.File(tmp_path / "a", "w") as root:
        for name in "txyp":
            root.create_dataset(name, data=events[name], chunks=(4096,), compression="gzip")
        damaged = root["y"].id.get_chunk_info(10).byte_offset
    assert_one_marked_hole(read_whole(blank(tmp_path / "a", damaged, 100)), events)


def test_a_damaged_packet_of_aedat3_with_other_streams_about(tmp_path):
    events = aedat3.EVENTS
    trigger = aedat3.packet(0, [struct.pack("<Ii", 5, events["t"][1500] % 2**31)])
    body = aedat3.polarity(events[:700]) + aedat3.packet(1, [bytes(range(1, 8))]) + trigger
    whole = read_whole(aedat3.write(tmp_path / "a", body + aedat3.polarity(events[900:])))
    assert_one_marked_hole(whole, events)


@pytest.mark.parametrize("kind", ["ros1", "ros1+BZ2", "ros1+LZ4", "mcap+STORAGE", "sqlite3"])
def test_damage_in_the_middle_of_a_bag_costs_only_its_own_stretch(tmp_path, kind):
    events = random_events(400_000 if "mcap" in kind else 6000, start=1_700_000_000_000_000)
    bag = Bag(kind).add_imu("/dvs/imu", int(events["t"][0]))
    for part in np.split(events, 100):
        bag.add_mono(part)
    path = bag.write(tmp_path / "bag")
    middle = path.stat().st_size // 2 // 4096 * 4096
    assert_one_marked_hole(read_whole(blank(path, middle, 4096)), events)


@pytest.mark.parametrize("add", [Bag.add_events, Bag.add_mono])
def test_zeros_inside_one_message_are_no_events(tmp_path, add):
    bag = Bag("ros1")
    for part in np.split(BAG_EVENTS, 6):
        add(bag, part)
    path = bag.write(tmp_path / "bag")
    inside = path.read_bytes().index(struct.pack("<HB", *BAG_EVENTS[["x", "y"]][250]))
    assert_one_marked_hole(read_whole(blank(path, inside, 128)), BAG_EVENTS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_message_that_the_recorder_lost(tmp_path, kind):
    bag = Bag(kind)
    for start in range(0, 600, 100):
        bag.add_mono(BAG_EVENTS[start : start + 100])
    del bag.messages[2]
    assert_one_marked_hole(read_whole(bag.write(tmp_path / "bag")), BAG_EVENTS)


def test_the_number_in_a_ros1_header_shows_a_loss_only_if_it_counts_messages(tmp_path):
    for name, numbers, gaps in (("a", [7, 8, 9, 11, 12, 13], [300]), ("b", range(0, 60, 10), [])):
        bag = Bag("ros1").add_events(BAG_EVENTS)
        for (_, message), number in zip(bag.messages, numbers, strict=True):
            message.header.seq = number
        assert gaps_in(read_whole(bag.write(tmp_path / name)).chunks) == gaps


@pytest.mark.parametrize("middle", ["missing", "empty", "cut"])
def test_a_part_of_a_split_bag(tmp_path, middle):
    (folder := tmp_path / "bag").mkdir()
    for number in range(3):
        part = Bag("mcap").add_events(BAG_EVENTS[200 * number :][:200])
        part.write(tmp_path / f"part{number}").rename(folder / f"flight_{number}.mcap")
    second = folder / "flight_1.mcap"
    if middle == "missing":
        second.unlink()
    else:
        second.write_bytes(second.read_bytes()[: 2000 * (middle == "cut")])
    whole = read_whole(folder)
    assert whole.recording.resolution == SIZE
    assert_one_marked_hole(whole, BAG_EVENTS)


def trigger_at(index, after_gap=False):
    return Chunk(triggers=make_triggers([EVENTS["t"][index]], 1), after_gap=after_gap)


def test_merging_keeps_each_mark_in_its_place():
    events = [
        Chunk(EVENTS[:100]),
        Chunk(after_gap=True),
        Chunk(EVENTS[100:]),
        Chunk(after_gap=True),
    ]
    triggers = [trigger_at(index) for index in range(100, 1000)]
    for chunks in (merge(iter(events), [iter(triggers)]), reorder(iter(events + triggers))):
        assert gaps_in(list(chunks)) == [100, len(EVENTS)]


def test_a_hole_in_another_stream_is_marked_at_the_time_where_that_goes_on():
    triggers = [trigger_at(10), Chunk(after_gap=True), trigger_at(2000)]
    chunks = list(merge(iter([Chunk(EVENTS)]), [iter(triggers)]))
    assert gaps_in(chunks) == [np.searchsorted(EVENTS["t"], EVENTS["t"][2000])]


@pytest.mark.parametrize(
    ("strays", "gaps"),
    [
        ([slice(1000, 1128)], [1000]),
        ([slice(0, 16), slice(500, 501), slice(1000, 1016)], [0, 983]),
        ([slice(2900, 3000)], [2900]),
        ([slice(0, 3000)], [0]),
        ([slice(1000, 1015)], []),
    ],
)
def test_a_run_of_events_outside_the_sensor_is_a_hole(tmp_path, strays, gaps):
    """That is what garbage decodes as, in a format with no checksum."""
    words = np.stack([EVENTS["t"], EVENTS["x"] | EVENTS["y"].astype(int) << 14], axis=1)
    words[:, 1] |= EVENTS["p"].astype(int) << 28
    is_sound = np.ones(len(EVENTS), bool)
    for run in strays:
        words[run, 1], is_sound[run] = 0x3FFF, False
    path = tmp_path / "a.dat"
    header = b"% Version 2\n% Width 240\n% Height 180\n\x0c\x08"
    path.write_bytes(header + words.astype("<u4").tobytes())
    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS[is_sound])
    assert gaps_in(whole.chunks) == gaps
