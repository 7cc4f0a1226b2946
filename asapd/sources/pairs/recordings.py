"""Plays recordings on one timeline. Each has its own decoder, so neither waits for the other."""

import contextlib
import os
from functools import partial
from pathlib import Path

from asapd.base.errors import UserError
from asapd.formats import ReadOptions
from asapd.sources.pairs.verdict import Judge, Verdict
from asapd.sources.playback.feeds import ChildFeed, Feed
from asapd.sources.playback.part import Part
from asapd.sources.playback.source import Playback, Start
from asapd.sources.source import Source
from asapd.sources.synthetic import parse_options, synthetic_feed


def open_recordings(
    tracks: dict[str, tuple[str, ReadOptions]], *, tick: float, speed: float, loop: bool, part: Part
) -> tuple[list[Source], Judge]:
    """`tracks` has each camera's source, and how to read it."""
    files = {
        camera: (Path(os.path.expanduser(name)), reading)
        for camera, (name, reading) in tracks.items()
        if name.partition(":")[0] != "synthetic"
    }
    if files and len(files) < len(tracks):
        raise UserError("the synthetic scene and a recording have no clock in common")
    with contextlib.ExitStack() as if_it_fails:
        feeds: dict[str, Feed] = {}
        for camera, (name, _) in tracks.items():
            if camera in files:
                partners = tuple(file for other, file in files.items() if other != camera)
                feeds[camera] = ChildFeed(*files[camera], part, loop=loop, partners=partners)
            else:
                options = parse_options(name.partition(":")[2])
                feeds[camera] = synthetic_feed(options, part, loop=loop)
            if_it_fails.callback(feeds[camera].close)
        if_it_fails.pop_all()
    origins = [feed.origin for feed in feeds.values() if feed.origin is not None]
    start = Start(min(origins, default=0))
    sources: list[Source] = [
        Playback(feed, tracks[camera][0], tick, speed, start) for camera, feed in feeds.items()
    ]
    reason = "they are played on one timeline, by their recorded timestamps"
    return sources, partial(Verdict, True, reason)
