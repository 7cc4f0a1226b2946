"""The feeder with real pipes and daemons. No registry has OpenEB, so a stand-in plays it."""

import os
import sys

import pytest

from asap_client import FixedSize
from asapd.formats.word_decoder import Encoding
from support.doc_blocks import ROOT
from support.processes import PATIENCE
from support.raw_words import header

# As I_EventsStream does, it opens its file like any other, and ignores a write that fails.
OPENEB = f"""
import contextlib, struct, time

class Stream:
    def get_i_events_stream(self): return self
    def start(self): self.is_started = True
    def stop(self): self.is_started = False
    def wait_next_buffer(self): return time.sleep(0.001) or (1 if self.is_started else -1)
    def log_raw_data(self, path):
        self.file, self.unsent = open(path, "wb", 0), {header(Encoding.EVT2, (64, 48))!r}
        return True
    def stop_log_raw_data(self):
        self.get_latest_raw_data()  # the last flush
        self.file.close()
    def get_latest_raw_data(self):
        t = time.monotonic_ns() // 1000 % 2**34
        words = struct.pack("<2I", 8 << 28 | t >> 6, 1 << 28 | t % 64 << 22 | 5 << 11 | 7)
        with contextlib.suppress(OSError):
            self.file.write(self.unsent + words)
        self.unsent = b""

class DeviceDiscovery:
    open = lambda serial: Stream()
"""


@pytest.fixture
def feed(processes):
    (processes.folder / "metavision_hal.py").write_text(OPENEB)
    command = [sys.executable, ROOT / "client/examples/openeb_feeder.py"]
    return lambda pipe: processes.start([*command, pipe], env={"PYTHONPATH": processes.folder})


def test_it_feeds_each_daemon_that_is_started(processes, feed):
    os.mkfifo(pipe := processes.folder / "camera.raw")
    feed(pipe)
    for _ in range(3):
        daemon = processes.daemon(f"raw:{pipe}")
        with daemon.connect(FixedSize(10), max_delay=None) as stream:
            assert stream.receive(PATIENCE).events[["x", "y"]].tolist() == [(5, 7)] * 10
        daemon.kill()


def test_it_fills_no_file_in_the_place_of_a_missing_pipe(processes, feed):
    feeder = feed(pipe := processes.folder / "absent")
    assert feeder.wait() == 1
    assert "make one with mkfifo" in feeder.log
    assert not pipe.exists()
