"""A stage with a simulated camera on its USB bus."""

import contextlib

from asap_client import DaemonLostError
from asap_client._protocol import ask
from asapd.base.errors import UserError
from tools.simulated_camera import MODELS, SimulatedBus, why_unavailable

from .stage import ASAPD, PATIENCE, Process, Stage, wait_until

_MEMORY = 2**18  # bytes that can wait in the camera


class CameraStage(Stage):
    def __init__(self, model: str, rate: float) -> None:
        if reason := why_unavailable():
            raise UserError(f"the simulated camera {reason}")
        super().__init__()
        self.title = MODELS[model].product
        self.bus = SimulatedBus(self.folder / "usb")
        self.camera = self.bus.plug(model, rate=rate, memory=_MEMORY)

    def camera_daemon(self, *arguments: object) -> Process:
        """Returns once it streams."""
        daemon = self.run(
            None, *self.bus.prefix, *ASAPD, "run", *arguments, "--socket", self.socket
        )
        wait_until(self._is_streaming)
        return daemon

    def _is_streaming(self) -> bool:
        with contextlib.suppress(OSError, DaemonLostError):
            state = ask([self.socket], {"type": "status"}, PATIENCE)["source"]["state"]
            return bool(state == "streaming")
        return False
