import asyncio
import json
import os
import threading
import time
from itertools import islice

import msgpack
import numpy as np
import pytest

import asapd
from asap_client import Budget, FixedSize, FixedTime, Package, _trace_file
from asap_client._protocol import OTHER_STREAMS
from asapd.commands import main
from support.doc_blocks import code_block
from support.events import all_events
from support.processes import wait_until
from support.recordings import SIZE, assert_same_events, random_events, read_whole
from support.whole_camera import write_davis

FIGURES = ["sequence", "start", "end", "gamma", "dropped", "after_gap"]
FIGURES += ["building_time", "delivery_time", "latency"]
SHORT = ("synthetic:rate=1e5,duration=0.1", "--speed", "max")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.trace"


def seen(stream, package):
    """All that an algorithm can know of a package."""
    assert isinstance(package, Package)
    facts = {name: getattr(package, name) for name in FIGURES}
    for name in ("events", "chosen", "imu", "triggers"):
        if (array := getattr(package, name, None)) is not None:
            facts[name] = array.dtype, array.tobytes(), array.flags.writeable
    facts["frames"] = [
        (frame.t, frame.exposure, frame.position, frame.image.shape, frame.image.tobytes())
        for frame in getattr(package, "frames", ())
    ]
    return facts | {"size": stream.resolution, "host": stream.host_time(package.end)}


def replayed(path, *policy, **options):
    with asapd.replay(path, *policy, **options) as stream:
        return [seen(stream, package) for package in stream]


def info(path, capsys):
    assert main(["info", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)["trace"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("copy", [True, False])
def test_a_replay_is_bit_for_bit_what_the_client_got(processes, tmp_path, path, copy):
    events, image = random_events(100_000, longest_gap=8), np.eye(*SIZE[::-1], dtype="u1")
    recording = write_davis(tmp_path / "in.aedat4", events, image)
    (calibration := tmp_path / "calib.txt").write_text("250 251 170 130 -0.1 0.01 0 0 0")
    daemon = processes.daemon(recording, "--wait-for", 1, "--calibration", calibration)
    policy, options = Budget(0.02, mark=True), {"streams": OTHER_STREAMS, "copy": copy}
    live = []
    with daemon.connect(policy, trace=path, **options) as stream:
        for package in stream:
            live.append(seen(stream, package))
            time.sleep(1e-5 * package.chosen.sum())
            if copy:
                package.events["x"] = package.imu["t"][:1] = 0  # its own to change
    assert any(b"\0" in each["chosen"][1] for each in live)
    assert any(each["frames"] for each in live)
    assert replayed(path, policy, **options) == live
    with asapd.replay(path) as again:
        assert again.calibration.camera_matrix[1, 1] == 251
        assert len(list(again)) == len(live)
        assert again.counts == stream.counts


def test_gaps_and_losses_come_back(processes, path):
    daemon = processes.daemon("synthetic:rate=1e5")
    with daemon.connect(FixedSize(100), trace=path, reconnect=True, max_delay=0.01) as stream:
        live = [seen(stream, next(stream))]
        wait_until(lambda: stream.counts.source > 10_000)
        live.append(seen(stream, next(stream)))
        daemon.kill()
        processes.daemon(*SHORT)
        live += [seen(stream, package) for package in stream]
    assert any(each["dropped"] for each in live)
    assert any(each["after_gap"] for each in live)
    assert replayed(path) == live


def test_info_names_the_slowest_packages_under_asyncio_too(processes, path, capsys):
    async def work(stream):
        async for package in stream:
            if package.sequence in (3, 7):
                stream.report(100 + package.sequence)

    stream = processes.daemon(*SHORT).connect(FixedSize(1000), trace=path, name="a\x1bb")
    asyncio.run(work(stream))
    found = info(path, capsys)  # whole, though the stream was never closed
    assert [(each["sequence"], each["took"]) for each in found["slowest"][:2]] == [
        (7, 107),
        (3, 103),
    ]
    assert (found["packages"], found["ending"]) == (10, "the recording has ended")
    assert main(["info", str(path)]) == 0
    text = capsys.readouterr().out
    assert "a\\x1bb" in text
    assert "FixedSize(1000)" in text
    assert len(read_whole(path).events) == 10_000


def test_a_trace_cut_at_any_byte_gives_its_whole_packages(processes, path):
    with processes.daemon(*SHORT).connect(FixedSize(3), trace=path) as stream:
        live = [seen(stream, package) for package in islice(stream, 3)]
    data, records = path.read_bytes(), msgpack.Unpacker()
    records.feed(data)
    ends = [(record[0], records.tell()) for record in records]
    for size in range(ends[1][1], len(data)):
        path.write_bytes(data[:size])
        assert (
            replayed(path) == live[: sum(kind == "package" and end <= size for kind, end in ends)]
        )
    path.write_bytes(data[: ends[3][1]] + bytes(4096))  # as a power cut leaves it
    assert replayed(path) == live[:1]
    path.write_bytes(data[:20])
    with pytest.raises(ValueError, match="header is cut short"):
        asapd.replay(path)
    path.write_bytes(data.replace(b"asapd trace\x01", b"asapd trace\x02"))
    with pytest.raises(ValueError, match="of version 2, and this asapd reads version 1"):
        asapd.replay(path)


@pytest.mark.parametrize("end", ["input()", "1 / 0"], ids=["killed", "exception"])
def test_a_client_that_dies_leaves_the_package_that_it_died_on(processes, path, capsys, end):
    processes.daemon(*SHORT)
    client = processes.script(
        f"""
        for package in connect(FixedSize(100), trace=sys.argv[1]):
            if package.sequence == 2 and not os.fork():
                sys.exit()
            if package.sequence == 5:
                os.wait()
                say("there")
                {end}
        """,
        path,
    )
    client.read()
    if end == "input()":
        wait_until(lambda: len(replayed(path)) == 6)
        client.kill()
        assert info(path, capsys)["unfinished"]["sequence"] == 5
    else:
        assert client.wait() == 1
    assert [each["sequence"] for each in replayed(path)] == [*range(6)]


def test_the_stream_goes_on_past_the_size_limit(processes, path, capsys):
    with (
        processes.daemon(*SHORT).connect(FixedSize(1000), trace=path, trace_mib=0.1) as stream,
        pytest.warns(RuntimeWarning, match="size limit"),
    ):
        live = [seen(stream, package) for package in stream]
    assert len(live) == 10
    assert replayed(path) == live[:6]
    assert path.stat().st_size <= 0.1 * 2**20
    assert "size limit" in info(path, capsys)["ending"]


def test_the_stream_goes_on_when_the_disk_is_full(processes):
    with (
        pytest.warns(RuntimeWarning, match="No space left"),
        processes.daemon(*SHORT).connect(FixedSize(1000), trace="/dev/full") as stream,
    ):
        assert len(list(stream)) == 10


def test_a_stuck_disk_costs_the_trace_packages_and_the_client_none(processes, path, monkeypatch):
    is_free, write = threading.Event(), os.writev
    monkeypatch.setattr(_trace_file, "_MOST_WAITING", 40_000)
    with processes.daemon(*SHORT).connect(FixedSize(1000), trace=path) as stream:
        monkeypatch.setattr(os, "writev", lambda *given: is_free.wait() and write(*given))
        with pytest.warns(RuntimeWarning, match="too slow"):
            live = [seen(stream, package) for package in islice(stream, 8)]
        is_free.set()
        wait_until(lambda: not stream._file.is_behind)
        live.append(seen(stream, next(stream)))
    with pytest.warns(RuntimeWarning, match="lacks 5 packages here"):
        assert replayed(path) == [*live[:3], live[8]]


def test_no_earlier_file_is_lost(processes, path):
    daemon = processes.daemon("synthetic:rate=1e5")
    for count in (1, 2, 3):
        with daemon.connect(FixedSize(10), trace=path) as stream:
            assert len(list(islice(stream, count))) == count
    assert [len(replayed(f"{path}{end}")) for end in (".1", ".2", "")] == [1, 2, 3]
    path.write_text("notes")
    with pytest.raises(FileExistsError, match="no trace"):
        daemon.connect(trace=path)
    assert path.read_text() == "notes"


def test_arguments_that_ask_for_other_packages_are_refused(processes, path):
    with processes.daemon(*SHORT).connect(FixedTime(0.01), trace=path, roi=(0, 0, 99, 99)) as live:
        events = all_events(live)
    with asapd.replay(path, FixedTime(0.01), roi=(0, 0, 99, 99)) as stream:
        assert_same_events(all_events(stream), events)
    others = {"policy": Budget(0.01), "start": 1, "streams": ["imu"], "select": "a", "roi": [1] * 4}
    for name, value in others.items():
        with pytest.raises(ValueError, match=f"leave out {name}"):
            asapd.replay(path, **{name: value})


def test_the_manual_s_example_repeats_its_run(processes, tmp_path, monkeypatch):
    monkeypatch.setenv("ASAP_SOCKET", processes.daemon(*SHORT).socket)
    monkeypatch.chdir(tmp_path)
    used = []
    exec(
        code_block("docs/how-to/trace.md", "Repeating a run exactly", "python"),
        {"use": used.append},
    )
    half = len(used) // 2
    assert [each.latency for each in used[:half]] == [each.latency for each in used[half:]]
    assert_same_events(all_events(used[half:]), all_events(used[:half]))
    assert half
