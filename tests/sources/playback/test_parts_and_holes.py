import math

import numpy as np
import pytest

import asapd
from asap_client import IMU_DTYPE, Asap, Budget, FixedSize, FixedTime
from asapd.base.chunk import Chunk, Recording
from asapd.base.errors import UserError
from asapd.sources.playback.feeds import LocalFeed
from asapd.sources.playback.joining import joined
from asapd.sources.playback.part import WHOLE, Part
from asapd.sources.playback.passes import timed_chunks
from asapd.sources.playback.source import Playback
from support.events import RESOLUTION, all_events, make_events
from support.processes import error_line, run_asapd
from support.recordings import write_aedat4

FIRST = 10**9
EVENTS = make_events(FIRST + np.arange(10_000) * 10)
CHUNKS = [Chunk(part) for part in np.split(EVENTS, 20)]  # of 5 ms


def batches_of(read, *, part=WHOLE, loop=False, speed=1, seconds=1, rarely=False):
    """Each with the time at which it came."""
    chunks = read if callable(read) else lambda start=None: iter(read)
    recording = Recording("test", RESOLUTION, ("events", "imu"), chunks)
    items = joined(timed_chunks(recording, loop=loop, part=part))
    source = Playback(LocalFeed(items, RESOLUTION, recording.streams), "test", 0.0005, speed)
    now = 0.0
    while not source.ended and now < seconds:
        if batch := source.poll(now):
            yield now, batch
        source.work_ahead()
        now = max(source.due, now + source.slack() * (rarely and not source.behind))


def events_of(*arguments, **options):
    return all_events(batch for _, batch in batches_of(*arguments, **options))


def marks_of(*arguments, **options):
    """The first timestamp of each batch that follows a hole."""
    marked = (batch for _, batch in batches_of(*arguments, **options) if batch.after_gap)
    return [batch.events["t"][0] - FIRST if len(batch.events) else None for batch in marked]


def after_a_hole(chunk):
    return Chunk(chunk.events, after_gap=True)


@pytest.mark.parametrize("options", [{}, {"speed": math.inf}, {"speed": 50}, {"rarely": True}])
@pytest.mark.parametrize(
    ("chunks", "marks"),
    [
        (CHUNKS, []),
        ([*CHUNKS[:3], after_a_hole(CHUNKS[5]), *CHUNKS[6:]], [25_000]),
        (
            [Chunk(EVENTS[:7]), after_a_hole(Chunk(EVENTS[9:20])), after_a_hole(CHUNKS[1])],
            [90, 5000],
        ),
        ([CHUNKS[0], Chunk(after_gap=True), Chunk(), CHUNKS[9]], [45_000]),
        ([after_a_hole(CHUNKS[0]), CHUNKS[1]], [0]),
        ([*CHUNKS[:2], Chunk(after_gap=True)], [None]),
        ([CHUNKS[9], after_a_hole(CHUNKS[0])], [0]),
    ],
    ids=["none", "one", "within a tick", "empty", "first", "last", "with a reset"],
)
def test_a_hole_marks_the_batch_that_begins_after_it_and_no_other(chunks, marks, options):
    assert marks_of(chunks, **options) == marks
    assert events_of(chunks, **options).tolist() == all_events(chunks).tolist()


def test_holes_are_marked_in_every_loop():
    chunks = [CHUNKS[0], after_a_hole(CHUNKS[1]), Chunk(after_gap=True)]
    assert marks_of(chunks, loop=True, seconds=0.018) == [5000, 10_000, 15_000]


@pytest.mark.parametrize(
    ("part", "marks"),
    [
        (Part(0.03), []),
        (Part(0.02), [25_000]),
        (Part(0, 0.01), []),
        (Part(0, 0.02), [None]),
        (Part(0.01, 0.03), [25_000]),
    ],
)
def test_only_a_hole_that_reaches_into_the_part_is_marked(part, marks):
    assert marks_of([*CHUNKS[:3], after_a_hole(CHUNKS[5]), *CHUNKS[6:]], part=part) == marks


@pytest.fixture
def holed(tmp_path):
    """Its eleventh packet, of the events from 5,000 to 5,500, is damaged."""
    from asapd.formats.aedat import aedat4_writer

    data = aedat4_writer.header(aedat4_writer.Camera("camera", RESOLUTION, ("events",)))
    for number, chunk in enumerate(CHUNKS):
        (packet,) = aedat4_writer.record_packets("events", chunk.events)
        body = bytes(len(packet.body)) if number == 10 else packet.body
        data += np.array([0, len(body)], "<i4").tobytes() + body
    (tmp_path / "holed.aedat4").write_bytes(data)
    return tmp_path / "holed.aedat4"


def assert_one_mark(stream):
    with stream:
        packages = list(stream)
    marked = [package.events["t"][0] for package in packages if package.after_gap]
    assert marked == [EVENTS["t"][5500]]
    assert len(all_events(packages)) == 9500


@pytest.mark.parametrize(
    "policy", [Asap(gamma_min=1), Budget(0.02), FixedSize(777), FixedTime(0.03)], ids=repr
)
def test_a_damaged_packet_marks_the_first_package_after_it(holed, policy):
    assert_one_mark(asapd.replay(holed, policy, speed="max"))


def test_the_mark_comes_through_the_decoders_process(processes, holed):
    assert_one_mark(processes.daemon(holed, "--speed", "max").connect(FixedSize(777)))


@pytest.mark.parametrize("speed", [1, math.inf])
@pytest.mark.parametrize(
    ("part", "first", "end"),
    [
        (Part(0.01234), 1234, None),
        (Part(0, 0.01234), 0, 1234),
        (Part(0.005, 0.005), 500, 1000),
        (Part(0.09, 5), 9000, None),
    ],
)
def test_a_part_has_exactly_its_events(part, first, end, speed):
    assert events_of(CHUNKS, part=part, speed=speed).tolist() == EVENTS[first:end].tolist()


def test_a_part_is_read_from_its_start_and_not_to_the_end():
    read = []

    def by_index(start=None):
        for number in range(0 if start is None else (start - FIRST) // 5000, 20):
            read.append(number)
            yield CHUNKS[number]

    assert events_of(by_index, part=Part(0.051, 0.01)).tolist() == EVENTS[5100:6100].tolist()
    assert read == [0, 10, 11, 12, 13, 14, 15]


def test_a_part_is_counted_across_a_reset_of_the_clock():
    found = events_of([*CHUNKS[10:], *CHUNKS[:10]], part=Part(0.04, 0.02))
    assert found.tolist() == [*EVENTS[9000:].tolist(), *EVENTS[:1001].tolist()]


@pytest.mark.parametrize("most_kept", [0, 2**26])
def test_a_looped_part_comes_round_once_in_its_duration(monkeypatch, most_kept):
    monkeypatch.setattr("asapd.sources.playback.passes._MOST_BYTES_KEPT", most_kept)
    imu = np.zeros(2, IMU_DTYPE)
    imu["t"] = FIRST + 1000, FIRST + 23_000
    chunks = [Chunk(imu=imu), Chunk(EVENTS[[0, 2100, 2500, 9000]])]
    batches = list(batches_of(chunks, part=Part(0.02, 0.03), loop=True, seconds=0.07))
    times = [t - FIRST for _, batch in batches for t in batch.events["t"]]
    assert times == [21_000, 25_000, 51_000, 55_000, 81_000, 85_000]
    samples = [(now, b.imu["t"].item() - FIRST) for now, b in batches if b.imu is not None]
    assert np.array(samples) == pytest.approx(
        np.array([(0.002, 23_000), (0.032, 53_000), (0.062, 83_000)]), abs=0.0006
    )


@pytest.mark.parametrize("loop", [False, True])
def test_a_part_of_the_scene_is_that_of_the_whole(loop):
    def events(**options):
        with asapd.replay("synthetic", FixedSize(50), speed="max", **options) as stream:
            return all_events(package for package, _ in zip(stream, range(300), strict=False))

    whole, part = events(), events(start=0.0102, duration=0.015, loop=loop)
    assert part[:7500].tolist() == whole[5100:12_600].tolist()
    assert len(part) == (15_000 if loop else 7500)
    assert (part["t"][7500:] == part["t"][: len(part) - 7500] + 15_000).all()


@pytest.mark.parametrize("gap", [1, 40, 3000])
def test_polls_as_rare_as_the_slack_allows_lose_nothing_and_keep_ages_true(gap):
    events = make_events(np.arange(100_000 // gap**0.5) * gap)
    chunks = [Chunk(part) for part in np.array_split(events, 50)]
    batches = list(batches_of(chunks, rarely=True, seconds=10))
    assert all_events(batch for _, batch in batches).tolist() == events.tolist()
    assert len(batches) < events["t"][-1] / 10_000 + 5
    assert all(
        b.host_time == pytest.approx(b.until / 1e6) and b.host_time <= now + 2e-6
        for now, b in batches
    )


@pytest.mark.parametrize("speed", [1, math.inf])
def test_all_that_was_read_is_played_before_a_failure(speed):
    def failing():
        yield from CHUNKS[:9]
        raise UserError("the disk has gone")

    batches = []
    with pytest.raises(UserError, match="has gone"):
        batches.extend(batch for _, batch in batches_of(failing, speed=speed))
    assert all_events(batches).tolist() == EVENTS[:4500].tolist()


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_aedat4(tmp_path_factory.mktemp("part") / "a.aedat4", EVENTS)


def test_run_takes_a_part_from_its_settings_file_and_its_flags(processes, recording):
    (config := processes.folder / "a.toml").write_text("start = 0.03\nduration = 0.5")
    daemon = processes.daemon(recording, "--config", config, "--duration", 0.02, "--speed", "max")
    with daemon.connect(FixedSize(300)) as stream:
        assert all_events(stream).tolist() == EVENTS[3000:5000].tolist()


def test_simulate_takes_a_start_and_its_duration_includes_loops(recording):
    def size(*flags):
        result = run_asapd("simulate", recording, "--policy", "FixedTime(0.5)", *flags)
        return result.stdout.split()[-3]

    assert size("--start", 0.095) == "500"
    assert size("--start", 0.095, "--loop", "--duration", 0.6) == "50k"


@pytest.mark.parametrize(
    ("source", "cause"), [(None, "ends before the start, at 9 s"), ("dv:/no/such.sock", "is live")]
)
def test_a_part_that_cannot_be_played_is_refused_at_once(processes, recording, source, cause):
    flags = ("--start", 9, "--wait-for", 1, "--socket", processes.socket)
    assert cause in error_line(run_asapd("run", source or recording, *flags))
