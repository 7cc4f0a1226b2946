import itertools
import math
import struct
from itertools import pairwise

import numpy as np
import pytest

from asap_client import IMU_DTYPE
from asapd.base.chunk import Chunk, Recording
from asapd.formats.aedat import aedat4_writer
from asapd.settings import Settings
from asapd.sources.playback.feeds import LocalFeed
from asapd.sources.playback.passes import timed_chunks
from asapd.sources.playback.source import Playback
from asapd.sources.playback.timeline import TimedChunk
from asapd.sources.shedder import Shedder
from asapd.sources.source import MAX_BATCH_EVENTS
from support.events import RESOLUTION, all_events, make_events

TICK = 0.0005


def play(times, *, chunk=700, speed=1, loop=False, polls=100_000):
    """Each batch, with the time at which it came."""
    events = make_events(times)
    chunks = [Chunk(events[start : start + chunk]) for start in range(0, len(events), chunk)]
    recording = Recording("test", RESOLUTION, ("events",), lambda: iter(chunks))
    feed = LocalFeed(timed_chunks(recording, loop=loop), RESOLUTION, ("events",))
    source, batches, now = Playback(feed, "test", TICK, speed), [], 50.0
    for _ in range(polls):
        if batch := source.poll(now):
            batches.append((now - 50, batch))
        if source.ended:
            break
        source.work_ahead()
        now = source.due
    return source, batches


def played(batches):
    return all_events(batch for _, batch in batches)


def age_of_oldest(now, batch):
    born = batch.host_time - (batch.until - batch.events["t"][0]) * batch.pace / 1e6
    return now + 50 - born


@pytest.mark.parametrize("speed", [0.5, 1, 10])
@pytest.mark.parametrize("start", [-5000, 10**15])
def test_each_event_comes_in_the_tick_after_its_time(speed, start):
    times = start + np.cumsum(np.random.default_rng(0).geometric(0.05, 5000) - 1)
    _, batches = play(times, speed=speed)
    assert played(batches).tolist() == make_events(times).tolist()
    for now, batch in batches:
        if len(batch.events):
            delays = now - (batch.events["t"] - times[0]) / 1e6 / speed
            assert -1e-6 <= delays.min() <= delays.max() <= TICK + 3e-6
            assert age_of_oldest(now, batch) == pytest.approx(delays[0], abs=1e-9)


@pytest.mark.parametrize("chunk", [5000, 40_000])
def test_a_dense_recording_comes_whole_and_on_time(chunk):
    times = np.arange(400_000) // 100
    _, batches = play(times, chunk=chunk)
    assert played(batches)["t"].tolist() == times.tolist()
    assert all(age_of_oldest(now, b) <= TICK * 1.01 for now, b in batches if len(b.events))
    for (_, earlier), (_, later) in pairwise(batches):
        assert (later.events["t"] >= earlier.until).all()


@pytest.mark.parametrize(("gap", "slack"), [(100, 0.1), (0.1, 0.0024)])
def test_it_is_left_unread_no_longer_than_the_events_in_hand_last(gap, slack):
    source, _ = play((np.arange(100_000) * gap).astype(int), polls=5)
    assert source.slack() == pytest.approx(slack, rel=0.01)


def test_full_speed_skips_silences():
    source, batches = play([0, 1, 10**9, 10**12], speed=math.inf)
    assert [batch.events["t"].tolist() for _, batch in batches] == [[0, 1], [10**9], [10**12]]
    assert source.ended


@pytest.mark.parametrize("speed", [1, math.inf])
def test_a_flood_with_one_timestamp_comes_in_bounded_batches(speed):
    source, batches = play(np.zeros(3 * MAX_BATCH_EVENTS), chunk=65536, speed=speed, polls=50)
    assert max(len(batch.events) for _, batch in batches) <= MAX_BATCH_EVENTS
    assert (len(played(batches)), source.ended) == (3 * MAX_BATCH_EVENTS, True)


@pytest.mark.parametrize("speed", [1, math.inf])
def test_a_recording_with_no_events_ends_even_in_a_loop(speed):
    source, batches = play([], speed=speed, loop=True, polls=5)
    assert (source.ended, batches) == (True, [])


def test_a_loop_keeps_the_pace_and_the_timestamps_rising():
    _, batches = play([100, 1100, 2100], loop=True, polls=20)
    assert played(batches)["t"].tolist() == list(range(100, 10_000, 1000))


@pytest.mark.parametrize("chunk", [500, 700, 1000, 1001, 2000])
@pytest.mark.parametrize("loop", [False, True])
def test_a_clock_that_is_reset_plays_on_at_its_pace(chunk, loop):
    times = [*range(10**9, 10**9 + 50_000, 50), *range(0, 50_000, 50)]
    source, batches = play(times, chunk=chunk, loop=loop, polls=390)
    assert played(batches)["t"][:2000].tolist() == times
    assert len(played(batches)) == pytest.approx(3900 if loop else 2000, abs=60)
    assert batches[-1][0] == pytest.approx(0.195 if loop else 0.1, abs=0.003)
    assert max(age_of_oldest(*each) for each in batches if len(each[1].events)) < 2 * TICK
    assert source.out_of_order >= 1


@pytest.mark.parametrize("error", [-(10**6), 10**9])
@pytest.mark.parametrize("place", [350, 699, 700, 1999])
def test_one_stray_timestamp_stalls_nothing(error, place):
    times = np.arange(2000) * 50 + 10**7
    times[place] += error
    source, batches = play(times, polls=400)
    if place == 1999 and error > 0:  # as the last event, it cannot be told from a long silence
        times = times[:-1]
    assert played(batches)["t"].tolist() == times.tolist()
    assert max(len(batch.events) for _, batch in batches) <= 12
    assert source.out_of_order == (len(times) == 2000)


def test_imu_samples_stay_with_their_events_across_a_reset_of_the_clock(tmp_path):
    data = aedat4_writer.header(aedat4_writer.Camera("camera", RESOLUTION, ("events", "imu")))
    starts = [origin + 10_000 * step for origin in (10**8, 0) for step in range(300)]
    for number, start in enumerate(starts):
        imu = np.zeros(10, IMU_DTYPE)
        imu["t"], imu["temperature"] = start + np.arange(10) * 1000, number
        streams = {"events": make_events(start + np.arange(100) * 100), "imu": imu}
        for stream, (name, records) in enumerate(streams.items()):
            for packet in aedat4_writer.record_packets(name, records):
                data += struct.pack("<ii", stream, len(packet.body)) + packet.body
    (tmp_path / "reset.aedat4").write_bytes(data)
    source = Settings(str(tmp_path / "reset.aedat4")).open_source(in_process=True)
    now, delays = 0.0, []
    while not source.ended and now < 7:
        if (imu := source.poll(now).imu) is not None:
            delays.extend(now - imu["temperature"] * 0.01)
        now = source.due
    assert source.ended
    assert len(delays) == 6000
    assert -0.001 < min(delays) < max(delays) < 0.011


class SlowFeed(LocalFeed):
    """Ten million events a second, of which it can decode only so many."""

    def __init__(self, clock, decoded_a_second):
        parts = (make_events(t + np.arange(5000) // 10) for t in itertools.count(0, 500))
        super().__init__((TimedChunk(Chunk(part)) for part in parts), RESOLUTION, ("events",))
        self._clock, self._cost, self._ready_at = clock, 5000 / decoded_a_second, clock()

    def take(self):
        if self._clock() < self._ready_at:
            return None
        self._ready_at += self._cost
        return super().take()


@pytest.mark.parametrize(("decoded", "served"), [(4e6, 1e9), (1e9, 4e6), (6e6, 4e6)])
def test_past_what_can_be_decoded_or_served_events_stay_fresh(decoded, served, caplog):
    now, ages, lost = 50.0, [], 0
    source = Playback(SlowFeed(lambda: now, decoded), "test", TICK, 1)
    shedder = Shedder(source)
    while now < 50.5:
        shedder.shed_if_late(began := now)
        if batch := source.poll(now):
            now += len(batch.events) / served
            shedder.note_served(batch, began, lambda: now)  # noqa: B023
            assert batch.after_gap == (batch.lost > 0)
            lost += batch.lost
            if len(batch.events):
                ages.append((age_of_oldest(now - 50, batch), len(batch.events)))
        now = max(now, source.due)
    assert max(age for age, _ in ages[-50:]) < 0.02
    assert sum(count for _, count in ages) > 0.9 * 0.5 * 4e6
    assert shedder.is_overloaded(now)
    assert source.facts()["dropped"] == lost
    assert (lost > 0) == (served < decoded)
    assert caplog.text.count("lower --speed") == 1
