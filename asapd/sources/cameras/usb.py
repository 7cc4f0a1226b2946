"""Which cameras are plugged in, and whether they can be opened, without loading a driver.

The drivers' own lists are slow, leave out a camera that is forbidden or busy, and in one case
search the network.
"""

import contextlib
import functools
import os
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from asapd.base.libraries import install_advice
from asapd.sources.cameras.probe import Board, ask_board

DEVICES = Path("/sys/bus/usb/devices")
NODES = Path("/dev/bus/usb")

# The modules of neuromorphic-drivers that may fit: an EVK3 and an EVK4 look alike from outside.
_PROPHESEE_MODELS = {
    "04b4:00f4": ("prophesee_evk4", "prophesee_evk3_hd"),
    "04b4:00f5": ("prophesee_evk4", "prophesee_evk3_hd"),
    "1409:8e00": ("prophesee_evk4",),
    "31f7:0002": ("centuryarks_vga",),
    "31f7:0003": ("prophesee_evk4",),
    "31f7:0004": ("prophesee_evk4",),
}
_MODELS_BY_BOARD = {0x30: "prophesee_evk3_hd", 0x31: "prophesee_evk4"}
# The module for the EVK4 refuses a board of any other name, such as an EVK3 with the same sensor.
_EVK4_PRODUCTS = (
    "EVK4",
    "UE-39B0XCP",
    "UE-39B2XLS",
    "SilkyEvCam HD v03.09.00C",
    "SilkyEvCam HD Lite v03.09.01C",
)
_INIVATION_IDS = ("152a:840", "152a:841")  # the rest of this vendor's numbers are other makers'

_USB_3 = 5000  # Mbit/s
_USB_2_MODELS = ("152a:8400", "152a:841b")  # a DVS128 and a DAVIS240 have no faster link

HAS_ANOTHER_SERIAL = "has another serial number, as its driver reads it"
UNSUPPORTED = (
    "is not a model that neuromorphic-drivers supports; "
    "feed `asapd run raw:PIPE` from OpenEB, with openeb_feeder.py"
)
_PROBLEMS = {
    "unsupported": UNSUPPORTED,
    "hidden": "is attached, but {node} is missing; in a container, pass /dev/bus/usb in",
    "forbidden": "is attached, but this user may not open {node}; "
    "give one of your groups access to it with a udev rule",
    "busy": "is in use by another program; close that program",
}


@dataclass(frozen=True)
class UsbCamera:
    model: str
    serial: str | None  # the kernel's, or else the board's
    usb_id: str
    port: str
    bus: int
    address: int
    is_claimed: bool
    link_megabits: int | None
    board: Board | None = None  # of a Prophesee camera that could be asked

    def __str__(self) -> str:
        return f"{self.model} {self.serial or f'on USB port {self.port}'}"

    @property
    def is_prophesee(self) -> bool:
        return self.usb_id in _PROPHESEE_MODELS

    @property
    def prophesee_models(self) -> tuple[str, ...]:
        """The modules of neuromorphic-drivers that may open it."""
        return tuple(
            model
            for model in _PROPHESEE_MODELS.get(self.usb_id, ())
            if model != "prophesee_evk4" or self.model in _EVK4_PRODUCTS
            if not self.board or model == _MODELS_BY_BOARD.get(self.board.type)
        )

    def has_serial(self, serial: str) -> bool:
        """Metavision prints a board's hexadecimal digits in lower case."""
        is_the_boards = self.board is not None and serial.upper() == self.board.serial
        return is_the_boards or serial == self.serial

    def may_have_serial(self, serial: str) -> bool:
        return self.has_serial(serial) or (self.is_prophesee and not self.board)

    @property
    def node(self) -> Path:
        return NODES / f"{self.bus:03}" / f"{self.address:03}"

    @property
    def link(self) -> str:
        if self.link_megabits is None:
            return "-"
        return f"USB {3 if self.link_megabits >= _USB_3 else 2 if self.link_megabits > 12 else 1}"

    def state(self) -> str:
        if self.is_prophesee and not self.prophesee_models:
            return "unsupported"
        if not os.path.exists(self.node):
            return "hidden"
        if not os.access(self.node, os.R_OK | os.W_OK):
            return "forbidden"
        if self.is_claimed:
            return "busy"
        if self.is_prophesee and find_spec("neuromorphic_drivers") is None:
            return "no driver"
        return "ready"

    def problem(self) -> str | None:
        if (state := self.state()) == "no driver":
            return f"{self} {install_advice('neuromorphic-drivers')}"
        problem = _PROBLEMS.get(state)
        return problem and f"{self} {problem.format(node=self.node)}"

    def link_warning(self) -> str | None:
        if (self.link_megabits or _USB_3) >= _USB_3 or self.usb_id in _USB_2_MODELS:
            return None
        return (
            f"{self} is on a {self.link} link ({self.link_megabits} Mbit/s), and will lose "
            "events in a busy scene; use a USB 3 port and cable"
        )


def attached_cameras() -> list[UsbCamera]:
    try:
        ports = sorted(name for name in os.listdir(DEVICES) if ":" not in name)
    except OSError:  # a machine without USB
        return []
    return [camera for port in ports if (camera := _camera_at(DEVICES / port))]


def _camera_at(folder: Path) -> UsbCamera | None:
    usb_id = f"{_read(folder / 'idVendor')}:{_read(folder / 'idProduct')}"
    if usb_id not in _PROPHESEE_MODELS and not usb_id.startswith(_INIVATION_IDS):
        return None
    try:
        camera = UsbCamera(
            model=_read(folder / "product") or f"camera {usb_id}",
            serial=_read(folder / "serial") or None,
            usb_id=usb_id,
            port=folder.name,
            bus=int(_read(folder / "busnum")),
            address=int(_read(folder / "devnum")),
            # While a program holds an interface, the kernel shows usbfs as its driver.
            is_claimed=any(link.resolve().name == "usbfs" for link in folder.glob("*:*/driver")),
            link_megabits=round(float(_read(folder / "speed").replace("unknown", "") or 0)) or None,
        )
    except (OSError, ValueError):  # it was unplugged just now
        return None
    if set(_PROPHESEE_MODELS.get(usb_id, ())) & set(_MODELS_BY_BOARD.values()):
        with contextlib.suppress(OSError):
            board = _board_at(camera.node, folder.stat().st_ctime_ns)
            return replace(camera, serial=camera.serial or board.serial, board=board)
    return camera


@functools.lru_cache(64)
def _board_at(node: Path, plugged_in_at: int) -> Board:
    """An EVK4 has no USB serial string. It is asked once, since that claims it for a moment."""
    return ask_board(node)


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace").strip()
    except OSError:
        return ""
