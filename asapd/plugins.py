"""What another package needs to add a filter, a source or a Φ. docs/extending.md shows how."""

from asapd.filters.filter import Filter
from asapd.policies.phi import Phi
from asapd.sources.device import Control, Device, DeviceError
from asapd.sources.recording import Chunk

__all__ = ["Chunk", "Control", "Device", "DeviceError", "Filter", "Phi"]
