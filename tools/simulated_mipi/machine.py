"""A board's /dev and /sys in a folder, and a command's prefix that lays them over the real ones."""

import contextlib
import ctypes
import functools
import mmap
import os
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from tools.simulated_camera.bus import make_root, prefix_for

from . import boards
from .sensor import SimulatedSensor
from .state import FILE_SIZE, MEDIA, VIDEO, State

_MOST_SENSORS = 2
_OVERLAID = {name: f"/{name}" for name in ("sys/bus", "sys/dev", "sys/firmware")}
_VIDEO_MAJOR, _MEDIA_MAJOR = 81, 237


@functools.cache
def _library() -> tuple[ctypes.CDLL, bytes]:
    flags = ["-O2", "-Wall", "-Wextra", "-U_FORTIFY_SOURCE", "-fPIC", "-shared"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "drivers.so")
        subprocess.run(
            ["cc", *flags, "-o", path, Path(__file__).with_name("drivers.c")], check=True
        )
        library = ctypes.CDLL(str(path), use_errno=True)
        library.end_frame.restype = ctypes.c_bool
        return library, path.read_bytes()


class SimulatedMachine(contextlib.ExitStack[None]):
    """A process can have one at a time. Its `library` has the system calls, for that process."""

    def __init__(self, root: Path) -> None:
        super().__init__()
        self.root = root
        self.prefix = ["env", f"SIMULATED_MIPI={root}", *prefix_for(root, _OVERLAID)]
        self.library, code = _library()
        make_root(root, code)
        for name in ("sys/bus/i2c/drivers", "sys/dev/char", "sys/firmware/devicetree/base"):
            (root / name).mkdir(parents=True)
        self._states = []
        for index in range(_MOST_SENSORS):
            with (root / f"state{index}").open("w+b") as file:
                file.truncate(FILE_SIZE)
                self._states.append(State.from_buffer(mmap.mmap(file.fileno(), 0)))
        self.library.use_machine(bytes(root))
        self._counts: Counter[str] = Counter()

    def boot(self, board: str) -> None:
        (self.root / "sys/firmware/devicetree/base/model").write_text(f"{boards.MODELS[board]}\0")

    def load_overlay(self, model: str, serial: str = "10-003c") -> Path:
        (client := self.root / "sys/bus/i2c/devices" / serial).mkdir(parents=True, exist_ok=True)
        (client / "name").write_text(f"{model}\n")
        return client

    def load_module(self, model: str) -> Path:
        (driver := self.root / "sys/bus/i2c/drivers" / model).mkdir(exist_ok=True)
        return driver

    def attach(self, board: str, model: str, *, is_old: bool = False) -> SimulatedSensor:
        """With its overlay and its module, on the next connector."""
        index = self._counts["media"]
        state, serial = self._states[index], f"{10 + index}-003c"
        self.boot(board)
        boards.describe(state, board, model, serial, is_old=is_old)
        (self.load_overlay(model, serial) / "driver").symlink_to(self.load_module(model))
        paths = []
        for node in state.nodes[: state.node_count]:
            stem = {VIDEO: "video", MEDIA: "media"}.get(node.kind, "v4l-subdev")
            node.major = _MEDIA_MAJOR if node.kind == MEDIA else _VIDEO_MAJOR
            node.minor, name = self._counts.total(), f"{stem}{self._counts[stem]}"
            self._counts[stem] += 1
            (entry := self.root / "sys/dev" / name).mkdir()
            (entry / "uevent").write_text(f"DEVNAME={name}\n")
            (self.root / f"sys/dev/char/{node.major}:{node.minor}").symlink_to(f"../{name}")
            os.mkfifo(draft := self.root / name)
            node.inode = draft.stat().st_ino
            paths.append(draft.rename(self.root / "dev" / name))
            if len(paths) == 2:
                os.link(paths[1], self.root / f"state{index}.video")
        doorbell = os.open(paths[1], os.O_RDWR | os.O_NONBLOCK)
        self.callback(os.close, doorbell)
        return SimulatedSensor(self.library, index, state, paths, doorbell)
