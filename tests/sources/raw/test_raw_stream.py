"""`asapd run raw:...` with real pipes, sockets and terminals, and real clients."""

import os
import socket
import subprocess
import time
import tty

import numpy as np
import pytest

from asap_client import FixedSize, FixedTime
from asapd.formats.word_decoder import Encoding
from support.processes import PATIENCE, error_line, run_asapd, spawn_asapd, wait_until
from support.raw_words import encode, header, odd_pieces, runs_between_gaps
from support.recordings import SIZE, random_events, read_whole, real_recording

EVENTS = random_events(3000)
TRIGGERS = [(t, 1 + t % 2, 6) for t in EVENTS["t"][50::500].tolist()]
WORDS = encode(Encoding.EVT3, EVENTS, TRIGGERS)
STREAM = header(Encoding.EVT3, SIZE) + WORDS


def write(descriptor, data, longest=None):
    for piece in odd_pieces(data, longest) if longest else [data]:
        while piece:
            piece = piece[os.write(descriptor, piece) :]


def receive(stream, count):
    packages = []
    while sum(len(package.events) for package in packages) < count:
        packages.append(stream.receive(PATIENCE))
        assert packages[-1] is not None, stream.counts
    return packages


def source_of(daemon):
    return daemon.status()["source"]


class Pipe:
    def __init__(self, folder):
        self.path = folder / "camera.raw"
        self.source = f"raw:{self.path}"
        os.mkfifo(self.path)

    def open(self):
        return os.open(self.path, os.O_WRONLY)


class Server:
    def __init__(self, folder, is_tcp):
        self._listener = socket.socket(socket.AF_INET if is_tcp else socket.AF_UNIX)
        self._listener.bind(("127.0.0.1", 0) if is_tcp else str(folder / "camera.sock"))
        place = self._listener.getsockname()
        self.source = "raw://{}:{}".format(*place) if is_tcp else f"raw:{place}"

    def open(self):
        self._listener.listen()  # until now the daemon was refused
        self._listener.settimeout(PATIENCE)
        return self._listener.accept()[0].detach()


@pytest.fixture
def pipe(processes):
    return Pipe(processes.folder)


@pytest.mark.parametrize("kind", ["pipe", "unix", "tcp"])
def test_streams_arrive_exactly_and_a_new_writer_is_a_gap(processes, kind):
    way = Pipe(processes.folder) if kind == "pipe" else Server(processes.folder, kind == "tcp")
    daemon = processes.daemon(way.source)
    daemon.wait_for_log("waiting for a stream" if kind == "pipe" else "no raw stream at")
    assert source_of(daemon)["state"] != "streaming"
    with daemon.connect(FixedSize(500), max_delay=None, streams=["triggers"]) as stream:
        for run, (encoding, size) in enumerate(
            [(Encoding.EVT3, SIZE), (Encoding.EVT2, (640, 480))]
        ):
            writer = way.open()
            start = b"% serial_number 0042\n" + header(encoding, size)
            write(writer, start + encode(encoding, EVENTS, TRIGGERS), longest=23)
            packages = receive(stream, len(EVENTS))
            assert runs_between_gaps(packages) == [EVENTS.tolist()]
            assert np.concatenate([package.triggers for package in packages]).tolist() == TRIGGERS
            assert (packages[0].after_gap, stream.resolution) == (run == 1, size)
            assert (source_of(daemon)["state"], source_of(daemon)["serial"]) == (
                "streaming",
                "0042",
            )
            os.close(writer)
            wait_until(lambda: source_of(daemon)["state"] != "streaming")


@pytest.mark.parametrize("name", ["gen3_evt2_faery.raw", "gen41_evt3_burst.raw"])
def test_a_real_recording_in_odd_pieces_arrives_exactly(processes, pipe, name):
    path = real_recording(name)
    expected = read_whole(path).events
    daemon = processes.daemon(pipe.source)
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        writer = pipe.open()
        write(writer, path.read_bytes(), longest=4999)
        os.close(writer)
        assert runs_between_gaps(receive(stream, len(expected))) == [expected.tolist()]


def test_a_serial_line_is_made_transparent_and_may_be_unplugged(processes):
    link = processes.folder / "ttyACM0"
    daemon = processes.daemon(f"raw:{link}")
    with daemon.connect(FixedSize(500), max_delay=None) as stream:
        for run in range(2):
            board, line = os.openpty()
            link.unlink(missing_ok=True)
            link.symlink_to(os.ttyname(line))
            wait_until(lambda line=line: not tty.tcgetattr(line)[tty.LFLAG])
            write(board, b"MicroPython v1.25\r\n>>> " + STREAM, longest=301)
            packages = receive(stream, len(EVENTS))
            assert runs_between_gaps(packages) == [EVENTS.tolist()]
            assert packages[0].after_gap == (run == 1)
            link.unlink()
            os.close(line)
            os.close(board)
            wait_until(lambda: source_of(daemon)["state"] != "streaming")


def test_standard_input_with_no_header_is_served_until_it_ends(processes):
    flags = ["--format", "evt21", "--resolution", "346x260", "--wait-for", 1]
    daemon = processes.daemon("raw:-", *flags)
    with daemon.connect(FixedSize(700), max_delay=None) as stream:
        write(daemon.popen.stdin.fileno(), encode(Encoding.EVT21_LEGACY, EVENTS), longest=99)
        daemon.popen.stdin.close()
        assert runs_between_gaps(stream) == [EVENTS.tolist()]
    assert daemon.wait() == 0
    assert "gap" not in daemon.log


def test_garbage_costs_a_gap_and_a_header_begins_a_new_stream(processes, pipe):
    daemon = processes.daemon(pipe.source)
    with daemon.connect(FixedSize(1), max_delay=None) as stream:
        writer = pipe.open()
        write(writer, header(Encoding.EVT3, SIZE) + encode(Encoding.EVT3, EVENTS[:1000]))
        packages = receive(stream, 1000)
        write(writer, bytes([0xB0]) * 9 + np.random.default_rng(0).bytes(300_000))
        # Less than PIPE_BUF, so that the last words and the header are read together.
        rest = encode(Encoding.EVT3, EVENTS[1000:1300])
        write(writer, rest[:-400])
        packages += receive(stream, 1)
        write(writer, rest[-400:] + header(Encoding.EVT2, (640, 480)))
        write(writer, encode(Encoding.EVT2, EVENTS[2000:2100]))
        while packages[-1].events[-1] != EVENTS[2099]:
            packages += receive(stream, 1)
        first, second, third = runs_between_gaps(packages)
        assert (first, third) == (EVENTS[:1000].tolist(), EVENTS[2000:2100].tolist())
        assert len(second) > 200
        assert second == EVENTS[1300 - len(second) : 1300].tolist()
    assert daemon.log.count("garbage") == 1


def test_the_sensors_clock_closes_a_window_in_a_still_scene(processes, pipe):
    daemon = processes.daemon(pipe.source)
    with daemon.connect(FixedTime(0.05), max_delay=None) as stream:
        beats = range(1_000_000, 1_060_000, 16)
        write(pipe.open(), header(Encoding.EVT3, SIZE) + encode(Encoding.EVT3, EVENTS, beats=beats))
        assert len(stream.receive(PATIENCE).events) == len(EVENTS)


def test_a_settings_file_names_a_stream_beside_it_and_what_it_is(processes, pipe):
    config = processes.folder / "settings.toml"
    config.write_text(
        'source = "raw:camera.raw"\n[reading]\nformat = "evt3"\nresolution = "400x300"\n'
    )
    daemon = processes.daemon("--config", config)
    with daemon.connect(FixedSize(500), max_delay=None) as stream:
        write(pipe.open(), WORDS)
        assert runs_between_gaps(receive(stream, len(EVENTS))) == [EVENTS.tolist()]
        assert stream.resolution == (400, 300)
    assert "no use" not in daemon.log


def test_a_stream_that_is_refused_leaves_the_daemon_to_the_next(processes, pipe):
    daemon = processes.daemon(pipe.source)
    subprocess.run(["tee", pipe.path], input=WORDS, stdout=subprocess.DEVNULL, timeout=PATIENCE)
    daemon.wait_for_log("--format and --resolution")
    pipe.path.unlink()
    with daemon.connect(FixedSize(500), max_delay=None) as stream:
        write(Pipe(processes.folder).open(), STREAM)
        assert runs_between_gaps(receive(stream, len(EVENTS))) == [EVENTS.tolist()]


def test_standard_input_that_is_refused_ends_the_daemon(processes):
    result = spawn_asapd("run", "raw:-", "--socket", processes.socket, input="% evt 3.0\n% end\n")
    assert result.returncode == 1
    assert "standard input: it gives no sensor size" in result.stderr.splitlines()[-1]


def test_a_file_is_no_stream(processes):
    result = run_asapd("run", f"raw:{__file__}", "--socket", processes.socket)
    assert "play it without raw:" in error_line(result)


@pytest.mark.parametrize("held_in", ["the pipe", "the feeder"])
def test_events_that_waited_are_not_called_fresh(processes, pipe, held_in):
    """Each is written no sooner than it happened, so its true age is known."""
    daemon = processes.daemon(pipe.source)
    with daemon.connect(FixedSize(1), max_delay=None) as stream:
        writer, origin = pipe.open(), time.monotonic()
        write(writer, header(Encoding.EVT2, SIZE))

        def send(seconds):
            event = np.array([(round(seconds * 1e6), 1, 1, 1)], EVENTS.dtype)
            write(writer, encode(Encoding.EVT2, event))

        def least_error(count):
            errors = []
            for _ in range(count):
                send(happened := time.monotonic() - origin)
                stream.receive(PATIENCE)
                errors.append(stream.host_time(round(happened * 1e6)) - origin - happened)
            return min(errors)

        unseen = least_error(20)
        began = time.monotonic() - origin
        if held_in == "the pipe":
            daemon.freeze()
        for step in range(30):  # or over a link that carries a tenth of what the camera sends
            time.sleep(0.05)
            send(began + step * 0.005)
        daemon.resume()
        last = receive(stream, 30)[-1].events["t"][-1]
        assert stream.host_time(last) - origin - last / 1e6 == pytest.approx(unseen, abs=0.005)
