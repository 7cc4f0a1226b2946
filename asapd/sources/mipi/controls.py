"""A node's V4L2 controls, by the names that v4l2-ctl shows: their ids differ between drivers."""

import ctypes
import re

from asapd.sources.mipi import kernel
from asapd.sources.mipi.kernel import Node

_INTEGER64 = 5  # a control's type


class Controls:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._found: dict[str, kernel.QueryExtCtrl] = {
            re.sub(r"[^a-z0-9]+", "_", kernel.text(found.name).lower()).strip("_"): found
            for found in node.each(kernel.QUERY_EXT_CTRL, kernel.QueryExtCtrl)
        }

    def __contains__(self, name: str) -> bool:
        return name in self._found

    def default(self, name: str) -> int:
        return int(self._found[name].default_value)

    def limits(self, name: str) -> tuple[int, int]:
        return self._found[name].minimum, self._found[name].maximum

    def menu(self, name: str) -> dict[str, int]:
        least, most = self.limits(name)
        asked = (kernel.QueryMenu(self._found[name].id, index) for index in range(least, most + 1))
        entries = (self._node.try_to_ask(kernel.QUERYMENU, each) for each in asked)
        return {kernel.text(entry.name): entry.index for entry in entries if entry}

    def get(self, name: str) -> int:
        return self._exchange(kernel.G_EXT_CTRLS, name, 0)

    def set(self, name: str, value: int) -> None:
        """The kernel may round or clamp in silence, so the value is read back."""
        self._exchange(kernel.S_EXT_CTRLS, name, value)
        if (taken := self.get(name)) != value:
            raise ValueError(f"the driver took {taken} for its {name}, not {value}")

    def _exchange(self, request: int, name: str, value: int) -> int:
        found = self._found[name]
        control, size = kernel.ExtControl(found.id), 8 if found.type == _INTEGER64 else 4
        control.value[:size] = value.to_bytes(size, "little", signed=True)
        self._node.ask(request, kernel.ExtControls(count=1, controls=ctypes.pointer(control)))
        return int.from_bytes(control.value[:size], "little", signed=True)
