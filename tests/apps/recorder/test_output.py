import os

import dv_processing as dv
import numpy as np
import pytest

from asap_client import IMU_DTYPE, TRIGGER_DTYPE, Frame
from asapd.apps.recorder.output import Output
from asapd.base.errors import UserError
from asapd.formats import ReadOptions, open_recording
from asapd.formats.aedat.aedat4_writer import STREAM_TYPES, Camera, frame_packet, record_packets
from support.recordings import SIZE, assert_same_events, random_events, read_whole, warnings_in
from support.whole_camera import read_with_dv

EVENTS = random_events(300)


def write(path, packets, *, name="camera", index=True):
    output = Output(path, overwrite=False)
    output.begin(Camera(name, SIZE, tuple(STREAM_TYPES)))
    for packet in packets:
        output.write(packet)
    if index:
        output.write_index()
    output.close()
    return path


def event_packets(*parts):
    return [packet for part in parts for packet in record_packets("events", part)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.aedat4"


def test_dv_processing_finds_a_time_range_through_the_index(path, caplog):
    write(path, event_packets(*np.split(EVENTS, 10)))
    start, end = EVENTS["t"][[100, 200]].tolist()
    found = dv.io.MonoCameraRecording(str(path)).getEventsTimeRange(start, end).numpy()
    assert found["timestamp"].tolist() == [t for t in EVENTS["t"] if start <= t < end]
    assert_same_events(read_whole(path).events, EVENTS)
    assert not warnings_in(caplog)


@pytest.mark.parametrize("shape", [(3, 5), (4, 2), (3, 5, 3), (3, 5, 4)])
@pytest.mark.parametrize("pixel", ["u1", "u2"])
def test_every_kind_of_frame_reads_back(path, shape, pixel):
    image = np.random.default_rng(0).integers(0, np.iinfo(pixel).max, shape).astype(pixel)
    write(path, [frame_packet(Frame(7, 0.001234, image))])
    (frame,) = read_whole(path).frames
    assert (frame.t, frame.exposure) == (7, 0.001234)
    np.testing.assert_array_equal(frame.image, image, strict=True)
    ((t, exposure, *found),) = read_with_dv(path)["frames"]
    assert (t, exposure.total_seconds(), *found) == (7, 0.001234, shape, image.tobytes())


@pytest.mark.parametrize("count", [1, 2, 3])
def test_imu_samples_are_stored_in_the_format_s_units(path, count):
    imu, triggers = np.zeros(count, IMU_DTYPE), np.zeros(count, TRIGGER_DTYPE)
    imu["t"] = triggers["t"] = range(count)
    imu["acceleration"], imu["angular_velocity"], triggers["kind"] = (0, 9.80665, 0), np.pi, 1
    write(path, [*record_packets("imu", imu), *record_packets("triggers", triggers)])
    file = dv.io.MonoCameraRecording(str(path))
    samples = [(s.timestamp, s.accelerometerY, s.gyroscopeZ) for s in file.getNextImuBatch()]
    assert samples == [(t, 1, 180) for t in range(count)]
    rising = dv.TriggerType.EXTERNAL_SIGNAL_RISING_EDGE
    assert read_with_dv(path)["triggers"] == [(t, rising) for t in range(count)]


def test_a_file_cut_at_any_byte_of_a_packet_gives_the_packets_before(path):
    first, second = event_packets(EVENTS[:295], EVENTS[295:])
    size = write(path, [first, second], index=False).stat().st_size
    for cut in range(1, len(second.body) + 9):
        os.truncate(path, size - cut)
        assert_same_events(read_with_dv(path)["events"], EVENTS[:295])
        assert_same_events(read_whole(path).events, EVENTS[:295])


def test_a_source_s_name_stays_text_in_the_header(path):
    write(path, event_packets(EVENTS), name='<a b="&">é\x00')
    assert dv.io.MonoCameraRecording(str(path)).getCameraName() == '<a b="&">é\\x00'
    assert_same_events(read_whole(path).events, EVENTS)


def test_the_camera_s_model_and_serial_read_back(path):
    output = Output(path, overwrite=False)
    output.begin(Camera("EVK_4_0<1", SIZE, ("events",), "EVK_4", "0<1"))
    output.write(*event_packets(EVENTS))
    output.close()
    assert dv.io.MonoCameraRecording(str(path)).getCameraName() == "EVK_4_0<1"
    recording = open_recording(path, ReadOptions())
    assert (recording.model, recording.serial) == ("EVK_4", "0<1")


def test_two_recorders_cannot_share_a_file(path):
    first = Output(path, overwrite=False)
    with pytest.raises(UserError, match="being recorded by another process"):
        Output(path, overwrite=True)
    first.close()
