import os
import shutil
import socket
import subprocess

import msgpack
import pytest

from asap_client._protocol import dial, encode
from formats.calibration.test_extrinsics import kalibr
from support.processes import PATIENCE, wait_until


def test_no_daemon(processes, probe):
    message = f"no daemon at {processes.socket}: start one with `asapd run`"
    assert probe(timeout=0.05).failure() == ("NO_DAEMON", message)


def test_it_waits_for_a_daemon_even_past_one_that_hangs_up(processes, probe, listener):
    client = probe(timeout="inf")
    listener.accept()[0].close()
    listener.close()
    daemon = processes.daemon("synthetic:rate=1e4")
    client.connected().package()
    client.finish()
    wait_until(lambda: not daemon.status()["clients"], "the daemon to free the ring")


def test_a_calibration_in_the_welcome_is_passed_over(processes, probe, tmp_path):
    calibration = ["--calibration", kalibr(tmp_path), "--calibration-camera", "cam1"]
    processes.daemon("synthetic:rate=1e4", *calibration)
    client = probe().connected()
    client.package()
    client.finish()


def test_a_frozen_daemon(processes, probe, listener):
    message = f"the daemon at {processes.socket} does not answer: is it frozen?"
    assert probe(timeout=0).failure() == ("NO_DAEMON", message)


def test_a_wrong_policy_is_refused_with_the_daemons_reason(processes, probe):
    processes.daemon("synthetic:rate=0")
    for settings, reason in [
        ({"fixed_size": -5}, "events must be a whole number from 1 to 4194304, not -5"),
        ({"budget": "nan"}, "latency must be finite"),
        ({"size_min": 2000}, "size_min (2000) is above size_max (1000)"),
        ({"phi": "nonesuch"}, "nonesuch"),
    ]:
        status, error = probe(**settings).failure()
        assert status == "REFUSED"
        assert error.startswith(f"the daemon at {processes.socket} refused: ")
        assert reason in error


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timeout": -1}, "timeout must be 0 or more"),
        ({"max_delay": 0}, "max_delay must be above 0"),
        ({"max_delay": "nan"}, "max_delay must be above 0"),
        ({"no_policy": 1}, "the policy must come from"),
        ({"socket": "x" * 5000}, "the socket's path is over"),
    ],
)
def test_a_wrong_argument_is_named(probe, settings, message):
    status, error = probe(**settings).failure()
    assert status == "INVALID"
    assert error.startswith(message)


def test_any_name_arrives(processes, probe):
    daemon = processes.daemon("synthetic:rate=0")
    broken = b"\xff \xc0\x80 \xe0\x80\x80 \xed\xa0\x80 \xf4\x90\x80\x80 \xe2\x82"
    for name, shown in [
        ("", "probe"),
        ("détecteur 角", "détecteur 角"),
        ("🦅" * 300, "🦅" * 200),
        (os.fsdecode(broken), broken.decode(errors="backslashreplace")),
    ]:
        client = probe(name=name).connected()
        assert daemon.client(shown)["pid"] == client.pid
        client.finish()


def test_the_socket_option_wins_and_may_be_deep_and_relative(processes, probe, programs):
    deep = processes.folder / ("deep" * 40) / "asapd.sock"
    processes.daemon("synthetic:rate=0", "--socket", deep)
    probe(socket=deep).connected().finish()
    probe(socket=os.path.relpath(deep, programs)).connected().finish()


def test_running_out_of_descriptors(processes, probe):
    processes.daemon("synthetic:rate=0")
    status, error = probe(prefix=["sh", "-c", 'ulimit -n 6 && exec "$@"', "sh"]).failure()
    assert status == "SYSTEM"
    assert error.endswith("raise the limit on open files")


@pytest.fixture
def listener(processes):
    """In the daemon's place, to say what today's daemon never does."""
    with socket.socket(socket.AF_UNIX) as listening:
        listening.bind(processes.socket)
        listening.listen()
        listening.settimeout(PATIENCE)
        yield listening


def framed(body):
    return len(body).to_bytes(4, "little") + body


SIZES = (0, 1, 2, 4, 8, 16, 40, 300, 70_000)
EVERY_TYPE = [
    [None, True, False, 0.5, {"type": "refusal"}],
    [sign * 2**bits for sign in (1, -1) for bits in (1, 7, 15, 31, 63)],
    [["x" * size, bytes(size), msgpack.ExtType(1, bytes(size)), [0] * size] for size in SIZES],
    [dict.fromkeys(map(str, range(size))) for size in SIZES],
]


def test_a_newer_daemons_fields_are_passed_over(processes, probe, listener):
    real = processes.folder / "real.sock"
    processes.daemon("synthetic:rate=1e4", "--socket", real)
    client = probe()
    control = dial([str(real)])
    with listener.accept()[0] as peer:
        control.send(msgpack.unpackb(peer.recv(4096)[4:]))
        welcome = encode({"new": EVERY_TYPE, **control.read(PATIENCE), "typed": "refusal"})
        socket.send_fds(peer, [welcome[:1]], control.descriptors * 2)
        peer.sendall(welcome[1:])
        client.connected().package()
    client.finish()
    control.close()


def test_what_is_not_a_daemon_is_told_apart(processes, probe, listener):
    whole = msgpack.packb({"type": "welcome", "more": [1.5, "x" * 40, {"a": 300}]})
    replies = [
        b"HTTP/1.1 400 Bad Request\r\n",
        framed(whole),  # with no ring
        framed(whole + b"\0"),
        framed(msgpack.packb([1])),
        framed(b"\x81\xa1a\xdf\xff\xff\xff\xff"),
        *(framed(whole[:size]) for size in range(0, len(whole), 3)),
    ]
    for reply in replies:
        client = probe()
        with listener.accept()[0] as peer:
            peer.sendall(reply)
            status, error = client.failure()
        assert status == "REFUSED"
        assert error.startswith(f"what listens at {processes.socket} is not asapd: ")
        assert error.endswith("it sent no ring") == (reply == framed(whole))


@pytest.fixture
def isolated(processes, probe):
    """A probe that is user 0, and whose /tmp and /run are folders of this test."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("needs unshare, and user namespaces")
    for folder in ("tmp/asapd-0", "run/asapd"):
        (processes.folder / folder).mkdir(0o700, parents=True)

    def start(then="true", **settings):
        mounts = f'mount --bind "$0/run" /run && mount --bind "$0/tmp" /tmp && {then} && exec "$@"'
        prefix = ["unshare", "-rm", "sh", "-c", mounts, processes.folder]
        return probe(prefix, {"ASAP_SOCKET": None}, **settings)

    return start


def test_a_camera_is_found_by_name_in_the_users_folder_and_then_the_systems(processes, isolated):
    message = "no daemon at /tmp/asapd-0/default.sock or /run/asapd/default.sock: start one"
    assert isolated(timeout=0).failure()[1].startswith(message)
    for folder in ("run/asapd", "tmp/asapd-0"):
        path = processes.folder / folder / "cámara-1.sock"
        daemon = processes.daemon("synthetic:rate=0", "--socket", path)
        isolated(camera="cámara-1", name=folder).connected()
        daemon.wait_for_log(f'"{folder}" joined')
    for name in ("", "../left", ".left", "a b", "x" * 65):
        assert isolated(camera=name).failure()[0] == "INVALID"


def test_a_folder_that_others_control_is_not_trusted(processes, isolated):
    folder = processes.folder / "tmp/asapd-0"
    unsafe = ("REFUSED", "/tmp/asapd-0 is not a folder that only you can write to: remove it")
    folder.chmod(0o777)
    assert isolated().failure() == unsafe
    assert isolated(socket="/run/..//tmp/./asapd-0/left.sock").failure() == unsafe
    folder.rmdir()
    folder.symlink_to("/run/asapd")
    assert isolated().failure() == unsafe

    folder.unlink()
    folder.mkdir(0o755)
    if os.geteuid() == 0:
        os.chown(folder, 12345, 12345)
        status, error = isolated().failure()
    else:
        status, error = isolated(then="mount --rbind /usr /tmp/asapd-0").failure()
    assert status == "REFUSED"
    assert error.startswith("/tmp/asapd-0 belongs to another user")


@pytest.mark.usefixtures("isolated", "listener")
def test_a_forbidden_socket(processes, probe):
    os.chmod(processes.socket, 0)
    message = f"no permission to connect to {processes.socket}: join the group that owns it"
    assert probe(["unshare", "--user"]).failure() == ("REFUSED", message)  # even root has no rights


def test_the_daemon_tells_a_client_that_closes_from_one_that_is_killed(processes, probe):
    daemon = processes.daemon("synthetic:rate=1e4")
    tidy, killed = probe(name="tidy").connected(), probe(name="killed").connected()
    tidy.finish()
    killed.kill()
    daemon.wait_for_log('"tidy" left\n')
    daemon.wait_for_log('"killed" left: it ended without closing its stream')


def test_filters_are_written_as_for_asapd_set(processes, probe):
    daemon = processes.daemon("synthetic:rate=1e4")
    pixels = ",".join(map(str, range(200)))
    client = probe(name="c", filters=f" downsample=2  hot_pixels={pixels}").connected()
    assert client.ask("resolution") == [173, 130]
    assert daemon.client("c")["filters"] == {"hot_pixels": "100 pixels", "downsample": 2}
    client.finish()
    for filters, status, cause in [
        ("background", "REFUSED", "expected NAME=VALUE, not 'background'"),
        ("flicker=0", "REFUSED", "flicker: expected 1 to 10000 Hz"),
        ("é", "INVALID", "ASCII"),
        (" " * 16385, "INVALID", "at most 16384"),
    ]:
        found, error = probe(filters=filters).failure()
        assert (found, cause in error) == (status, True), error
