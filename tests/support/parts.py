"""Folders of parts, written by the recorder's own code without a daemon."""

import contextlib

from asapd.apps.recorder.folder import Folder
from asapd.formats.aedat.aedat4_writer import Camera, record_packets
from support.recordings import SIZE

CAMERA = Camera("c", SIZE, ("events",))


def write_parts(path, parts, camera=CAMERA, keep=None):
    """One run of a recorder, with each array of events in a part of its own."""
    with contextlib.closing(Folder(path, 1, keep, 0)) as folder:
        for events in parts:
            folder.begin(camera)
            for packet in record_packets("events", events):
                folder.write(packet)
        folder.write_index()
    return path
