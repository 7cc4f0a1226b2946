"""What programs rely on. These values may be added to, and must never change."""

import dataclasses
import inspect
import mmap
import socket
import struct

import msgpack
import pytest

import asap_client
from support.processes import PATIENCE, wait_until

PUBLIC = {
    "Output": "close write",
    "Stream": "calibration close counts fileno host_time publish receive report resolution "
    "set_policy",
    "Package": "after_gap building_time chosen delivery_time dropped end events frames gamma imu "
    "latency sequence start threshold_step triggers",
}

FIELDS = {
    "Asap": "kappa size_min size_max time_min time_max gamma_min gamma_max phi max_wait",
    "Budget": "latency mark choose",
    "FixedSize": "events",
    "FixedTime": "period aligned",
    "Latest": "period",
    "Counts": "source filtered thinned dropped delivered "
    "dropped_imu dropped_frames dropped_triggers "
    "shared",
    "Frame": "t exposure image position",
    "Calibration": "resolution camera_matrix distortion_model distortion rectification projection "
    "camera_from_imu imu_time_offset camera_from_left",
}

ERRORS = ["NoDaemonError", "RefusedError", "DaemonLostError"]


def test_the_public_names():
    others = ["connect", "Policy", "EVENT_DTYPE", "IMU_DTYPE", "TRIGGER_DTYPE"]
    others += ["histogram", "voxel_grid", "time_surface"]
    assert {name for name in dir(asap_client) if name[0] != "_"} == set(asap_client.__all__)
    assert set(asap_client.__all__) == {*PUBLIC, *FIELDS, *ERRORS, *others}
    for name, members in PUBLIC.items():
        assert [
            each for each in dir(getattr(asap_client, name)) if each[0] != "_"
        ] == members.split()
    for name, fields in FIELDS.items():
        assert [
            each.name for each in dataclasses.fields(getattr(asap_client, name))
        ] == fields.split()
    assert all(getattr(asap_client, name).__bases__ == (ConnectionError,) for name in ERRORS)


def test_the_defaults():
    assert dataclasses.astuple(asap_client.Asap()) == (5, 1, 1000, 1e-6, 0.1, 0.2, 1, "atan", 0.01)
    parameters = inspect.signature(asap_client.connect).parameters
    assert {name: each.default for name, each in parameters.items()} == {
        "policy": asap_client.Asap(),
        "camera": "default",
        "socket": None,
        "name": None,
        "core": None,
        "copy": True,
        "max_delay": 0.1,
        "timeout": 5.0,
        "reconnect": False,
        "streams": (),
        "roi": None,
        "filters": None,
        "source": None,
        "spin": False,
        "trace": None,
        "trace_mib": 4096,
        "pool": None,
    }


@pytest.mark.parametrize(
    ("name", "size", "offsets"),
    [
        ("EVENT_DTYPE", 16, {"t": 0, "x": 8, "y": 10, "p": 12}),
        ("IMU_DTYPE", 64, {"t": 0, "acceleration": 8, "angular_velocity": 32, "temperature": 56}),
        ("TRIGGER_DTYPE", 16, {"t": 0, "kind": 8, "channel": 9}),
    ],
)
def test_the_record_layouts(name, size, offsets):
    dtype = getattr(asap_client, name)
    assert (dtype.itemsize, {field: at for field, (_, at) in dtype.fields.items()}) == (
        size,
        offsets,
    )


def test_a_client_of_layout_1_written_from_the_protocol_page_is_served(processes):
    """It shares no code with the library, so it stands for every client already built."""
    daemon = processes.daemon("synthetic:rate=1e6,duration=0.01", "--speed", "max")
    policy = {"kind": "asap", "gamma_min": 1.0}
    hello = msgpack.packb({"type": "hello", "layout": 1, "name": "old", "policy": policy})
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(daemon.socket)
        control.sendall(struct.pack("<I", len(hello)) + hello)
        data, (doorbell_fd, ring_fd, slot_fd), _, _ = socket.recv_fds(control, 4096, 3)
        welcome = msgpack.unpackb(data[4:])
        assert struct.unpack_from("<I", data) == (len(data) - 4,)
        assert (welcome["type"], welcome["layout"]) == ("welcome", 1)
        with open(ring_fd, "rb") as ring_file, open(slot_fd, "r+b") as slot_file:
            ring = mmap.mmap(ring_file.fileno(), 0, prot=mmap.PROT_READ)
            slot = mmap.mmap(slot_file.fileno(), 2304)
        version, wakes_daemon, events_offset, capacity, packages = struct.unpack_from(
            "<IIQQQ", ring
        )
        assert (version, wakes_daemon, len(ring)) == (1, 1, events_offset + 16 * capacity)

        def published():
            return struct.unpack_from("<Q", ring, 128)[0]

        def package(index):
            return struct.unpack_from("<QIIqqqqQd", ring, 512 + 64 * (index % packages))

        struct.pack_into("<Q", slot, 16, 2**64 - 1)  # spinning
        wait_until(published)
        start, size, flags, sent, born, first_time, last_time, dropped, gamma = package(0)
        assert (start, size, flags, first_time, last_time, dropped, gamma) == (0, 1, 0, 0, 0, 0, 1)
        assert 0 < born <= sent
        struct.pack_into("<Qqdq", slot, 256, size, sent, 1e-3, 0)  # a sample
        struct.pack_into("<QQQQqQQQ", slot, 0, 1, 1, 1, 0, 0, 1, 0, 1)  # done with it, and asleep
        with socket.socket(fileno=doorbell_fd) as doorbell:
            doorbell.settimeout(PATIENCE)
            assert len(doorbell.recv(9)) == 1
            assert package(1)[:2] == (1, 202)
            t, x, y, p = struct.unpack_from("<qhhb", ring, events_offset + 16 * 202)
            assert (t, 0 <= x < 346, 0 <= y < 260, p in (0, 1)) == (202, True, True, True)
            assert daemon.client("old")["counts"]["delivered"] == 1
            daemon.popen.terminate()
            daemon.wait()
        assert struct.unpack_from("<qII", ring, 144) == (2**63 - 1, 0, 2)  # stopped
        assert struct.unpack_from("<QQQQI", ring, 256) == (500, 0, 0, 0, 346 << 16 | 260)
