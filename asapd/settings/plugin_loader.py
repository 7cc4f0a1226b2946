"""Adds what installed packages offer to the daemon's tables."""

import functools
import logging
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from asapd.filters import FILTERS, OPEN_TO_PLUG_INS
from asapd.policies.phi import PHIS
from asapd.sources.catalogue import DEVICES, DeviceKind
from asapd.sources.live.device import Device
from asapd.sources.live.plugged import PluggedDevice

log = logging.getLogger(__name__)


def _device_kind(open_device: Callable[[str, float], Device]) -> DeviceKind:
    return lambda argument, tick: lambda: PluggedDevice(open_device(argument, tick))


@functools.cache
def load_plugins() -> None:
    """All at once, at start-up, so that no client can cause an import by naming one."""
    tables: dict[str, dict[str, Any]] = {
        "asapd.filters": FILTERS,
        "asapd.phi": PHIS,
        "asapd.sources": DEVICES,
    }
    installed = entry_points()
    for group, table in tables.items():
        for entry in installed.select(group=group):
            if entry.name in table and not (table is FILTERS and entry.name in OPEN_TO_PLUG_INS):
                log.warning("ignoring %s: %s already has a %r", entry.value, group, entry.name)
                continue
            try:
                loaded = entry.load()
            except Exception as error:
                log.warning("ignoring %s, which failed to load: %r", entry.value, error)
            else:
                table.pop(entry.name, None)  # a plug-in runs last
                table[entry.name] = _device_kind(loaded) if table is DEVICES else loaded
