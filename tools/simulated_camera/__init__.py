"""USB cameras that the vendors' real libraries open and stream from, with no hardware.

    bus = SimulatedBus(folder)
    camera = bus.plug("davis346", rate=600_000)
    subprocess.Popen([*bus.prefix, "asapd", "run"])

Or in a shell: python -m tools.simulated_camera davis346 --rate 6e5 -- asapd run
"""

from .bus import SimulatedBus, why_unavailable
from .camera import SimulatedCamera
from .models import MODELS

__all__ = ["MODELS", "SimulatedBus", "SimulatedCamera", "why_unavailable"]
