"""Cameras and network streams. A driver is loaded only once there is something for it to open."""

from asapd.sources.cameras.controls import CONTROL_NAMES

__all__ = ["CONTROL_NAMES"]
