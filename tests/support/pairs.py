"""A daemon that serves a pair, and the example that takes its windows two by two."""

import copy
import runpy

import dv_processing as dv

from support.doc_blocks import ROOT
from support.recordings import SIZE, event_store

in_pairs = runpy.run_path(str(ROOT / "client/examples/stereo.py"))["in_pairs"]


def cameras_of(daemon, names=("left", "right")):
    """The daemon as each camera's clients see it."""
    cameras = [copy.copy(daemon) for _ in names]
    for camera, name in zip(cameras, names, strict=True):
        camera.socket = f"{daemon.socket.rpartition('/')[0]}/{name}.sock"
    return cameras


def verdict_of(camera):
    return camera.status()["source"]["pair"]


def write_stereo(path, left, right):
    """Its cameras are left_1 and right_2."""
    config = dv.io.MonoCameraWriter.DVSConfig
    writer = dv.io.StereoCameraWriter(str(path), config("left_1", SIZE), config("right_2", SIZE))
    writer.left.writeEvents(event_store(left))
    writer.right.writeEvents(event_store(right))
    del writer  # closes the file
    return path
