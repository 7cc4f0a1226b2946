"""The settings that can change while the daemon runs: the filters, and the camera's own."""

import difflib
import grp
import os
import socket
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from asapd._core import Kernel
from asapd.daemon.connection import Connection
from asapd.filters import FILTERS
from asapd.filters.chain import FilterChain
from asapd.filters.downsample import FOR_ONE_CLIENT
from asapd.filters.hot_pixels import muted_pixels
from asapd.lanes.dispatcher import Dispatcher
from asapd.settings import Settings
from asapd.sources.source import Source

_SO_PEERGROUPS = 59
_MOST_LISTED = 10_000  # pixels: as many as a request can carry back


def read_filters(dispatcher: Dispatcher) -> dict[str, Any]:
    return {name: dispatcher.filters.values.get(name) for name in FILTERS}


def hot_pixel_filter(dispatcher: Dispatcher, client: object, chains: list[FilterChain]) -> Kernel:
    """The daemon's, or that of the client which has this name and these chains."""
    if client is not None and not chains:
        raise ValueError(f"it has no client {client!r:.60}: `asapd status` lists them")
    for chain in [dispatcher.filters] if client is None else chains:
        kernel = chain.active.get("hot_pixels")
        if isinstance(kernel, Kernel) and (client is None or chain.parent):
            return kernel
    if client is None:
        raise ValueError("hot_pixels is off: switch it on, as with `asapd set hot_pixels=100`")
    raise ValueError(f"{client!r:.60} has no hot_pixels filter of its own")


def list_muted(kernel: Kernel) -> dict[str, Any]:
    """Not on the serving thread."""
    pixels = muted_pixels(kernel)
    return {"type": "muted", "count": len(pixels), "pixels": pixels[:_MOST_LISTED].tolist()}


def settings_in_force(dispatcher: Dispatcher, settings: Settings, live: dict[str, Any]) -> Settings:
    """Not on the serving thread. `live` has what `asapd set` changed."""
    camera, asked = dispatcher.source.read_settings(), settings.camera | live
    if "frame_rate" in camera.keys() & asked:  # a DAVIS gives the rate that it has measured
        camera["frame_rate"] = asked["frame_rate"]
    return replace(settings, camera=camera, filters=read_filters(dispatcher))


def change_filters(dispatcher: Dispatcher, changes: dict[str, Any]) -> None:
    filters = _filters_among(changes)
    dispatcher.filters.apply(filters, dispatcher.filters.prepare(filters))


def change_camera(dispatcher: Dispatcher, changes: dict[str, Any]) -> dict[str, Any]:
    """Not on the serving thread. Returns the camera's settings; `change_filters` does the rest.

    If any of the changes is wrong, it makes none, and raises a ValueError that names the cause.
    """
    source = dispatcher.source
    if others := {name: value for name, value in changes.items() if name not in FILTERS}:
        check_names(source, others)
        dispatcher.filters.prepare(_filters_among(changes))  # only to check them
        source.change_settings(others)
    return source.read_settings()


def check_names(source: Source, names: Iterable[str]) -> None:
    known = [*source.setting_names, *FILTERS]
    for name in names:
        if name not in known:
            raise ValueError(no_such_setting(name, known, source.description, source.trouble))


def _filters_among(changes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in changes.items() if name in FILTERS}


def no_such_setting(name: str, known: list[str], owner: str, trouble: str | None = None) -> str:
    if name == "downsample":
        return f"downsample is no setting of the daemon: {FOR_ONE_CLIENT}"
    nearest = difflib.get_close_matches(name[:100], known, 1, 0.7)
    advice = f"did you mean {nearest[0]}?" if nearest else f"it has {', '.join(known)}"
    when = " while it is not connected" if trouble else ""
    return f"{owner} has no setting {name!r:.60}{when}: {advice}"


def may_change_settings(connection: Connection, group: str | None) -> bool:
    """By the credentials that the kernel recorded when the peer connected."""
    if connection.uid in (0, os.geteuid()):
        return True
    if group is None:
        return False
    try:
        wanted = grp.getgrnam(group).gr_gid
        groups = connection.socket.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 1024)
    except (KeyError, OSError):
        return False
    return wanted == connection.gid or wanted in memoryview(groups).cast("I")
