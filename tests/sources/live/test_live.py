"""The live source on a simulated clock, with a stand-in for the camera."""

import random
import threading

import numpy as np
import pytest

from asap_client import IMU_DTYPE, Asap, FixedTime
from asapd._core import ClockMap
from asapd.lanes.dispatcher import Dispatcher
from asapd.plugins import Chunk, Control, DeviceError
from asapd.settings import Settings
from asapd.sources.live.source import LiveSource
from support.devices import TICK, Camera, streaming
from support.events import make_events
from support.lanes import Bench
from support.processes import wait_until

EPOCH = 1_700_000_000 * 10**6


def test_ages_stay_true_for_an_hour_of_drift_and_delays():
    draw = random.Random(1)
    for drift in (-100e-6, 100e-6):
        clock, worst = ClockMap(), 0
        for step in range(36_000):
            happened = 100 + step / 10 + (900 if step > 20_000 else 0)  # with one long silence
            stamp = EPOCH + round(happened * (1 + drift) * 1e6)
            is_held_up = step % 50 == 25
            clock.observe(stamp, happened + draw.uniform(0, TICK) + 0.05 * is_held_up)
            worst = max(worst, abs(stamp / 1e6 + clock.offset - happened))
        assert worst < 0.001


def test_imu_samples_keep_the_clock_true_while_no_events_come(monkeypatch):
    source = streaming(camera := Camera())
    monkeypatch.setattr("time.time", lambda: 1 / 0)  # so the wall clock's steps cannot matter
    for step in range(20_000):
        happened = 10 + step / 10
        imu = np.zeros(1, IMU_DTYPE)
        imu["t"] = EPOCH + round(happened * 1.0001e6)
        camera.arrived.append(Chunk(imu=imu))
        batch = source.poll(happened + 0.0002)
    born = batch.host_time - (batch.until - imu["t"][0]) / 1e6
    assert born == pytest.approx(happened, abs=0.001)


@pytest.mark.parametrize("policy", [Asap(), FixedTime(0.002)], ids=repr)
@pytest.mark.parametrize("fault", ["first", "middle", "last", "alone", "reset"])
def test_a_timestamp_that_steps_back_is_counted_and_stalls_nothing(policy, fault):
    source = streaming(camera := Camera())
    with Bench(policy, source=source) as bench:
        writer, packages = bench.lane.writer, bench.packages
        for step in range(200):
            times = EPOCH + step * 500 + np.arange(0, 500, 50)
            if fault == "reset" and step >= 100:
                times -= EPOCH
            elif step == 100:
                times = times[:1] if fault == "alone" else times
                times[{"middle": 5, "last": -1}.get(fault, 0)] -= 10**6
            camera.arrived.append(Chunk(make_events(times)))
            now = 10 + (step + 1) * TICK
            bench.turn(now)
        assert writer.pending <= 40
        assert writer.dropped + writer.skipped == 0
    assert source.out_of_order == 1
    assert all(p.latency >= 0 and p.building_time >= 0 and 0.2 <= p.gamma <= 1 for p in packages)
    assert max(package.latency for package in packages[-10:]) < 0.003


def test_a_time_window_closes_in_a_silence():
    source = streaming(camera := Camera())
    camera.arrived.append(Chunk(make_events([EPOCH])))
    with Bench(FixedTime(0.01), source=source) as bench:
        sizes = [[len(each.events) for each in bench.turn(now)] for now in (10, 10.005, 10.04)]
    assert sizes == [[], [], [1]]


def test_the_drivers_losses_reach_the_client():
    source = streaming(camera := Camera())
    with Bench(Asap(gamma_min=1), source=source) as bench:
        packages = bench.packages
        for step, (lost, overflows) in enumerate([(0, 0), (70, 1), (70, 2)]):
            camera.lost_events, camera.overflows = lost, overflows
            camera.arrived.append(Chunk(make_events([step])))
            bench.turn(10)
        assert bench.reader._snapshot()[0] == (73, 0, 0, 70, 3)
    assert [(p.dropped, p.after_gap) for p in packages] == [(0, False), (70, False), (0, True)]


def test_settings_change_all_or_none_and_survive_a_reconnect():
    first, second = Camera(), Camera()
    source = streaming(first, second)
    source.change_settings({"gain": 5})
    with pytest.raises(ValueError, match="offset: too high"):
        source.change_settings({"gain": 6, "offset": 10})
    assert source.read_settings() == first.values == {"gain": 5, "offset": 0}

    first.arrived.append(DeviceError("unplugged"))
    source.poll(11)
    source.change_settings({"offset": 2})
    wait_until(lambda: source.poll(12) or source.trouble is None)
    assert second.values == {"gain": 5, "offset": 2}


@pytest.mark.parametrize(
    ("error", "trouble"),
    [
        (ImportError("libatomic.so.1"), "the driver cannot be loaded (libatomic.so.1)"),
        (IndexError(0), "camera cannot be opened: IndexError(0)"),
    ],
)
def test_a_driver_that_fails_oddly_is_told_of_and_tried_again(error, trouble):
    errors = [error]

    def open_camera():
        if errors:
            raise errors.pop()
        return Camera()

    source = LiveSource("camera", open_camera, TICK, {})
    wait_until(lambda: source.poll(10) or source.trouble.startswith(trouble))
    wait_until(lambda: source.poll(11) or source.trouble is None)


def test_being_held_up_before_a_read_does_not_age_later_events():
    camera, clock = Camera(), 10.0
    source = LiveSource("camera", lambda: camera, TICK, {}, lambda: clock)
    wait_until(lambda: source.poll(clock) or source.trouble is None)
    for began, clock in [(10.0, 10.004), (10.005, 10.005)]:
        camera.arrived.append(Chunk(make_events([round(clock * 1e6)])))
        batch = source.poll(began)
    assert batch.host_time == pytest.approx(10.005)


def test_a_backlog_is_not_taken_for_drift_but_a_clock_that_stood_is_followed():
    cases = {
        "seen": (ClockMap(), True),
        "steady": (ClockMap(1.0), False),
        "other": (ClockMap(), False),
    }
    errors = {}
    for name, (clock, is_backlog) in cases.items():
        clock.observe(0, 100)
        for step in range(1, 5000):
            clock.observe(step * 1000, 100.3 + step / 1000, is_backlog)
        errors[name] = clock.offset - 100
    assert errors == pytest.approx({"seen": 0, "steady": 0, "other": 0.3}, abs=0.0015)


def test_a_gap_is_on_exactly_the_batch_that_follows_it():
    source = streaming(camera := Camera())
    for t, after_gap in [(1, False), (2, False), (50, True), (51, False), (90, True)]:
        camera.arrived.append(Chunk(make_events([t]), after_gap=after_gap))
    batches = [source.poll(10) for _ in range(4)]
    found = [(batch.events["t"].tolist(), batch.after_gap) for batch in batches]
    assert found == [([1, 2], False), ([50, 51], True), ([90], True), ([], False)]


def test_a_control_that_takes_long_holds_up_no_turn_and_no_read_runs_beside_it():
    entered, may_return, camera = threading.Event(), threading.Event(), Camera()
    camera.controls = lambda: {"slow": Control(int, lambda _: entered.set() or may_return.wait())}
    source = streaming(camera)
    changing = threading.Thread(target=source.change_settings, args=[{"slow": 1}], daemon=True)
    changing.start()
    entered.wait()
    camera.arrived.append(Chunk(make_events([1])))
    assert source.poll(10) is None
    may_return.set()
    changing.join()
    assert len(source.poll(10).events) == 1


def test_a_loop_that_is_often_woken_in_a_rest_still_reads_the_device():
    """Control requests wake it, and each must not begin the rest anew."""
    camera, now = Camera(), 10.0
    camera.doorbell = 99
    dispatcher = Dispatcher(streaming(camera), Settings(), lambda: now)
    dispatcher.turn()
    camera.arrived.append(Chunk(make_events(range(10))))
    for _ in range(5):
        now += 0.005
        dispatcher.turn()
    assert not camera.arrived


def test_a_source_that_sends_nothing_does_not_look_healthy():
    source = streaming(camera := Camera())
    for step in range(30):
        source.poll(10 + step / 10)
    assert source.facts()["state"] == "silent"
    assert "camera has sent nothing for 3 s" in source.facts()["warnings"][0]
    camera.arrived.append(Chunk(make_events([1])))
    source.poll(13)
    assert "state" not in source.facts()
