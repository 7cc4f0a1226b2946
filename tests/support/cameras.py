"""Stand-ins for what the simulated camera does not play: the other models, and a bare sysfs.

A stand-in has only the methods of the installed library's class, and checks every call against
that class's signature.
"""

import re
import shutil
import subprocess
from collections import defaultdict, deque
from datetime import timedelta
from pathlib import Path

import dv_processing as dv
import pytest

from asapd.sources.cameras import usb
from support.events import RESOLUTION

DAVIS_ID, EVK_ID, VGA_ID = "152a:841a", "04b4:00f5", "31f7:0002"


def without_network(*, as_root=False):
    """A command's prefix. Unless `as_root`, file modes bind the command even if root runs it."""
    user = ["--map-root-user"] if as_root else ["--map-user=1000", "--map-group=1000"]
    prefix = ["unshare", "--net", *user]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs util-linux's unshare, and user namespaces")
    return prefix


class Bus:
    """The files of sysfs and /dev/bus/usb."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.devices, self.nodes = self.folder / "devices", self.folder / "nodes"
        for made in (self.devices, self.nodes / "002", self.folder / "usbfs"):
            made.mkdir(parents=True, exist_ok=True)

    def install(self, replace):
        replace(usb, "DEVICES", self.devices)
        replace(usb, "NODES", self.nodes)

    def node(self, address):
        return self.nodes / "002" / f"{address:03}"

    def plug(self, address, usb_id=DAVIS_ID, product="DAVIS346", serial="00000001", speed=5000):
        self.node(address).touch()
        entry = self.folder / "arriving"
        (entry / f"2-{address}:1.0").mkdir(parents=True)
        vendor, number = usb_id.split(":")
        values = {"idVendor": vendor, "idProduct": number, "busnum": 2, "devnum": address}
        for name, value in {**values, "product": product, "serial": serial, "speed": speed}.items():
            if value is not None:
                (entry / name).write_text(f"{value}\n")
        entry.rename(self.devices / f"2-{address}")

    def claim(self, address):
        self._driver(address).symlink_to(self.folder / "usbfs")

    def _driver(self, address):
        return self.devices / f"2-{address}" / f"2-{address}:1.0" / "driver"


def _fits(value, annotation):
    if annotation.startswith("tuple"):
        length = 4 if annotation == "tuple_xywh" else 2
        return type(value) is tuple and [type(item) for item in value] == [int] * length
    if "SupportsInt" in annotation:
        return type(value) is int
    names = {"None" if value is None else type(value).__name__}
    return bool(names & {option.rpartition(".")[2] for option in annotation.split(" | ")})


def check_signature(method, arguments, result):
    parameters, returned = re.search(r"\w+\((self.*)\) -> (.*)", method.__doc__).groups()
    annotations = [parameter.split(": ")[1] for parameter in parameters.split(", ")[1:]]
    assert len(arguments) == len(annotations), method.__doc__
    assert all(map(_fits, arguments, annotations)), (arguments, method.__doc__)
    assert _fits(result, returned), (result, method.__doc__)


class DvCamera:
    """Keeps what is set in `state`, by the method's name without its verb."""

    def __init__(self, model, sensor="DAVIS346"):
        self._class = getattr(dv.io.camera, model)
        self.queues = defaultdict(deque)
        self.refusals = {}
        self.state = {
            "CameraName": f"{model}_00000001",
            "EventResolution": RESOLUTION,
            "SensorModel": getattr(dv.io.camera.DAVIS.SensorModel, sensor),
            "SerialNumber": "00000001",
            "TimestampOffset": timedelta(0),
            "Running": True,
            "BackgroundActivityFilter": 0,
            "RefractoryPeriodFilter": 0,
            "SkipFilter": 0,
            "SubSampleHorizontal": dv.io.camera.DVXplorer.SubSample.EVERY_PIXEL,
            "SubSampleVertical": dv.io.camera.DVXplorer.SubSample.EVERY_PIXEL,
            "EventStreamAvailable": True,
            "ImuStreamAvailable": model != "DVS128",
            "FrameStreamAvailable": model == "DAVIS",
            "TriggerStreamAvailable": model != "DVXplorerM",
            "CropArea": (0, 0, *RESOLUTION),
            "CropAreaEvents": (0, 0, *RESOLUTION),
            "AutoExposure": True,
            "ContrastThresholdOn": 9,
            "ContrastThresholdOff": 9,
            "MIPITimeoutValue": timedelta(milliseconds=2),
            "ReadoutFPS": dv.io.camera.DVXplorer.ReadoutFPS.CONSTANT_1000,
        }

    def __getattr__(self, name):
        method = getattr(self._class, name)

        def call(*arguments):
            if name in self.refusals:
                raise self.refusals[name]
            result = self._answer(name, arguments)
            check_signature(method, arguments, result)
            return result

        return call

    def _answer(self, name, arguments):
        verb, key = re.fullmatch("(getNext|get|set|is)(.*)", name).groups()
        if verb == "getNext":
            return self.queues[key].popleft() if self.queues[key] else None
        if "Bias" in key:
            key, arguments = (key, arguments[0].name), arguments[1:]
            self.state.setdefault(key, 100 if key[0] == "Bias" else (4, 100))
        if verb != "set":
            return self.state[key]
        if key == "ExposureDuration" and self.state["AutoExposure"]:
            raise RuntimeError("auto-exposure is on")
        self.state[key] = arguments[0] if len(arguments) == 1 else arguments
        return None


def imu_packet(t):
    """At 30 °C, with 1 g along z and half a turn a second about x."""
    return dv.IMUPacket.ImuVector([dv.IMU(t, 30, 0, 0, 1, 180, 0, 0, 0, 0, 0)])


class NdCamera:
    """What neuromorphic_drivers.open gives."""

    def __init__(self, model):
        import neuromorphic_drivers as nd

        self._nd, self._module, self._name = nd, getattr(nd, model), nd.Name[model.upper()]
        self.configuration = None
        self.is_closed = False

    def name(self):
        return self._name

    def serial(self):
        return "00050001"

    def backlog(self):
        return 0

    def properties(self):
        return self._module.Properties()

    def biases_bounds(self):
        bounds = self._module.Bounds(0, 1800)
        return self._module.BiasesBounds(**dict.fromkeys(vars(self._module.Biases()), bounds))

    def update_configuration(self, configuration):
        self.configuration = self._nd.deserialize_configuration(
            self._name, configuration.serialize()
        )

    def close(self):
        self.is_closed = True
