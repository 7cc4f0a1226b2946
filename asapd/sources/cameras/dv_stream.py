"""dv-processing's network streams."""

from asapd.sources.cameras.dv_device import open_dv_stream

__all__ = ["open_dv_stream"]
