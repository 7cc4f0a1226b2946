"""The settings that can change while the daemon runs: the filters, and the camera's own."""

import difflib
import grp
import os
import socket
from typing import Any

from asapd.daemon.connection import Connection
from asapd.filters import FILTERS
from asapd.lanes.dispatcher import Dispatcher

_SO_PEERGROUPS = 59


def read_settings(dispatcher: Dispatcher) -> dict[str, Any]:
    filters = {name: dispatcher.filters.values.get(name) for name in FILTERS}
    return {**dispatcher.source.read_settings(), **filters}


def change_settings(dispatcher: Dispatcher, changes: dict[str, Any]) -> None:
    """All of them, or none and a ValueError that names the cause."""
    source, chain = dispatcher.source, dispatcher.filters
    filters = {name: value for name, value in changes.items() if name in FILTERS}
    others = {name: value for name, value in changes.items() if name not in FILTERS}
    known = [*source.setting_names, *FILTERS]
    for name in others:
        if name not in known:
            raise ValueError(no_such_setting(name, known, source.description, source.trouble))
    prepared = chain.prepare(filters)
    if others:
        source.change_settings(others)
    chain.apply(filters, prepared)


def no_such_setting(name: str, known: list[str], owner: str, trouble: str | None = None) -> str:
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
