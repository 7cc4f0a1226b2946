"""The rate that `asapd run ros1:` and `ros2:` hold, and the delay that they add to ROS's own.

Usage as a program: python -m tools.benchmark.ros_source drive|listen VERSION RATE|SECONDS
"""

import itertools
import os
import sys
import time

import numpy as np

from asap_client import Budget
from asapd.apps.bridges.ros.node import Names, Node
from asapd.base.errors import UserError
from asapd.base.text import amount, duration
from asapd.formats.bags.event_messages import event_decoder
from asapd.sources.remote.ros.backlog import Arrival, Backlog
from asapd.sources.remote.ros.helper import make_subscriber
from tools.results import ROOT, Result

from .ros_master import ros2_prefix, start_master
from .stage import (
    ASAPD,
    PATIENCE,
    RECEIVING_CORE,
    SENDING_CORE,
    Stage,
    result_of,
    scene_events,
    tell,
)

_TOPIC = "/asap/events"
_PERIOD = 0.001
_SAMPLED = 20  # one message in so many is kept, for its delay
_WARM_UP_SHARE = 0.2


def _drive(version: int, rate: float) -> None:
    """A driver whose every message ends with an event of the moment at which it is published."""
    node: Node
    if version == 1:
        from asapd.apps.bridges.ros.ros1 import Ros1Node

        node = Ros1Node(Names(None, "camera", "camera", []))
    else:
        from asapd.apps.bridges.ros.ros2 import Ros2Node

        node = Ros2Node(Names(None, "camera", "camera", []))
    events, began = scene_events(round(rate * _PERIOD), rate), time.monotonic()
    for step in itertools.count(1):
        time.sleep(max(began + step * _PERIOD - time.monotonic(), 0))
        events["t"] += round(time.monotonic() * 1e6) - events["t"][-1]
        node.publish_events(events, (346, 260), None)


def _listen(version: int, seconds: float) -> None:
    """Tells the messages a second, and their median delay, of a callback that notes the time."""
    backlog, end = Backlog(), time.monotonic() + PATIENCE
    subscriber = make_subscriber(version, {"events": _TOPIC}, backlog)
    times: list[float] = []
    samples: list[Arrival] = []
    while time.monotonic() < end:
        if (taken := backlog.take(0.1)) is None:
            subscriber.look()
            continue
        if len(times) % _SAMPLED == 0:
            samples.append(taken[0])
        times.append(taken[0].at)
        end = times[0] + seconds
    subscriber.close()
    decoder = event_decoder(samples[0].definition, None, version == 2, lambda _: None)
    assert decoder
    delays = [each.at - decoder.decode(each.data).events["t"][-1] / 1e6 for each in samples]
    tell([len(times) / seconds, float(np.median(delays))])
    os._exit(0)


def _row(version: int, prefix: list[str], rate: float, seconds: float) -> list[str]:
    program = [*prefix, sys.executable, "-m", __spec__.name]
    with Stage() as stage:
        stage.run(SENDING_CORE, *program, "drive", version, rate, cwd=ROOT)
        listener = stage.run(RECEIVING_CORE, *program, "listen", version, seconds / 2, cwd=ROOT)
        messages, of_ros = result_of(listener)
        source = f"ros{version}:{_TOPIC}"
        stage.run(RECEIVING_CORE, *prefix, *ASAPD, "run", source, "--socket", stage.socket)
        rows: list[tuple[float, int, int]] = []
        with stage.connect(Budget(0.1), copy=False) as stream:
            while len(rows) < 10 or rows[-1][0] - rows[0][0] < seconds:
                if (package := stream.receive(PATIENCE)) is None:
                    raise UserError(f"{source} gave no events")
                rows.append((time.monotonic(), package.events.item(-1)[0], len(package.events)))
    received, newest, counts = np.array(rows[int(_WARM_UP_SHARE * len(rows)) :]).T
    held = min(counts[1:].sum() / (newest[-1] - newest[0]) * 1e6, rate)
    delays = np.quantile(received - newest / 1e6, (0.5, 0.99))
    figures = [
        *map(amount, (rate, min(messages * _PERIOD, 1) * rate, held)),
        *map(duration, (of_ros, *delays)),
    ]
    return [f"ROS {version}", *figures]


def ros_source(scale: float) -> Result:
    rates = (1e6, 1e7, 3e7) if scale == 1 else (1e5,)
    rows = [
        [
            "Source",
            "Events/s",
            "ROS alone",
            "To a client",
            "Delay p50, ROS alone",
            "To a client",
            "p99",
        ]
    ]
    with Stage() as stage:
        start_master(stage)
        for version, prefix in ((1, []), (2, ros2_prefix(stage))):
            rows += [_row(version, prefix, rate, max(5 * scale, 0.3)) for rate in rates]
    return Result([rows])


if __name__ == "__main__":
    {"drive": _drive, "listen": _listen}[sys.argv[1]](int(sys.argv[2]), float(sys.argv[3]))
