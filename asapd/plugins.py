"""What a package needs to add a filter, a source or a Φ. docs/how-to/extending.md shows how."""

from asapd.base.chunk import Chunk
from asapd.filters.filter import Filter
from asapd.policies.phi import Phi
from asapd.sources.live.device import Control, Device, DeviceError

__all__ = ["Chunk", "Control", "Device", "DeviceError", "Filter", "Phi"]
