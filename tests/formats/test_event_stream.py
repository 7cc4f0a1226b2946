import logging
import struct

import faery
import numpy as np
import pytest

from support.recordings import (
    SIZE,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    warnings_in,
)

EVENTS = random_events(start=0, longest_gap=400)


def encode(events, type_=1):
    data, last = b"Event Stream\2\0\0" + struct.pack("<BHH", type_, *SIZE), 0
    for t, x, y, p in events.tolist():
        overflows, rest = divmod(t - last, 127)
        data += b"\xff" * overflows + struct.pack("<BHH", rest << 1 | p, x, SIZE[1] - 1 - y)
        last = t
    return data


@pytest.mark.parametrize("tail", [b"", b"\x02\x01", bytes(4096)])
def test_events_come_out_upright_and_a_cut_adds_none(tmp_path, caplog, tail):
    path = tmp_path / "a"
    path.write_bytes(encode(EVENTS) + tail)
    whole = read_whole(path)
    assert whole.recording.resolution == SIZE
    assert_same_events(whole.events, EVENTS)
    assert bool(warnings_in(caplog)) == bool(tail)


def test_other_types_and_damage_are_refused(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(encode(EVENTS, type_=4))
    assert "colour Event Stream" in refusal(path)
    path.write_bytes(encode(EVENTS) + b"\x02\xf0\xf0\xf0\xf0")
    assert "damaged" in refusal(path)


def test_an_atis_gives_its_change_events_and_counts_its_measurements(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    layout = [("t", "<u8"), ("x", "<u2"), ("y", "<u2"), ("exposure", "?"), ("polarity", "?")]
    rows = [(t, x, SIZE[1] - 1 - y, x % 3 == 0, p) for t, x, y, p in EVENTS.tolist()]
    with faery.es.Encoder(tmp_path / "a", "atis", False, SIZE) as encoder:
        encoder.write(np.array(rows, layout))
    changes = EVENTS[EVENTS["x"] % 3 != 0]
    assert_same_events(read_whole(tmp_path / "a").events, changes)
    assert f"{len(EVENTS) - len(changes)} exposure measurements" in caplog.text
    assert not warnings_in(caplog)
