"""MIPI sensors and their boards' receivers, played below the system calls, with no hardware.

    machine = SimulatedMachine(folder)
    sensor = machine.attach("pi", "genx320")
    subprocess.Popen([*machine.prefix, "asapd", "run", "mipi"])
    ...
    sensor.send(words)

Debian's media-ctl and v4l2-ctl can list them, set them up and capture from them.
"""

from .machine import SimulatedMachine
from .sensor import SimulatedSensor

__all__ = ["SimulatedMachine", "SimulatedSensor"]
