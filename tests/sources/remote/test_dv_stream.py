import socket
import threading

import numpy as np
import pytest

from asap_client import FixedSize
from asapd.sources.live.device import DeviceError
from asapd.sources.remote import dv_stream
from asapd.sources.remote.dv_stream import open_dv_stream
from support.cameras import without_network
from support.dv_stream import IMPORTS, free_port, source_name, start_writer
from support.events import RESOLUTION, all_events, make_events
from support.processes import PATIENCE, wait_until


@pytest.fixture
def path(processes):
    return str(processes.folder / "dv.sock")


@pytest.mark.parametrize("transport", ["unix", "tcp"])
def test_events_are_exact_and_a_restarted_writer_is_a_gap(processes, path, transport):
    address = path if transport == "unix" else free_port()
    daemon = processes.daemon(source_name(address))
    daemon.wait_for_log("no dv-processing stream at")
    with daemon.connect(FixedSize(500), max_delay=None) as stream:
        for run, start in enumerate([1_700_000_000_000_000, 5]):  # its clock starts anew, too
            writer = start_writer(processes, address)
            wait_until(lambda: daemon.status()["source"]["state"] == "streaming")
            events = make_events(start + np.arange(10_000))
            writer.send(events)
            packages = [stream.receive(PATIENCE) for _ in range(20)]
            assert all_events(packages).tolist() == events.tolist()
            assert [package.after_gap for package in packages] == [run == 1] + [False] * 19
            assert stream.resolution == RESOLUTION
            writer.kill()
            wait_until(lambda: daemon.status()["source"]["state"] != "streaming")
        assert stream.counts.source == stream.counts.delivered == 20_000
    wait_until(lambda: daemon.log.count("was disconnected") == 2)


def test_what_the_reader_could_not_queue_is_reported(processes, path):
    writer = start_writer(processes, path)
    device = open_dv_stream(path)
    events = make_events(range(8000))  # more than the reader and the socket hold together
    writer.send(events, packet_size=1)
    kept = [device.read().events["t"][0] for _ in range(1000)]
    assert (kept, device.overflows) == (list(range(1000)), 0)
    later = [t for chunk in iter(device.read, None) for t in chunk.events["t"]]
    assert device.overflows >= 1  # what the socket held may fill the queue again
    assert 1000 not in later


def test_packets_still_unread_when_the_writer_goes_are_lost(processes, path):
    """This is the library's doing, and docs/how-to/dv-stream.md says so."""
    writer = start_writer(processes, path)
    device = open_dv_stream(path)
    writer.send(make_events(range(1000)))
    wait_until(device.read)
    writer.kill()
    wait_until(lambda: not device._reader.isRunningAny())
    with pytest.raises(DeviceError, match="was disconnected"):
        device.read()


@pytest.mark.slow
def test_a_sender_that_vanishes_without_a_word_is_noticed(processes):
    script = processes.script(
        """
        import fcntl, socket, struct
        from asapd.sources.remote.dv_stream import DeviceError, open_dv_stream
        from support.dv_stream import start_writer
        from support.processes import Processes, wait_until

        SIOCSIFFLAGS = 0x8914

        def set_loopback(is_up):
            with socket.socket() as any_socket:
                fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", is_up))

        set_loopback(True)
        children = Processes()
        try:
            start_writer(children, 7777)
            device = open_dv_stream(("127.0.0.1", 7777))
            set_loopback(False)
            wait_until(device.read)
        except DeviceError as error:
            say(str(error))
        finally:
            children.close()
        """,
        prefix=without_network(as_root=True),
        env=IMPORTS,
    )
    assert "Connection timed out); waiting for it to come back" in script.read()
    assert script.wait() == 0


def test_a_stream_without_events_is_refused(processes, path):
    start_writer(processes, path, "IMUStream")
    with pytest.raises(DeviceError, match="it gives no events"):
        open_dv_stream(path)


@pytest.mark.parametrize(
    ("answer", "cause"), [(b"HTTP/1.1 400 Bad Request\r\n", "something else"), (b"", "timed out")]
)
def test_a_foreign_or_silent_server_is_named(path, monkeypatch, answer, cause):
    monkeypatch.setattr(dv_stream, "_GREETING_TIMEOUT", PATIENCE if answer else 0.05)

    def greet():
        with server.accept()[0] as connection:
            connection.sendall(answer)

    with socket.create_server(path, family=socket.AF_UNIX) as server:
        if answer:
            threading.Thread(target=greet, daemon=True).start()
        with pytest.raises(DeviceError, match=f"no dv-processing stream at {path} .{cause}"):
            open_dv_stream(path)
