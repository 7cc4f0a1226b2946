"""Receives an event camera's output from asapd, through shared memory.

with asap_client.connect() as stream:
    for package in stream:
        detect(package.events)
"""

import typing as _typing

from ._errors import DaemonLostError, NoDaemonError, RefusedError
from ._lazy import load_on_first_use as _load_on_first_use
from ._version import VERSION as _VERSION

if _typing.TYPE_CHECKING:
    from ._arrays import histogram, time_surface, voxel_grid
    from ._calibration import Calibration
    from ._connect import connect
    from ._native import Package
    from ._output import Output
    from ._policies import Asap, Budget, FixedSize, FixedTime, Latest, Policy
    from ._records import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Frame
    from ._stream import Counts, Stream
else:
    __getattr__ = _load_on_first_use(
        globals(),
        {"._policies": ("Asap", "Budget", "FixedSize", "FixedTime", "Latest", "Policy")},
        {
            "._arrays": ("histogram", "time_surface", "voxel_grid"),
            "._calibration": ("Calibration",),
            "._connect": ("connect",),
            "._native": ("Package",),
            "._output": ("Output",),
            "._records": ("EVENT_DTYPE", "IMU_DTYPE", "TRIGGER_DTYPE", "Frame"),
            "._stream": ("Counts", "Stream"),
        },
    )

    def __dir__() -> list[str]:
        return [*{*globals(), *__all__}]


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
    "Output",
    "Package",
    "Policy",
    "RefusedError",
    "Stream",
    "connect",
    "histogram",
    "time_surface",
    "voxel_grid",
]
