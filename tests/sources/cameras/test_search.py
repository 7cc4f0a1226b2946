import fnmatch
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from asap_client import FixedSize
from asap_client._protocol import ask
from asapd.sources.cameras import usb as usb_module
from asapd.sources.cameras.search import open_camera
from asapd.sources.cameras.usb import attached_cameras
from asapd.sources.live.device import DeviceError
from support.cameras import EVK_ID
from support.events import all_events
from support.processes import ASAPD, PATIENCE, wait_until
from support.simulated_camera import (
    assert_as_sent,
    receive_events,
    streaming_daemon,
    wait_for_state,
)


def test_a_daemon_names_each_trouble_and_recovers_with_its_client_connected(processes, usb):
    as_a_user = ["unshare", "--map-user=1000", "--map-group=1000"]  # whom file modes bind
    daemon = processes.daemon(prefix=[*usb.prefix, *as_a_user])
    wait_for_state(daemon, "no camera found; still looking. `asapd demo` needs no camera")
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        daemon.freeze()
        camera = usb.plug("davis346")
        camera.node.chmod(0)
        daemon.resume()
        wait_for_state(daemon, "DAVIS346 00000001 is attached, but this user may not open")
        camera.node.chmod(0o660)
        assert not stream.receive(PATIENCE).after_gap
        assert stream.resolution == (346, 260)
        ask([daemon.socket], {"type": "set", "settings": {"exposure": 0.002}}, PATIENCE)

        usb.unplug(camera)
        daemon.wait_for_log("DAVIS346_00000001 was unplugged")
        camera = usb.plug("davis346")
        wait_until(lambda: camera.state.sent, "the second camera")
        wait_for_state(daemon, "streaming")
        while not (package := stream.receive(PATIENCE)).after_gap:
            pass
        camera.align(all_events([package, *receive_events(stream, 100)]))
    assert camera.state.registers[0x020C] == 0.002 * 30e6  # the exposure, in clock cycles
    assert daemon.log.count("may not open") == 1
    assert "Traceback" not in daemon.log


def test_the_named_camera_is_taken_and_otherwise_the_first_free_one(processes, usb):
    first, second = usb.plug("dvxplorer", serial="A"), usb.plug("davis346", serial="B")
    daemon = streaming_daemon(processes, usb, "camera:A", "--tick", 0.005)

    def another(source):
        socket = processes.folder / f"{source}.sock"
        return processes.daemon(source, "--socket", socket, prefix=usb.prefix)

    another("camera:A").wait_for_log("DVXplorer A is in use by another program")
    assert second.state.sent == 0
    another("camera").wait_for_log("streaming from DAVIS346_B")
    another("camera:C").wait_for_log("number C found, only DVXplorer A (busy), DAVIS346 B (busy)")
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        packages = receive_events(stream, 3000)
    first.align(all_events(packages))
    assert_as_sent(first, packages)


def test_two_evk4s_are_listed_and_opened_each_with_its_own_serial_and_link(processes, usb):
    slow = usb.plug("evk4", serial="0005000A", megabits=480, rate=1000)
    fast = usb.plug("evk4", serial="0005000B", rate=1000)
    usb.plug("evk4", serial="C", usb_serial="4108", usb_id="1409:8e00", product="UE-39B0XCP")

    def listed():
        lister = processes.start([*usb.prefix, *ASAPD, "cameras", "--json"])
        return [(each["serial"], each["state"]) for each in json.load(lister.popen.stdout)]

    assert listed() == [("0005000A", "ready"), ("0005000B", "ready"), ("4108", "ready")]
    daemons = []
    for serial in ("0005000b", "0005000A", "4108"):
        socket = str(processes.folder / serial)
        daemons.append(processes.daemon(f"camera:{serial}", "--socket", socket, prefix=usb.prefix))
        daemons[-1].socket = socket
    for daemon in daemons:
        wait_for_state(daemon, "streaming")
    sources = [daemon.status()["source"] for daemon in daemons]
    assert [(each["serial"], each["link_megabits"]) for each in sources] == [
        ("0005000B", 5000),
        ("0005000A", 480),
        ("0000000C", 5000),
    ]
    daemons[1].wait_for_log("USB 2 link")
    assert ["USB 2 link" in daemon.log for daemon in daemons] == [False, True, False]
    requests = fast.state.requests, slow.state.requests
    assert listed() == [(None, "busy"), (None, "busy"), ("4108", "busy")]
    assert (fast.state.requests, slow.state.requests) == requests


def test_a_model_is_listed_as_unsupported_only_if_the_driver_refuses_it(processes, usb):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    usb.plug("evk4", serial="1", product="EVK3")  # with an IMX636
    usb.plug("evk4", serial="2", product="EVK3", usb_id="04b4:00f4", board_type=0x3B)
    usb.plug("evk4", serial="3", product="SilkyEvCam HD v04.00.00C", usb_id="31f7:0003")
    usb.plug("evk4", serial="4", product="EVK3", usb_id="04b4:00f4", board_type=0x30)  # an EVK3 HD
    trace = processes.folder / "trace"
    script = processes.script(
        """
        from asapd.sources.cameras import prophesee, usb
        from asapd.sources.cameras.search import DeviceError, open_camera
        *refused, _ = cameras = usb.attached_cameras()
        say([camera.state() for camera in cameras])
        for serial in ("00000001", "77"):
            try:
                open_camera(serial, 0.0005, {})
            except DeviceError as error:
                say(str(error))
        usb.UsbCamera.prophesee_models = ("prophesee_evk4", "prophesee_evk3_hd")
        for camera in refused:
            try:
                prophesee.open_prophesee(camera, camera.serial, 0.0005, None)
            except DeviceError as error:
                say(str(error))
        """,
        prefix=[*usb.prefix, "strace", "-f", "--seccomp-bpf", "-e", "trace=socket", "-o", trace],
    )
    assert script.read() == ["unsupported"] * 3 + ["ready"]
    refusal = script.read()
    assert refusal.startswith("EVK3 00000001 is not a model that neuromorphic-drivers supports; ")
    assert "openeb_feeder.py" in refusal
    assert script.read().startswith("no camera with serial number 77 found, only EVK3 00000001")
    for _ in range(3):
        assert re.search("is not a model|has another serial", script.read())
    assert script.wait() == 0
    calls = trace.read_text()
    assert "NETLINK_KOBJECT_UEVENT" in calls  # libusb was reached
    assert "AF_INET" not in calls
    assert "NETLINK_ROUTE" not in calls  # which would list the interfaces to search on


def test_a_serial_number_that_only_the_driver_knows_does_not_hide_the_cause(bus):
    bus.plug(1, EVK_ID, "EVK4", None)
    bus.claim(1)
    with pytest.raises(DeviceError, match="00050001 found: EVK4 on USB port 2-1 is in use"):
        open_camera("00050001", 0.001, {})


def test_a_usb_2_link_is_shown_everywhere(processes, usb):
    usb.plug("davis346", megabits=480)
    daemon = streaming_daemon(processes, usb)
    commands = [("cameras",), ("status",), ("doctor",), ("cameras", "--json")]
    *texts, listing = [processes.start([*usb.prefix, *ASAPD, *each]) for each in commands]
    for text in (daemon.log, *(each.popen.stdout.read().decode() for each in texts)):
        assert "DAVIS346 00000001 is on a USB 2 link (480 Mbit/s)" in text
    assert json.load(listing.popen.stdout)[0]["link_megabits"] == 480
    assert daemon.status()["source"]["link_megabits"] == 480


def test_the_udev_rules_cover_every_camera_that_is_looked_for():
    rules = (Path(__file__).parents[3] / "systemd/70-asapd.rules").read_text()
    patterns = [":".join(ids) for ids in re.findall(r'Vendor}=="(.*?)", .*?=="(.*?)"', rules)]
    for usb_id in (*usb_module._PROPHESEE_MODELS, "1409:8e00", "152a:841a"):
        assert any(fnmatch.fnmatch(usb_id, pattern) for pattern in patterns), usb_id


def test_a_prophesee_camera_without_its_extra_names_the_extra(bus, monkeypatch):
    monkeypatch.setitem(sys.modules, "neuromorphic_drivers", None)
    bus.plug(1, EVK_ID, "EVK4", None)
    with pytest.raises(
        DeviceError, match=r"EVK4 on USB port 2-1 needs .* install 'neuromorphic-dr"
    ):
        open_camera(None, 0.001, {})


def test_a_container_without_the_device_file_is_told_so(bus):
    bus.plug(1)
    bus.node(1).unlink()
    with pytest.raises(DeviceError, match="002/001 is missing; in a container"):
        open_camera(None, 0.001, {})


def test_other_devices_and_half_removed_ones_are_no_cameras(bus):
    bus.plug(1, "152a:8750", "a sound card from the same vendor number")
    bus.plug(2, "046d:c52b", "a mouse")
    bus.plug(3)
    (bus.devices / "2-3" / "devnum").unlink()
    assert attached_cameras() == []


def test_searching_in_vain_loads_no_driver(tmp_path):
    check = f"""if True:
        import pathlib, sys
        from asapd.sources.cameras import CONTROL_NAMES, search, usb
        usb.DEVICES = pathlib.Path({str(tmp_path / "no-usb")!r})
        try:
            search.open_camera(None, 0.001, dict())
        except search.DeviceError:
            print(sorted({{"dv_processing", "neuromorphic_drivers"}} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "[]\n"
