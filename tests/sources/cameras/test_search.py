import subprocess
import sys

import dv_processing as dv
import pytest

from asap_client._protocol import ask
from asapd.sources.cameras import usb
from asapd.sources.cameras.search import open_camera
from asapd.sources.live.device import DeviceError
from support.cameras import EVK_ID, DvCamera, asapd_on, without_network
from support.dv_stream import IMPORTS
from support.processes import PATIENCE, Daemon, wait_until


def test_a_daemon_names_each_trouble_and_recovers_with_its_client_connected(processes, bus):
    command = [*without_network(), *asapd_on(bus), "run"]
    daemon = processes.start(command, Daemon, env=IMPORTS)
    daemon.socket = processes.socket

    def request(kind, **fields):
        return ask([daemon.socket], {"type": kind, **fields}, PATIENCE)

    def expect(words):
        daemon.wait_for_log(words)
        wait_until(lambda: words in daemon.status()["source"]["state"], words)

    expect("no camera found; still looking. `asapd demo` needs no camera")
    with daemon.connect(streams=("imu",), max_delay=None) as stream:
        bus.plug(1, mode=0)
        expect("DAVIS346 00000001 is attached, but this user may not open")
        bus.claim(1)
        bus.node(1).chmod(0o660)
        expect("DAVIS346 00000001 is in use by another program")
        bus.release(1)
        assert not stream.receive(PATIENCE).after_gap
        assert stream.resolution == (346, 260)
        imu = wait_until(lambda: list(stream.receive(PATIENCE).imu))
        assert imu[0]["acceleration"].tolist() == [0, 0, 9.80665]
        request("set", settings={"exposure": 0.002})

        bus.unplug(1)
        daemon.wait_for_log("DAVIS_00000001 was unplugged")
        bus.plug(2)
        wait_until(lambda: stream.receive(PATIENCE).after_gap, "the gap")
        wait_until(lambda: len(stream.receive(PATIENCE).events), "events after the gap")
        assert request("set", settings={"frame_rate": 10})["settings"]["exposure"] == 0.002
    assert daemon.log.count("in use by another program") == 1
    assert "Traceback" not in daemon.log


def test_the_first_free_camera_is_taken_unless_one_is_named(bus, monkeypatch):
    def open_one(descriptor):
        camera = DvCamera("DAVIS")
        camera.state["CameraName"] = f"at {descriptor.devAddress}"
        return camera

    monkeypatch.setattr(dv.io.camera, "discover", bus.descriptors)
    monkeypatch.setattr(dv.io.camera, "open", open_one)
    for address, serial in enumerate("ABC", 1):
        bus.plug(address, serial=serial)
    bus.claim(1)
    assert open_camera(None, 0.001).name == "at 2"
    assert open_camera("C", 0.001).name == "at 3"
    with pytest.raises(DeviceError, match="DAVIS346 A is in use"):
        open_camera("A", 0.001)
    with pytest.raises(DeviceError, match=r"serial number D found, only DAVIS346 A \(busy\), "):
        open_camera("D", 0.001)


def test_a_prophesee_camera_without_its_extra_names_the_extra(bus, monkeypatch):
    monkeypatch.setitem(sys.modules, "neuromorphic_drivers", None)
    bus.plug(1, EVK_ID, "EVK4", None)
    with pytest.raises(DeviceError, match=r"EVK4 on USB port 2-1 needs .* 'asapd\[prophesee\]'"):
        open_camera(None, 0.001)


def test_a_container_without_the_device_file_is_told_so(bus):
    bus.plug(1)
    bus.node(1).unlink()
    with pytest.raises(DeviceError, match="002/001 is missing; in a container"):
        open_camera(None, 0.001)


def test_other_devices_and_half_removed_ones_are_no_cameras(bus):
    bus.plug(1, "152a:8750", "a sound card from the same vendor number")
    bus.plug(2, "046d:c52b", "a mouse")
    bus.plug(3)
    (bus.devices / "2-3" / "devnum").unlink()
    assert usb.attached_cameras() == []


def test_searching_in_vain_loads_no_driver(tmp_path):
    check = f"""if True:
        import pathlib, sys
        from asapd.sources.cameras import CONTROL_NAMES, search, usb
        usb.DEVICES = pathlib.Path({str(tmp_path / "no-usb")!r})
        try:
            search.open_camera(None, 0.001)
        except search.DeviceError:
            print(sorted({{"dv_processing", "neuromorphic_drivers"}} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "[]\n"
