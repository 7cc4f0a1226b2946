"""A client that breaks the protocol harms only itself."""

import contextlib
import mmap
import os
import random
import resource
import socket

import numpy as np
import psutil
import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime, RefusedError
from asap_client._protocol import dial, encode, encode_policy
from asapd._core import SLOT_BYTES
from support.effort import repeats
from support.processes import PATIENCE, wait_until
from support.witness import SOURCE, witnessed

HELLO = {"type": "hello", "layout": 1, "policy": {"kind": "asap"}}


@pytest.fixture
def daemon(processes):
    """Afterwards, a well-behaved client must have lost nothing, and new ones must be served."""
    started = processes.daemon(SOURCE)
    with witnessed(started.socket):
        descriptors = psutil.Process(started.pid).num_fds()
        yield started
        wait_until(lambda: psutil.Process(started.pid).num_fds() == descriptors, "descriptors")
    assert "unexpected" not in started.log


def greeted(daemon, **fields):
    control = dial([daemon.socket])
    control.send({**HELLO, **fields})
    return contextlib.closing(control)


def raw_connection(daemon):
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(PATIENCE)
    connection.connect(daemon.socket)
    return connection


def test_malformed_messages_are_refused_with_the_cause(daemon):
    for data, cause in [
        (b"GET / HTTP/1.1\r\n\r\n", b"over the limit"),
        (b"\1\0\0\0\xc1", b"not valid msgpack"),
        (b"\0\0\0\0", b"not valid msgpack"),
        (b"\1\0\0\0\x01", b"not a map"),
        (b"\x88\x13\0\0" + b"\x91" * 5000, b"not valid msgpack"),
        (b"\5\0\0\0\xdd\xff\xff\xff\xff", b"not valid msgpack"),
        (encode({"type": "status"}) * 2, b"before the last one was answered"),
        (encode({"type": "launch"}), b"does not know the request 'launch'"),
    ]:
        with raw_connection(daemon) as connection:
            connection.sendall(data)
            assert cause in connection.recv(4096)


@pytest.mark.parametrize("level", [b"\x91", b"\x81\xa1k"], ids=["lists", "maps"])
def test_a_deeply_nested_request_is_refused(daemon, level):
    for request in [
        {"type": "DEEP"},
        {**HELLO, "layout": "DEEP"},
        {**HELLO, "policy": {"kind": "budget", "latency": "DEEP"}},
        {"type": "set", "settings": {"roi": "DEEP"}},
    ]:
        body = encode(request)[4:].replace(b"\xa4DEEP", level * 1000 + b"\0")
        with raw_connection(daemon) as connection:
            connection.sendall(len(body).to_bytes(4, "little") + body)
            assert b"nested more than 16 deep" in connection.recv(4096)


def test_a_bad_greeting_is_refused_with_the_cause(daemon):
    for fields, cause in [
        ({"layout": 7}, "version 7 and the daemon has version 1"),
        ({"features": ["teleport"]}, "lacks.*teleport"),
        ({"policy": {"kind": "best"}}, "unknown policy 'best'"),
        ({"policy": {"kind": "fixed_size", "events": 2**40}}, "from 1 to 4194304"),
        ({"policy": {"kind": "asap", "phi": "os:system"}}, "no Φ is named"),
        ({"max_delay": float("nan")}, "max_delay"),
        ({"name": 5}, "must be text"),
        ({"streams": ["sound"]}, "no stream 'sound'"),
        ({"roi": [300, 0, 100, 10]}, "does not fit the 346×260 sensor"),
    ]:
        with greeted(daemon, **fields) as control, pytest.raises(RefusedError, match=cause):
            control.read(PATIENCE)


def test_unknown_fields_are_ignored(daemon):
    with greeted(daemon, colour="red", policy={"kind": "asap", "mood": 3}) as control:
        assert control.read(PATIENCE)["type"] == "welcome"


def test_corrupted_and_unfinished_messages_do_no_harm(daemon):
    draw = random.Random(8)
    for _ in range(repeats(400)):
        data = bytearray(encode({**HELLO, "policy": encode_policy(Asap())}))
        for _ in range(draw.randrange(1, 4)):
            data[draw.randrange(len(data))] = draw.randrange(256)
        with raw_connection(daemon) as connection, contextlib.suppress(ConnectionError):
            connection.sendall(data[: draw.choice([len(data), draw.randrange(len(data))])])
    wait_until(lambda: len(daemon.status()["clients"]) == 1)


def test_a_flood_of_silent_connections_does_not_keep_a_client_out(daemon):
    with contextlib.ExitStack() as stack:
        silent = [stack.enter_context(raw_connection(daemon)) for _ in range(400)]
        with daemon.connect() as stream:
            assert stream.receive(PATIENCE)
        assert b"saying nothing" in silent[0].recv(4096)
        assert psutil.Process(daemon.pid).num_fds() < 200


def test_stray_descriptors_are_not_kept(daemon):
    reader, writer = os.pipe()
    with raw_connection(daemon) as connection:
        socket.send_fds(connection, [encode({"type": "get"})], [writer] * 50)
        os.close(writer)
        assert connection.recv(4096)
        assert os.read(reader, 1) == b""  # nobody has the other end
    os.close(reader)


@pytest.mark.parametrize("policy", [Asap(), Budget(0.002), FixedTime(0.001)], ids=repr)
def test_random_bytes_in_the_feedback_slot_do_no_harm(daemon, policy):
    draw = np.random.default_rng(1)
    with greeted(daemon, policy=encode_policy(policy), name="wild") as control:
        control.read(PATIENCE)
        with mmap.mmap(control.descriptors[2], SLOT_BYTES) as slot:
            for turn in range(repeats(300)):
                words = draw.integers(2**64, size=SLOT_BYTES // 8, dtype=np.uint64)
                if turn % 4:  # plausible, so that it gets past the checks
                    words >>= draw.integers(44, 64, len(words)).astype(np.uint64)
                    words[34::4] = (10 ** draw.uniform(-320, 300 * (turn % 2), 64)).view(np.uint64)
                slot[:] = words.tobytes()
                counts = daemon.client("wild")["counts"]
                assert counts["delivered"] <= counts["source"]


def test_a_client_cannot_write_its_ring_or_resize_its_slot(daemon):
    with greeted(daemon) as control:
        control.read(PATIENCE)
        _, ring, slot = control.descriptors
        with pytest.raises(PermissionError):
            mmap.mmap(ring, 4096)
        with pytest.raises(OSError, match="Invalid argument"):
            os.ftruncate(ring, 0)
        for size in (0, 2**30):
            with pytest.raises(PermissionError):
                os.ftruncate(slot, size)


def test_a_doorbell_that_is_never_read_does_not_block_the_daemon(daemon):
    with greeted(daemon, policy=encode_policy(FixedSize(1)), name="deaf") as control:
        control.read(PATIENCE)
        with mmap.mmap(control.descriptors[2], SLOT_BYTES) as slot:
            for ticket in range(1, 400):  # a socket holds fewer single bytes than this
                slot[16:24] = ticket.to_bytes(8, "little")
                seen = daemon.client("deaf")["counts"]["source"]
                while daemon.client("deaf")["counts"]["source"] == seen:
                    pass
        assert 0 < len(os.read(control.descriptors[0], 4096)) < 399


def test_clients_beyond_the_limit_are_refused(processes):
    (processes.folder / "robot.toml").write_text("limits.clients = 4")
    daemon = processes.daemon(SOURCE, "--config", processes.folder / "robot.toml")
    with witnessed(daemon.socket), contextlib.ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(daemon.connect(FixedTime(1)))
        with pytest.raises(RefusedError, match="limit of 4 clients"):
            daemon.connect()


@pytest.mark.parametrize("spare", [0, 1, 3, 5])
def test_running_out_of_descriptors_is_logged_and_passes(daemon, spare):
    limit = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
    used = set(map(int, os.listdir(f"/proc/{daemon.pid}/fd")))
    free = [number for number in range(100) if number not in used]
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (free[spare], limit[1]))
    with greeted(daemon):
        daemon.wait_for_log("cannot accept" if spare == 0 else "cannot make a ring")
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, limit)


def test_a_ring_that_memory_cannot_hold_is_refused(daemon):
    limit = resource.prlimit(daemon.pid, resource.RLIMIT_AS)
    cap = psutil.Process(daemon.pid).memory_info().vms + 2**27
    resource.prlimit(daemon.pid, resource.RLIMIT_AS, (cap, limit[1]))
    with pytest.raises(RefusedError, match="cannot make a ring: Cannot allocate memory"):
        daemon.connect(FixedSize(2**22))
