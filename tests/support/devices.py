"""A plug-in's device, whose `arrived` holds what `read` will give or raise."""

from collections import deque

from asapd.plugins import Control, Device
from asapd.sources.live.source import LiveSource
from support.events import RESOLUTION
from support.processes import wait_until

TICK = 0.0005


class Camera(Device):
    name, resolution = "camera", RESOLUTION
    is_closed = False

    def __init__(self):
        self.arrived, self.values = deque(), {"gain": 1, "offset": 0}

    def read(self):
        if self.arrived and isinstance(self.arrived[0], BaseException):
            raise self.arrived.popleft()
        return self.arrived.popleft() if self.arrived else None

    def close(self):
        self.is_closed = True

    def controls(self):
        return {name: self._control(name) for name in self.values}

    def _control(self, name):
        def change(value):
            if value > 9:
                raise ValueError("too high")
            self.values[name] = value

        return Control(lambda: self.values[name], change)


def streaming(*cameras, now=10.0):
    remaining = iter(cameras)
    source = LiveSource("camera", lambda: next(remaining), TICK, {})
    wait_until(lambda: source.poll(now) or source.trouble is None)
    return source
