"""A USB bus in a folder, and a command's prefix that lays it over /sys and /dev."""

import functools
import itertools
import os
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

from .camera import SimulatedCamera
from .models import MODELS

# A network namespace too: neuromorphic-drivers can search the network.
_UNSHARE = ["unshare", "--mount", "--net", *(["--map-root-user"] if os.geteuid() else [])]
_DEVICE_FILES = ("null", "zero", "urandom")
_OVERLAID = {"bus": "/sys/bus", "virtual": "/sys/devices/virtual"}


def make_root(folder: Path, library: bytes) -> None:
    """What `prefix_for` needs: a bare /dev, and the library to preload."""
    (folder / "dev/shm").mkdir(parents=True)
    for name in _DEVICE_FILES:
        (folder / "dev" / name).touch()
    (folder / "dev/fd").symlink_to("/proc/self/fd")
    (folder / "camera.so").write_bytes(library)


def prefix_for(folder: Path, overlaid: dict[str, str]) -> list[str]:
    """The command after it sees the folder's dev as /dev, and those of its folders as those."""
    lines = [f'mount -n --bind /dev/{name} "$0/dev/{name}"' for name in (*_DEVICE_FILES, "shm")]
    lines += [f'mount -n --bind "$0/{ours}" {theirs}' for ours, theirs in overlaid.items()]
    lines += ['mount -n --rbind "$0/dev" /dev', 'LD_PRELOAD="$0/camera.so" exec "$@"']
    return [*_UNSHARE, "sh", "-ec", "\n".join(lines), str(folder)]


@functools.cache
def why_unavailable() -> str | None:
    if not shutil.which("cc"):
        return "needs a C compiler"
    trial = [*_UNSHARE, "mount", "-n", "--bind", "/dev", "/sys/bus"]
    if not shutil.which("unshare") or subprocess.run(trial, capture_output=True).returncode:
        return "needs util-linux's unshare, and root or user namespaces that may mount"
    return None


@functools.cache
def _library() -> bytes:
    sources = sorted(map(str, Path(__file__).parent.glob("*.c")))
    flags = ["-O2", "-Wall", "-Wextra", "-U_FORTIFY_SOURCE", "-fPIC", "-fvisibility=hidden"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "camera.so")
        linking = ["-shared", "-pthread", "-lm"]
        subprocess.run(["cc", *flags, "-o", library, *sources, *linking], check=True)
        return library.read_bytes()


class SimulatedBus:
    def __init__(self, folder: Path) -> None:
        self.prefix = prefix_for(folder, _OVERLAID)
        self._folder = folder
        self._addresses = itertools.count(1)
        for name in ("bus/usb/devices", "bus/usb/drivers/usbfs", "dev/bus/usb/002", "virtual/usb2"):
            (folder / name).mkdir(parents=True)
        make_root(folder, _library())

    def plug(
        self,
        model: str,
        *,
        rate: float = 1e5,
        serial: str = "00000001",
        trigger_period: int = 0,
        drift: int = 0,
        memory: int = 2**23,
        megabits: int = 5000,
        usb_id: str | None = None,
        product: str | None = None,
        board_type: int = 0x31,
        usb_serial: str | None = None,
    ) -> SimulatedCamera:
        """`memory` is in bytes. The default is far above a real camera's, for a busy machine.

        An EVK4 gives its `serial` only to a command. The kernel knows `usb_serial`, if any.
        """
        kind, address = MODELS[model], next(self._addresses)
        camera = SimulatedCamera(kind, self._folder / f"dev/bus/usb/002/{address:03}")
        state, product = camera.state, product or kind.product
        state.rate, state.trigger_period, state.drift = round(rate), trigger_period, drift
        state.memory, state.serial, state.product = memory // 2, serial.encode(), product.encode()
        state.board_type, usb_serial = board_type, usb_serial if model == "evk4" else serial

        entry = self._folder / f"virtual/usb2/2-{address}"
        (entry / f"2-{address}:1.0").mkdir(parents=True)
        vendor, number = (usb_id or kind.usb_id).split(":")
        uevent = {"MAJOR": 189, "MINOR": 127 + address, "DEVNAME": f"bus/usb/002/{address:03}"}
        uevent |= {"DEVTYPE": "usb_device", "BUSNUM": "002", "DEVNUM": f"{address:03}"}
        files = {"idVendor": vendor, "idProduct": number, "product": product}
        files |= {"serial": usb_serial} if usb_serial else {}
        files |= {"busnum": "2", "devnum": str(address), "speed": str(megabits)}
        files |= {"bConfigurationValue": "1"}
        files["uevent"] = "\n".join(f"{name}={value}" for name, value in uevent.items())
        for name, text in files.items():
            (entry / name).write_text(f"{text}\n")
        descriptors = _descriptors(
            int(vendor, 16), int(number, 16), kind.firmware, bool(usb_serial)
        )
        (entry / "descriptors").write_bytes(descriptors)
        (entry / "subsystem").symlink_to("../../../../bus/usb")
        self._listing(address).symlink_to(f"../../../devices/virtual/usb2/2-{address}")
        return camera

    def unplug(self, camera: SimulatedCamera) -> None:
        address = int(camera.node.name)
        self._listing(address).unlink()
        shutil.rmtree(self._folder / f"virtual/usb2/2-{address}")
        camera.node.unlink()
        camera.state.is_plugged = False

    def _listing(self, address: int) -> Path:
        return self._folder / f"bus/usb/devices/2-{address}"


def _descriptors(vendor: int, product: int, firmware: int, has_serial: bool) -> bytes:
    """One configuration, with one interface of three bulk endpoints."""
    endpoints = [struct.pack("<4BHB", 7, 5, address, 2, 1024, 0) for address in (0x81, 0x82, 2)]
    interface = bytes([9, 4, 0, 0, 3, 255, 0, 0, 0]) + b"".join(endpoints)
    configuration = struct.pack("<BBH5B", 9, 2, 9 + len(interface), 1, 1, 0, 0x80, 50)
    identity = struct.pack("<3H4B", vendor, product, firmware, 1, 2, 3 * has_serial, 1)
    return struct.pack("<BBH4B", 18, 1, 0x300, 0, 0, 0, 9) + identity + configuration + interface
