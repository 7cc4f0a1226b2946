"""Receives an event camera's output from asapd, through shared memory.

with asap_client.connect() as stream:
    for package in stream:
        detect(package.events)
"""

from ._arrays import histogram, time_surface, voxel_grid
from ._calibration import Calibration
from ._connect import connect
from ._errors import DaemonLostError, NoDaemonError, RefusedError
from ._native import Package
from ._policies import Asap, Budget, FixedSize, FixedTime, Latest, Policy
from ._records import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Frame
from ._stream import Counts, Stream
from ._version import VERSION as _VERSION

__version__ = _VERSION

__all__ = [
    "EVENT_DTYPE",
    "IMU_DTYPE",
    "TRIGGER_DTYPE",
    "Asap",
    "Budget",
    "Calibration",
    "Counts",
    "DaemonLostError",
    "FixedSize",
    "FixedTime",
    "Frame",
    "Latest",
    "NoDaemonError",
    "Package",
    "Policy",
    "RefusedError",
    "Stream",
    "connect",
    "histogram",
    "time_surface",
    "voxel_grid",
]
