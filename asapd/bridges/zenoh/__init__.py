"""A camera on another machine. The importing end is asapd/sources/zenoh_device.py.

The importer asks for one package at a time, so each request acknowledges the last reply. To the
exporting daemon the link is then a client like any other, and Budget thins to what it can carry.
"""
