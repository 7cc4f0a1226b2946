import datetime
import struct

import dv_processing as dv
import numpy as np
import pytest

from asapd.formats.aedat import aedat4_writer
from support.raw_words import runs_between_gaps
from support.recordings import (
    SIZE,
    assert_others_come_first,
    assert_same_events,
    event_store,
    random_events,
    read_whole,
    refusal,
    warnings_in,
    write_aedat4,
)

EVENTS = random_events()


@pytest.mark.parametrize("compression", list(dv.CompressionType.__members__))
def test_every_compression_reads_back_unchanged(tmp_path, caplog, compression):
    whole = read_whole(write_aedat4(tmp_path / "a.aedat4", EVENTS, compression=compression))
    assert_same_events(whole.events, EVENTS)
    assert (whole.recording.resolution, whole.recording.streams) == (SIZE, ("events",))
    assert not warnings_in(caplog)


def test_a_packet_larger_than_a_chunk_is_split(tmp_path):
    events = random_events(70_000)
    path = tmp_path / "a.aedat4"
    writer = dv.io.MonoCameraWriter(str(path), dv.io.MonoCameraWriter.EventOnlyConfig("c", SIZE))
    writer.writeEventPacket(event_store(events).toPacket())
    del writer
    assert_same_events(read_whole(path).events, events)


@pytest.mark.parametrize(("shape", "pixel"), [((), "u1"), ((3,), "u1"), ((), "u2")])
def test_other_streams_come_in_si_units_ahead_of_their_events(tmp_path, shape, pixel):
    path = tmp_path / "a.aedat4"
    image = np.random.default_rng(0).integers(0, 255, (*SIZE[::-1], *shape)).astype(pixel)
    times = [int(t) for t in EVENTS["t"][100::500]]
    writer = dv.io.MonoCameraWriter(str(path), dv.io.MonoCameraWriter.DAVISConfig("c", SIZE))
    for start in range(0, len(EVENTS), 200):
        writer.writeEvents(event_store(EVENTS[start : start + 200]))
    for t in times:
        frame = dv.Frame(t, image)
        frame.exposure = datetime.timedelta(milliseconds=4)
        writer.writeFrame(frame)
        writer.writeImu(dv.IMU(t, 30, 0, -1, 2, 180, 0, -90, 0, 0, 0))
        writer.writeTrigger(dv.Trigger(t, dv.TriggerType.EXTERNAL_SIGNAL_FALLING_EDGE))
    del writer

    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS)
    assert_others_come_first(whole.chunks)
    assert whole.imu["t"].tolist() == times
    np.testing.assert_allclose(whole.imu["acceleration"][0], [0, -9.80665, 19.6133])
    np.testing.assert_allclose(whole.imu["angular_velocity"][0], [np.pi, 0, -np.pi / 2])
    assert whole.imu["temperature"][0] == 30
    assert whole.triggers.tolist() == [(t, 2, 0) for t in times]
    assert [(frame.t, frame.exposure) for frame in whole.frames] == [(t, 0.004) for t in times]
    np.testing.assert_array_equal(whole.frames[-1].image, image)


def test_a_stereo_file_needs_a_choice_and_gives_only_that_camera(tmp_path):
    path = tmp_path / "stereo.aedat4"
    right = random_events(500, size=(640, 480), seed=1)
    config = dv.io.MonoCameraWriter
    writer = dv.io.StereoCameraWriter(
        str(path), config.DVSConfig("left_1", SIZE), config.DVSConfig("right_2", (640, 480))
    )
    writer.left.writeEvents(event_store(EVENTS))
    writer.right.writeEvents(event_store(right))
    writer.left.writeImu(dv.IMU(1_000_100, *[0] * 10))
    del writer

    assert "(left_1, right_2); pick one with --select" in refusal(path)
    assert "left_1, right_2" in refusal(path, select="middle")
    first, second = read_whole(path, select="left_1"), read_whole(path, select="right_2")
    assert_same_events(first.events, EVENTS)
    assert_same_events(second.events, right)
    assert (len(first.imu), len(second.imu)) == (1, 0)
    assert second.recording.resolution == (640, 480)


def packet_starts(data):
    """Where the ten packets start, and then the index."""
    starts = [18 + struct.unpack_from("<I", data, 14)[0]]
    for _ in range(10):
        starts.append(starts[-1] + 8 + struct.unpack_from("<i", data, starts[-1] + 4)[0])
    return starts


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD"])
@pytest.mark.parametrize(
    ("closed", "packet", "offset", "zeros", "count", "warns"),
    [
        pytest.param(False, 10, 0, 0, 2000, False, id="never closed"),
        pytest.param(True, 10, 30, 0, 2000, True, id="cut in the index"),
        pytest.param(False, 5, 300, 0, 1000, True, id="cut in a packet"),
        pytest.param(False, 5, 3, 0, 1000, True, id="cut in a packet's header"),
        pytest.param(True, 5, 300, 0, 1000, True, id="copy cut short"),
        pytest.param(True, 5, 0, 0, 1000, True, id="copy cut between packets"),
        pytest.param(False, 5, 0, 8192, 1000, True, id="zero tail"),
        pytest.param(False, 5, 300, 8192, 1000, True, id="zeros from inside a packet"),
    ],
)
def test_a_damaged_file_gives_every_whole_packet_once(
    tmp_path, caplog, compression, closed, packet, offset, zeros, count, warns
):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS, compression=compression)
    data = path.read_bytes()
    starts = packet_starts(data)
    if not closed:
        data = data.replace(struct.pack("<q", starts[-1]), struct.pack("<q", -1), 1)
    path.write_bytes(data[: starts[packet] + offset] + bytes(zeros))

    whole = read_whole(path)
    assert_same_events(whole.events, EVENTS[:count])
    said = warnings_in(caplog)
    assert bool(said) == warns
    assert sum(len(chunk.events) for chunk in whole.recording.read()) == count
    assert warnings_in(caplog) == said


@pytest.mark.parametrize("compression", ["NONE", "LZ4", "ZSTD"])
@pytest.mark.parametrize(
    ("offset", "size"),
    [(8, 16), (0, 8), (0, 512), (4, 4)],
    ids=["in a body", "in a header", "a sector", "in a size"],
)
def test_the_packets_after_a_damaged_one_are_read_and_marked(
    tmp_path, caplog, compression, offset, size
):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS, compression=compression)
    data = bytearray(path.read_bytes())
    start = packet_starts(data)[3] + offset
    data[start : start + size] = bytes(size)
    path.write_bytes(data)
    runs = runs_between_gaps(read_whole(path).chunks)
    assert runs == [EVENTS[:600].tolist(), EVENTS[800:].tolist()]
    assert "left out" in warnings_in(caplog)[0]


def test_zeros_inside_an_uncompressed_packet_are_not_events(tmp_path):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS, compression="NONE")
    data = bytearray(path.read_bytes())
    start = packet_starts(data)[3] + 1000
    data[start : start + 512] = bytes(512)
    path.write_bytes(data)
    runs = runs_between_gaps(read_whole(path).chunks)
    assert runs == [EVENTS[:600].tolist(), EVENTS[800:].tolist()]


def test_any_true_polarity_is_one(tmp_path):
    events = EVENTS.copy()
    events["p"] *= -1
    (packet,) = aedat4_writer.record_packets("events", events)
    data = aedat4_writer.header(aedat4_writer.Camera("c", SIZE, ("events",)))
    (path := tmp_path / "a").write_bytes(
        data + struct.pack("<ii", 0, len(packet.body)) + packet.body
    )
    assert_same_events(read_whole(path).events, EVENTS)


def write_with_imu(path, name="c"):
    writer = dv.io.MonoCameraWriter(str(path), dv.io.MonoCameraWriter.DAVISConfig(name, SIZE))
    writer.setPackagingCount(1)
    for start in range(0, len(EVENTS), 200):
        writer.writeImu(dv.IMU(int(EVENTS["t"][start + 199]) + 500, *[0] * 10))
        writer.writeEvents(event_store(EVENTS[start : start + 200]))
    del writer
    return path


@pytest.mark.parametrize("stream", ["events", "imu"])
def test_a_hole_is_marked_once_among_other_streams(tmp_path, stream):
    path = write_with_imu(tmp_path / "a.aedat4")
    data = bytearray(path.read_bytes())
    start = packet_starts(data)[6 + (stream == "events")] + 8
    data[start : start + 16] = bytes(16)
    path.write_bytes(data)
    whole = read_whole(path)
    assert (len(whole.events), len(whole.imu)) == ((1800, 10) if stream == "events" else (2000, 9))
    before, _ = runs_between_gaps(whole.chunks)
    assert len(before) == 600 if stream == "events" else len(before) > 800


@pytest.mark.parametrize(("event", "skipped"), [(0, 0), (1100, 1000), (1005, 800), (1999, 1800)])
def test_the_index_skips_what_precedes_the_start_in_every_stream(tmp_path, event, skipped):
    whole, start = read_whole(write_with_imu(tmp_path / "a.aedat4")), int(EVENTS["t"][event])
    chunks = list(whole.recording.read(start))
    assert runs_between_gaps(chunks) == [EVENTS[skipped:].tolist()]
    imu = {t for chunk in chunks for t in chunk.imu["t"]}
    assert imu >= {t for t in whole.imu["t"] if t >= start}


def test_a_start_skips_no_reset_and_needs_no_index(tmp_path):
    camera = aedat4_writer.Camera("c", SIZE, ("events",))
    early = random_events(600, start=0)
    parts = [EVENTS[:200], EVENTS[200:400], early[:300], early[300:], EVENTS[400:]]
    body, entries, at = b"", bytearray(), len(aedat4_writer.header(camera))
    for (packet,) in (aedat4_writer.record_packets("events", part) for part in parts):
        body += struct.pack("<ii", 0, len(packet.body))
        entries += aedat4_writer.index_entry(packet, 0, at + len(body))
        body += packet.body
    closed = aedat4_writer.header(camera, at + len(body)) + body + aedat4_writer.index(entries)
    for data, first in ((closed, 1), (closed[:-20], 0), (aedat4_writer.header(camera) + body, 0)):
        (path := tmp_path / "a").write_bytes(data)
        chunks = read_whole(path).recording.read(int(EVENTS["t"][-1]))
        assert runs_between_gaps(chunks) == [np.concatenate(parts[first:]).tolist()]


@pytest.mark.parametrize(
    ("name", "camera"),
    [("DVXplorer_DXA00093", ("DVXplorer", "DXA00093")), ("left_camera", (None, None))],
)
def test_the_camera_is_known_from_the_name_that_dv_gives_it(tmp_path, name, camera):
    recording = read_whole(write_with_imu(tmp_path / "a.aedat4", name)).recording
    assert (recording.model, recording.serial) == camera


@pytest.mark.parametrize("length", [14, 17, 100])
def test_a_cut_header_is_refused(tmp_path, length):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS)
    path.write_bytes(path.read_bytes()[:length])
    assert "header is cut short" in refusal(path)
