"""What a daemon can be told. Durations are in seconds, and rates in events a second."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from asapd.formats import ReadOptions
from asapd.sources.catalogue import open_source
from asapd.sources.playback.part import Part
from asapd.sources.source import Source

# The keys that say how the loop runs. A pair's cameras share them, and a reload cannot change them.
LOOP_KEYS = ("tick", "speed", "loop", "start", "duration", "wait_for", "core")

_OTHER_STREAMS_MIB = 23
_LEAST_TOTAL_MIB = 1024  # so that a few clients can still have the largest packages


@dataclass(frozen=True)
class RateSettings:
    """The constants of the γ law that the paper leaves open."""

    window: float = 0.001
    alpha: float = 1 - 1e-9
    first_max: float = 8e6


@dataclass(frozen=True)
class Limits:
    clients: int = 64
    ring_mib: int = 16
    total_ring_mib: int | None = None
    filter_sets: int = 8
    published_streams: int = 16

    @property
    def usual_ring_mib(self) -> int:
        """What a ring of `ring_mib` takes at most: a power of two, and its table of packages."""
        return (1 << (self.ring_mib - 1).bit_length()) + 2

    @property
    def most_ring_mib(self) -> int:
        """For all rings together. Unless it is set, every client can have every stream."""
        usual = self.clients * (self.usual_ring_mib + _OTHER_STREAMS_MIB)
        return self.total_ring_mib or max(usual, _LEAST_TOTAL_MIB)


@dataclass(frozen=True)
class Settings:
    source: str = "camera"
    tick: float = 0.0005
    speed: float = 1.0  # infinite for --speed max
    loop: bool = False
    start: float = 0.0  # of the part that is played, from the first event
    duration: float = math.inf
    wait_for: int = 0
    core: int | None = None
    priority: int | None = None  # real-time, for the serving thread
    calibration: str | None = None  # a file
    calibration_camera: str | None = None  # which of that file's cameras
    admin_group: str | None = None  # whose members may change settings
    camera: dict[str, Any] = field(default_factory=dict)
    filters: dict[str, Any] = field(default_factory=dict)
    reading: ReadOptions = field(default_factory=ReadOptions)
    rate: RateSettings = field(default_factory=RateSettings)
    limits: Limits = field(default_factory=Limits)
    file: str | None = None  # the settings file, if there is one

    @property
    def lossless(self) -> bool:
        return math.isinf(self.speed)

    @property
    def awaited_clients(self) -> int:
        """A lossless source does not start for nobody."""
        return max(self.wait_for, int(self.lossless))

    def _calibrated_size(self) -> tuple[int, int] | None:
        if self.calibration is None:
            return None
        from asapd.formats.calibration import calibrated_size

        return calibrated_size(Path(self.calibration), self.calibration_camera)

    def read_options(self) -> ReadOptions:
        return replace(self.reading, calibrated_size=self._calibrated_size())

    def open_source(self, *, in_process: bool = False) -> Source:
        return open_source(
            self.source,
            tick=self.tick,
            speed=self.speed,
            loop=self.loop,
            part=Part(self.start, self.duration),
            camera=self.camera,
            reading=self.read_options(),
            in_process=in_process,
        )
