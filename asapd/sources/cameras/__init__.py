"""Cameras and network streams. A driver is loaded only by the module that uses it."""
