"""A camera exported from one network namespace to a daemon in another."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from asap_client import Budget, FixedTime
from support.doc_blocks import ROOT, code_block
from support.events import RESOLUTION, all_events, index_of, make_events
from support.network import Host, Link
from support.processes import ASAPD, PATIENCE, in_flight, wait_until
from support.recordings import SIZE, assert_same_events, random_events, read_whole, write_aedat4
from support.whole_camera import write_davis

ENDPOINT = "tcp/192.0.2.1:7447"
SOURCE = f"zenoh:{ENDPOINT}"


@pytest.fixture
def link(processes):
    return Link(processes)


def export(link, *flags, **options):
    bridge = link.robot.asapd("bridge", "zenoh", *(flags or ["--listen", ENDPOINT]), **options)
    bridge.wait_for_log("exporting")
    return bridge


def receive_until(stream, is_enough):
    packages, deadline = [], time.monotonic() + PATIENCE
    while not is_enough(packages):
        assert time.monotonic() < deadline, stream.counts
        if package := stream.receive(0.05):
            packages.append(package)
    return packages


def receive_all(stream, total):
    return receive_until(stream, lambda _: stream.counts.delivered + stream.counts.dropped >= total)


def first_package(daemon):
    with daemon.connect(Budget(0.1)) as stream:
        return receive_until(stream, len)[0]


def test_events_imu_and_triggers_cross_unchanged(link, tmp_path):
    events = random_events(20_000, longest_gap=100)
    path = write_davis(tmp_path / "davis.aedat4", events, np.zeros(SIZE[::-1], np.uint8))
    export(link, "--listen", ENDPOINT, "--latency", 0.5)
    desk = link.desk.daemon(SOURCE, "--wait-for", 1)
    stream = desk.connect(FixedTime(0.01), streams=("imu", "triggers"), max_delay=None)
    link.robot.daemon(path, "--wait-for", 1, "--speed", "max")
    with stream:
        packages = receive_all(stream, len(events))
        assert stream.resolution == SIZE
    assert_same_events(all_events(packages), events)
    for name in ("imu", "triggers"):
        received = np.concatenate([getattr(package, name) for package in packages])
        np.testing.assert_array_equal(received, getattr(read_whole(path), name))


@pytest.mark.slow
def test_the_bridges_own_filters_run_before_the_link(link, tmp_path):
    events = random_events(2000, longest_gap=100)
    path = write_davis(tmp_path / "davis.aedat4", events, np.zeros(SIZE[::-1], np.uint8))
    filters = ["--filter", "polarity=on", "--filter", "downsample=2"]
    export(link, "--listen", ENDPOINT, "--latency", 0.5, *filters)
    stream = link.desk.daemon(SOURCE, "--wait-for", 1).connect(FixedTime(0.01), max_delay=None)
    link.robot.daemon(path, "--wait-for", 1, "--speed", "max")
    wanted = events[events["p"] == 1]
    wanted["x"], wanted["y"] = wanted["x"] // 2, wanted["y"] // 2
    with stream:
        assert_same_events(all_events(receive_all(stream, len(wanted))), wanted)
        assert (stream.resolution, stream.counts.dropped) == ((SIZE[0] // 2, SIZE[1] // 2), 0)


@pytest.mark.slow
def test_the_bridge_exports_a_published_stream(link, tmp_path):
    events = random_events(2000, longest_gap=100)
    export(link, "--listen", ENDPOINT, "--latency", 0.5, "--source", "on")
    stream = link.desk.daemon(SOURCE, "--wait-for", 1).connect(FixedTime(0.01), max_delay=None)
    path = write_aedat4(tmp_path / "a.aedat4", events)
    robot = link.robot.daemon(path, "--wait-for", 2, "--speed", "max")
    with robot.connect(FixedTime(0.01)) as stage, stage.publish("on") as output:
        for package in stage:
            output.write(package.events[package.events["p"] == 1])
    wanted = events[events["p"] == 1]
    with stream:
        assert_same_events(all_events(receive_all(stream, len(wanted))), wanted)


def test_a_slow_link_costs_events_and_the_counts_add_up(link, tmp_path):
    events = make_events(np.arange(80_000) * 20)  # 3.2 Mbit/s
    link.limit(megabits=1)
    export(link)
    desk = link.desk.daemon(SOURCE, "--wait-for", 1)
    with desk.connect(FixedTime(0.01), max_delay=None) as stream:
        link.robot.daemon(write_aedat4(tmp_path / "a.aedat4", events, RESOLUTION), "--wait-for", 1)
        packages = receive_all(stream, len(events))
        counts = stream.counts
    assert (counts.source, in_flight(counts)) == (len(events), 0)
    assert counts.dropped > counts.delivered > 0
    received = all_events(packages)
    assert np.all(np.diff(index_of(received)) > 0)
    assert_same_events(received, events[index_of(received)])


@pytest.mark.slow
def test_ages_are_true_on_a_slow_link_with_clocks_hours_apart(link):
    ahead = 10_000
    shifted = ["unshare", "--time", f"--monotonic={ahead}", "--fork", "--kill-child"]
    link.limit(megabits=2)
    link.robot.start([*shifted, *ASAPD, "run", "synthetic"]).wait_for_log("serving")
    link.robot.start([*shifted, *ASAPD, "bridge", "zenoh", "--listen", ENDPOINT, "--latency", 0.1])
    link.desk.daemon(SOURCE)
    # When the source's clock read 0, by the ages that a client is told.
    source = """
        with connect(Budget(0.05), timeout=30) as stream:
            say(np.median([
                time.monotonic() - package.latency - package.events["t"][0] / 1e6
                for _, package in zip(range(15), stream)
            ]))
    """
    there = link.robot.script(source, prefix=shifted)
    here = link.desk.script(source)
    assert here.read() == pytest.approx(there.read() - ahead, abs=0.02)


@pytest.mark.slow
def test_a_partition_heals_as_a_gap_with_its_events_counted(link):
    link.robot.daemon("synthetic:rate=100000")
    export(link)
    desk = link.desk.daemon(SOURCE, "--wait-for", 1)
    with desk.connect(FixedTime(0.01), max_delay=None) as stream:
        before = receive_until(stream, len)
        link.cut()
        wait_until(lambda: "no answer" in desk.status()["source"]["state"])
        link.mend()
        after = receive_until(stream, lambda got: any(package.after_gap for package in got))
    last_before = (before + after)[-2].events["t"][-1]
    silence = (after[-1].events["t"][0] - last_before) / 1e6
    assert silence > 1.5  # the backlog is not replayed
    assert sum(package.dropped for package in before + after) >= 0.95 * silence * 100_000


@pytest.mark.slow
def test_either_process_on_the_robot_may_come_late_or_restart(link):
    desk = link.desk.daemon(SOURCE)
    desk.wait_for_log("Unable to connect")
    bridge = export(link)
    desk.wait_for_log("the exporter says: no daemon")
    robot = link.robot.daemon("synthetic:rate=10000")
    with desk.connect(Budget(0.1)) as stream:
        receive_until(stream, len)
        for process, restart in (
            (robot, lambda: link.robot.daemon("synthetic:rate=10000")),
            (bridge, lambda: export(link)),
        ):
            process.signal(signal.SIGTERM)
            assert process.wait() == 0
            restart()
            receive_until(stream, lambda got: any(package.after_gap for package in got))
    desk.signal(signal.SIGTERM)
    assert desk.wait() == 0


@pytest.mark.slow
def test_only_what_was_asked_for_listens(link):
    link.robot.daemon("synthetic:rate=1000")
    export(link)
    first_package(link.desk.daemon(SOURCE))
    listeners = "ss --no-header --listening --tcp --udp --numeric"
    assert [line.split()[4] for line in link.robot.run(listeners).splitlines()] == [ENDPOINT[4:]]
    assert link.desk.run(listeners) == ""


def start_router(link, tmp_path):
    """Returns the configuration with which a bridge joins it."""
    router = link.desk.script("""
        from asapd.links.zenoh.session import make_config, set_endpoints, zenoh
        config = make_config(None, mode="router")
        set_endpoints(config, "listen", ["tcp/192.0.2.2:7447"])
        session = zenoh.open(config)
        say("ready")
        input()
    """)
    router.read()
    config = tmp_path / "robot.json5"
    config.write_text('{mode: "client", connect: {endpoints: ["tcp/192.0.2.2:7447"]}}')
    return config


# A bridge of the first release does not say who it is, and answers every request in full.
_NAMELESS_BRIDGE = """
    import dataclasses
    from asapd.commands import main
    from asapd.links.zenoh import wire
    pack, decode, unknown = wire._pack, wire.decode_request, {"bridge", "place", "model", "serial"}
    wire._pack = lambda fields: pack({key: fields[key] for key in fields.keys() - unknown})
    wire.decode_request = lambda data: dataclasses.replace(decode(data), bridge=0)
    sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("is_nameless", [False, True])
@pytest.mark.slow
def test_a_daemon_keeps_to_one_of_two_bridges_on_its_key(processes, link, tmp_path, is_nameless):
    flags = ["bridge", "zenoh", "--config", start_router(link, tmp_path), "--socket"]

    def bridge_of(daemon):
        start = partial(link.robot.script, _NAMELESS_BRIDGE) if is_nameless else link.robot.asapd
        bridge = start(*flags, daemon.socket)
        bridge.wait_for_log("exporting")
        return bridge

    robots = []
    for polarity in ("on", "off"):
        link.robot.socket = str(processes.folder / polarity)
        robots.append(link.robot.daemon("synthetic:rate=10000", "--set", f"polarity={polarity}"))
    first = bridge_of(robots[0])
    desk = link.desk.daemon("zenoh:tcp/192.0.2.2:7447")
    with desk.connect(FixedTime(0.01), max_delay=None) as stream:
        packages = receive_until(stream, len)
        bridge_of(robots[1])
        desk.wait_for_log("two bridges export asap/default")
        packages += receive_until(stream, lambda got: len(got) > 30)
        assert not any(package.after_gap for package in packages)
        first.kill()
        wait_until(lambda: "has gone, and" in desk.status()["source"]["state"])
        bridge_of(robots[0])
        packages += receive_until(stream, lambda got: any(each.after_gap for each in got[:-5]))
    assert all_events(packages)["p"].all()
    if not is_nameless:
        desk.wait_for_log("keeping to")
        assert re.search(r"keeping to the bridge of \S+/on, and ignoring .* \S+/off\.", desk.log)


@pytest.mark.slow
def test_two_daemons_take_a_named_camera_through_a_router(processes, link, tmp_path):
    config = start_router(link, tmp_path)
    robot = link.robot.daemon("synthetic:rate=10000")
    export(link, "--config", config, "--camera", "left")
    for name in ("first", "second"):
        link.desk.socket = str(processes.folder / name)
        assert len(first_package(link.desk.daemon("zenoh:left@tcp/192.0.2.2:7447")).events)
    assert [client["name"] for client in robot.status()["clients"]] == ["zenoh bridge"] * 2


def test_a_bad_reply_is_logged_and_the_daemon_lives(link):
    link.robot.script(f"""
        from asapd.links.zenoh.session import make_config, set_endpoints, zenoh
        config = make_config(None)
        set_endpoints(config, "listen", ["{ENDPOINT}"])
        session = zenoh.open(config)
        queryable = session.declare_queryable("asap/default")
        for query in queryable:
            query.reply("asap/default", b"hello")
    """)
    desk = link.desk.daemon(SOURCE)
    wait_until(lambda: "not a message of asapd's" in desk.status()["source"]["state"])


def test_a_bad_request_is_refused_and_the_bridge_lives(link):
    link.robot.daemon("synthetic:rate=1000")
    export(link)
    asker = link.desk.script(f"""
        from asapd.links.zenoh.session import make_config, set_endpoints, zenoh
        config = make_config(None, mode="client")
        set_endpoints(config, "connect", ["{ENDPOINT}"])
        with zenoh.open(config) as session:
            say([reply.err.payload.to_string() for reply in session.get("asap/default")])
    """)
    assert asker.read() == ["it refused the request: it is not a message of asapd's"]
    assert len(first_package(link.desk.daemon(SOURCE)).events)


@pytest.mark.slow
def test_the_tls_set_up_of_the_docs_admits_only_its_own_certificates(link, tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    page, ours, theirs = "docs/how-to/second-machine.md", tmp_path / "ours", tmp_path / "theirs"
    files = re.findall(r"```json5\n(// (\S+),.*?)```", (ROOT / page).read_text(), re.DOTALL)
    for folder in (ours, theirs):
        folder.mkdir()
        commands, environment = code_block(page, "TLS", "sh"), {"ROBOT": "IP:192.0.2.1"}
        subprocess.run(
            ["sh", "-ec", commands], cwd=folder, env=os.environ | environment, check=True
        )
        for text, name in files:
            (folder / name).write_text(text.replace("tls/robot:", "tls/192.0.2.1:"))
    shutil.copy(ours / "ca.pem", theirs)  # it trusts the robot, which must not trust it
    robot = link.robot.daemon("synthetic:rate=10000")
    export(link, "--config", "robot.json5", cwd=ours)

    stranger = link.desk.daemon("zenoh:desk.json5", cwd=theirs)
    stranger.wait_for_log("Unable to connect")
    assert robot.status()["clients"] == []
    stranger.kill()
    assert len(first_package(link.desk.daemon("zenoh:desk.json5", cwd=ours)).events)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("bridge zenoh", "nothing listens unless asked"),
        ("bridge zenoh --listen 7447", "no Zenoh endpoint"),
        ("bridge zenoh --listen tcp/127.0.0.1:port", "Zenoh cannot start"),
        ("bridge zenoh --config absent.json5", "cannot read absent.json5"),
        ("run zenoh:robot:7447", "use zenoh:tcp/HOST:PORT"),
        ("run zenoh:empty.json5", "set connect.endpoints"),
        ("run zenoh:typo.json5", "typo.json5 is no Zenoh configuration"),
    ],
)
def test_a_mistake_gets_one_line(processes, tmp_path, arguments, complaint):
    (tmp_path / "empty.json5").write_text("{}")
    (tmp_path / "typo.json5").write_text("{conect: {}}")
    process = Host(processes, "alone").asapd(*arguments.split(), cwd=tmp_path)
    assert process.wait() == 1
    (line,) = process.log.splitlines()
    assert complaint in line


@pytest.mark.slow
def test_the_example_runs(processes, tmp_path):
    command = tmp_path / "asapd"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m asapd "$@"\n')
    command.chmod(0o755)
    path = f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    contained = ["unshare", "--pid", "--fork", "--kill-child"]  # its own processes end with it
    script = ROOT / "client/examples/second_machine.sh"
    example = Host(processes, "alone").start([*contained, script], env={"PATH": path})
    assert example.wait() == 0, example.log
    assert re.search(r"delivered=[1-9]", example.popen.stdout.read().decode())
