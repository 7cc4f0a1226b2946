"""A camera on another machine, between apps/bridges/zenoh.py and sources/remote/zenoh.py.

The importer asks for one package at a time, so each request acknowledges the last reply. To the
exporting daemon the link is then a client like any other, and Budget thins to what it can carry.
"""
