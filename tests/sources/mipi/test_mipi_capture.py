"""The device alone, above the simulated drivers."""

import time

import numpy as np
import pytest

from asapd.base.arrays import join_events
from asapd.formats.prophesee.header import parse_header
from asapd.formats.word_decoder import Encoding
from asapd.sources.live.device import DeviceError
from asapd.sources.live.source import LiveSource
from asapd.sources.mipi.capture import BUFFERS
from support.devices import TICK
from support.processes import wait_until
from support.raw_words import encode, joined, runs_between_gaps
from support.recordings import random_events, real_recording
from support.simulated_mipi import PERIOD, frame
from support.truth import assert_as_published


def drain(device):
    return [chunk for _ in range(2 * BUFFERS) for chunk in iter(device.read, None)]


def send(sensor, numbers, **how):
    """Returns their events."""
    frames = [frame(sensor, number) for number in numbers]
    for _, words in frames:
        sensor.send(words, **how)
    return [event for events, _ in frames for event in events]


@pytest.mark.parametrize(
    ("board", "model", "asked", "encoding"),
    [
        ("pi", "genx320", None, "EVT21"),
        ("pi", "genx320", "evt2", "EVT2"),
        ("pi", "genx320", "evt3", "EVT3"),
        ("pi", "imx636", None, "EVT21ME"),
        ("pi", "imx636", "evt21", "EVT21ME"),
        ("pi", "imx636", "evt3", "EVT3"),
        ("kria", "genx320", None, "EVT21"),
        ("kria", "genx320", "evt2", "EVT2"),
        ("kria", "imx636", None, "EVT3"),
        ("kria", "imx636", "evt21", "EVT21ME"),
        ("rb3", "imx636", None, "EVT21ME"),
    ],
)
def test_every_event_arrives_from_a_board_that_has_just_booted(
    mipi, opened, board, model, asked, encoding
):
    sensor = mipi.attach(board, model)
    device = opened("", asked)
    assert sensor.encoding == encoding
    assert device.resolution == {"genx320": (320, 320), "imx636": (1280, 720)}[model]
    # Each buffer is used several times, so long frames leave their words behind short ones.
    sent, chunks = [], []
    for number, count in enumerate([1000, *[3] * BUFFERS, 2, 999, 1, *[4, 5] * BUFFERS]):
        events, words = frame(sensor, number, count)
        assert sensor.send(words)
        sent += events
        chunks += iter(device.read, None)
    assert runs_between_gaps(chunks) == [sent]
    assert 0 < (number + 1) * PERIOD - device.complete_until < 128


@pytest.mark.parametrize("board", ["pi", "kria"])
@pytest.mark.parametrize(
    ("name", "asked", "size"),
    [("gen3_evt2_faery.raw", "evt2", (640, 480)), ("gen41_evt3_burst.raw", "evt3", (1280, 720))],
)
def test_a_real_sensors_bytes_give_the_published_events(mipi, opened, board, name, asked, size):
    data = real_recording(name).read_bytes()
    words = np.frombuffer(data[parse_header(data).size :], "<u4" if asked == "evt2" else "<u2")
    sensor = mipi.attach(board, "genx320")  # the one that has both encodings
    sensor.state.width, sensor.state.height = size
    device, chunks = opened("", asked), []
    for part in np.split(words, np.sort(np.random.default_rng(0).integers(0, len(words), 150))):
        assert sensor.send(part.tobytes())
        chunks += iter(device.read, None)
    assert not any(chunk.after_gap for chunk in chunks)
    events = join_events([chunk.events for chunk in chunks])
    assert_as_published(name, events, device.resolution, {"triggers": len(joined(chunks)[1])})


def test_a_krias_first_driver_has_neither_controls_nor_crop(mipi, opened):
    sensor = mipi.attach("kria", "imx636", is_old=True)
    device = opened()
    assert (device.resolution, device.controls(), device.relief) == ((1280, 720), {}, ())
    assert [send(sensor, range(3))] == runs_between_gaps(drain(device))


def test_a_link_that_another_program_left_is_undone(mipi, opened):
    sensor = mipi.attach("pi", "genx320")
    to_the_image_processor = sensor.state.links[2]
    to_the_image_processor.flags = 1
    opened()
    assert (sensor.state.is_streaming, to_the_image_processor.flags) == (True, 0)


def test_a_frame_that_fills_its_buffer_needs_no_marker(mipi, opened):
    sensor = mipi.attach("pi", "genx320")
    device = opened("", "evt3")
    events, words = frame(sensor, 0)
    sensor.send(words.rjust(4096 * 391, b"\xf0"))
    assert runs_between_gaps(drain(device)) == [events]


@pytest.mark.parametrize(
    ("model", "encoding"), [("genx320", Encoding.EVT21), ("imx636", Encoding.EVT21_LEGACY)]
)
def test_pixels_that_spell_the_marker_do_not_end_a_frame(mipi, opened, model, encoding):
    sensor = mipi.attach("pi", model)
    device, events = opened(), random_events(1, (1, 1), start=64)
    words = encode(encoding, events)
    place = -8 if encoding == Encoding.EVT21 else -4
    sensor.send(words[:place] + bytes.fromhex("190000e0") + words[place:][4:])
    assert [x for _, x, _, _ in joined(drain(device))[0]] == [0, 3, 4, 29, 30, 31]


def test_triggers_arrive(mipi, opened):
    sensor = mipi.attach("pi", "imx636")
    device = opened("", "evt3")
    sensor.send(encode(Encoding.EVT3, random_events(50, start=0), [(100, 1, 0), (200, 2, 0)]))
    assert joined(drain(device))[1] == [(100, 1, 0), (200, 2, 0)]


@pytest.mark.parametrize("asked", ["evt2", "evt21", "evt3"])
@pytest.mark.parametrize(
    ("board", "fault"), [("pi", "is_lost"), ("pi", "has_failed"), ("kria", "has_failed")]
)
def test_a_lost_buffer_is_a_gap(mipi, opened, board, fault, asked):
    sensor = mipi.attach(board, "genx320")
    device = opened("", asked)
    before, _, after = send(sensor, [0, 1]), send(sensor, [2], **{fault: True}), send(sensor, [3])
    assert runs_between_gaps(drain(device)) == [before, after]
    assert device.overflows == 1


@pytest.mark.parametrize("board", ["pi", "kria"])
def test_running_out_of_buffers_is_a_gap(mipi, opened, board):
    """One frame of EVT3 is too short for the decoder to miss, and a Kria does not count it."""
    sensor = mipi.attach(board, "imx636")
    device = opened("", "evt3")
    before = send(sensor, range(BUFFERS))
    send(sensor, [BUFFERS])
    assert sensor.state.lost == 1
    chunks = drain(device)
    after = send(sensor, [BUFFERS + 1, BUFFERS + 2])
    assert runs_between_gaps(chunks + drain(device)) == [before, after]


@pytest.mark.parametrize("board", ["pi", "kria"])
def test_frames_that_waited_are_dated_by_the_drivers_stamps(mipi, opened, board):
    sensor = mipi.attach(board, "genx320")
    device, origin = opened(), time.monotonic()
    time.sleep(0.05)
    for number in range(4):
        send(sensor, [number], at=origin + (number + 1) * PERIOD / 1e6)
    drain(device)
    timestamp, host_time = device.clock_reading
    assert 0 <= host_time - (origin + timestamp / 1e6) < 100e-6


def test_a_stamp_of_another_clock_is_not_believed(mipi, opened):
    sensor = mipi.attach("kria", "genx320")
    device, began = opened(), time.monotonic()
    for number, offset in enumerate([1000, -10]):
        send(sensor, [number], at=began + offset)
        drain(device)
        assert began < device.clock_reading[1] < time.monotonic()


def test_a_backlog_that_is_shed_is_skipped_as_a_gap(mipi, opened):
    sensor = mipi.attach("pi", "genx320")
    device = opened()
    first, _, last = send(sensor, [0]), send(sensor, range(1, 20)), send(sensor, [20])
    chunks = [device.read()]
    device.shed(10)
    assert runs_between_gaps(chunks + drain(device)) == [first, last]
    assert (device.sheds, device.overflows) == (1, 0)


@pytest.mark.parametrize("board", ["pi", "kria"])
def test_buffers_with_no_word_of_the_sensors_are_silence(mipi, opened, board):
    sensor = mipi.attach(board, "genx320")
    device = opened()
    send(sensor, [0])
    drain(device)
    assert sensor.send(b"")
    assert drain(device) == []
    sensor.send(encode(Encoding.EVT21, random_events(1)[:0], beats=range(PERIOD, 2 * PERIOD, 16)))
    assert [len(chunk.events) for chunk in drain(device)] == [0]


def test_garbage_is_a_gap_and_a_warning(mipi, opened, caplog):
    sensor = mipi.attach("pi", "genx320")
    device = opened()
    before = send(sensor, [0])
    sensor.send(b"\x55" * 4000)
    send(sensor, [2])
    last = send(sensor, [3])
    first_run, second_run = runs_between_gaps(drain(device))
    assert (first_run, second_run[-len(last) :]) == (before, last)
    assert "GenX320 10-003c sent garbage" in caplog.text


def test_a_sensor_that_goes_says_so_and_can_be_closed(mipi, opened):
    sensor = mipi.attach("pi", "genx320")
    device = opened()
    sensor.state.is_gone = True
    with pytest.raises(DeviceError, match=r"GenX320 10-003c has gone.*No such device"):
        device.read()
    device.close()
    sensor.state.is_gone = False
    device = opened()
    assert [send(sensor, [0])] == runs_between_gaps(drain(device))


@pytest.mark.parametrize(("period", "slack"), [(0.002, 0.02), (0.0004, 0.0064), (1e-5, TICK)])
def test_the_daemon_rests_no_longer_than_half_the_buffers_last(mipi, opened, period, slack):
    sensor = mipi.attach("kria", "imx636")
    device = opened("", None)
    source = LiveSource("mipi", lambda: device, TICK, {})
    wait_until(lambda: source.poll(time.monotonic()) or source.doorbell is not None)
    assert source.slack() == TICK  # nothing is known yet
    start = time.monotonic()
    time.sleep(30 * period)
    for number in range(30):
        sensor.send(frame(sensor, number)[1], at=start + number * period)
    drain(device)
    assert source.slack() == pytest.approx(slack, rel=0.01)
    source.close()
