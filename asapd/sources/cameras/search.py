"""Finds a camera and opens it with its driver."""

from asapd.sources.cameras.dv_device import open_dv_camera as open_camera

__all__ = ["open_camera"]
