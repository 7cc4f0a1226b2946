"""A real dv-processing NetworkWriter in a child process."""

import os
import sys
import time
from pathlib import Path

import numpy as np

from support.events import RESOLUTION
from support.processes import Process, wait_until
from support.recordings import event_store
from tools.network import free_port as free_port

IMPORTS = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}  # so a child finds `support`


class StreamWriter(Process):
    def send(self, events, packet_size=100):
        """Returns once the writer has nothing queued."""
        path = self._log_path.with_suffix(".npy")
        np.save(path, events)
        self.tell(f"{packet_size} {path}")
        assert self.read_line() == "sent"


def source_name(address):
    return f"dv://127.0.0.1:{address}" if isinstance(address, int) else f"dv:{address}"


def start_writer(processes, address, kind="EventStream"):
    """`address` is a socket's path, or a port on the loopback interface."""
    command = [sys.executable, "-m", __name__, address, kind]
    writer = processes.start(command, StreamWriter, env=IMPORTS)
    assert writer.read_line() == "listening"
    return writer


def _serve(address, kind):
    import dv_processing as dv

    size = [RESOLUTION] if kind == "EventStream" else []
    stream = getattr(dv.io.Stream, kind)(0, "events", "DAVIS346_test", *size)
    if address.isdecimal():
        writer = dv.io.NetworkWriter("127.0.0.1", int(address), stream)
    else:
        Path(address).unlink(missing_ok=True)
        writer = dv.io.NetworkWriter(address, stream)
    print("listening", flush=True)
    for line in sys.stdin:
        packet_size, path = line.rstrip("\n").split(" ", 1)
        events, step = np.load(path), int(packet_size)
        for start in range(0, len(events), step):
            writer.writeEvents(event_store(events[start : start + step]))
            while writer.getQueuedPacketCount() > 100:  # it drops what it cannot queue
                time.sleep(0.001)
        wait_until(lambda: writer.getQueuedPacketCount() == 0)
        print("sent", flush=True)
    os._exit(0)  # deleting a writer hangs


if __name__ == "__main__":
    _serve(*sys.argv[1:])
