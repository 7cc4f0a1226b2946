"""The programs that the checks start on the board: `actors.py NAME ARGUMENT...`."""

import os
import socket
import sys
import time
from pathlib import Path

_NETLINK_KOBJECT_UEVENT = 15


def algorithm() -> None:
    """Prints each change in what it receives."""
    import asap_client

    with asap_client.connect(name="algorithm", timeout=None, reconnect=True) as stream:
        print(f"uid {os.getuid()} on cores {sorted(os.sched_getaffinity(0))}")
        gaps = count = 0
        for package in stream:
            gaps += package.after_gap
            count = 1 if package.after_gap else count + 1
            if count == 20:
                print(f"streaming after {gaps} gaps")


def sample(camera: str) -> None:
    """Prints the polarities in some thousands of events, or the error that it met."""
    import asap_client

    polarities: list[int] = []
    try:
        with asap_client.connect(camera=camera, timeout=None) as stream:
            while len(polarities) < 2000:
                polarities += next(stream).events["p"].tolist()
        print(sorted(set(polarities)))
    except ConnectionError as error:
        print(f"{type(error).__name__}: {error}")


def hold(camera: str) -> None:
    """Receives until the stream ends, and prints how it did."""
    import asap_client

    try:
        with asap_client.connect(camera=camera, timeout=None) as stream:
            next(stream)
            print("streaming", flush=True)
            for _ in stream:
                pass
    except ConnectionError as error:
        print(f"{type(error).__name__}: {error}")


def dv_server(port: str) -> None:
    import dv_processing as dv

    stream = dv.io.Stream.EventStream(0, "events", "board", (64, 48))
    writer = dv.io.NetworkWriter("127.0.0.1", int(port), stream)
    while True:
        store, now = dv.EventStore(), time.time_ns() // 1000
        for index in range(48):
            store.push_back(now + index, index, index, bool(index % 2))
        writer.writeEvents(store)
        time.sleep(0.02)


def usb_probe(report: str) -> None:
    """Does what libusb does, in the unit's sandbox: hears of a new device, and opens it."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_KOBJECT_UEVENT) as kernel:
        kernel.bind((0, 1))
        Path(report).write_text("listening")
        while b"\0DEVNAME=bus/usb/" not in (event := kernel.recv(8192)):
            pass
    node = "/dev/" + event.partition(b"\0DEVNAME=")[2].partition(b"\0")[0].decode()
    while not os.access(node, os.W_OK):  # until udev has applied its rules
        time.sleep(0.2)
    with open(node, "r+b", buffering=0) as device:
        vendor = int.from_bytes(device.read(18)[8:10], "little")
    Path(report).write_text(f"opened {vendor:04x}")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
