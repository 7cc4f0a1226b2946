"""What do ROS and a second machine carry, and how much delay do they add?"""

import sys
import time

import numpy as np

from asap_client import Budget
from asapd.base.errors import UserError
from tools.results import ROOT, Result
from tools.runs import trace_of

from . import ros_nodes
from .figures import added, few, rate, share, share_of_most, span
from .stage import ASAPD, PATIENCE, RECEIVING_CORE, SENDING_CORE, Stage, cpu_meter, result_of

_POLICY = Budget(0.1)
_ENDPOINT = "tcp/192.0.2.1:7447"  # the robot's end of a cable between two namespaces
_LINKS = [(1e6, 10), (1e6, 100), (8e6, 100), (1e6, None), (8e6, None), (3e7, None)]
_NOISE = 0.01


def _to_ros(version: int, prefix: list[str], events: float, seconds: float) -> list[str]:
    counter = [sys.executable, ROOT / "tools/benchmark/ros_counter.py", f"ros{version}", seconds]
    with Stage() as stage:
        stage.daemon(f"synthetic:rate={events}")
        command = [*ASAPD, "bridge", f"ros{version}", "--socket", stage.socket]
        bridge = stage.run(SENDING_CORE, *prefix, *command)
        result_of(subscriber := stage.run(RECEIVING_CORE, *prefix, *counter))
        meter = cpu_meter(bridge)
        arrived = share_of_most(result_of(subscriber) / events, _NOISE)
        return [f"ROS {version}", rate(events), arrived, share(meter())]


def _from_ros(version: int, prefix: list[str], events: float, seconds: float) -> list[str]:
    program = [*prefix, sys.executable, "-m", ros_nodes.__name__]
    with Stage() as stage:
        stage.run(SENDING_CORE, *program, "drive", version, events, cwd=ROOT)
        listener = stage.run(RECEIVING_CORE, *program, "listen", version, seconds / 2, cwd=ROOT)
        messages, of_ros = result_of(listener)
        source = f"ros{version}:{ros_nodes.TOPIC}"
        stage.run(RECEIVING_CORE, *prefix, *ASAPD, "run", source, "--socket", stage.socket)
        rows: list[tuple[float, int, int]] = []
        with stage.connect(_POLICY, copy=False) as stream:
            while len(rows) < 10 or rows[-1][0] - rows[0][0] < seconds:
                if (package := stream.receive(PATIENCE)) is None:
                    raise UserError(f"{source} gave no events")
                rows.append((time.monotonic(), package.events.item(-1)[0], len(package.events)))
    received, newest, counts = np.array(rows[len(rows) // 5 :]).T  # after a warm-up
    held = counts[1:].sum() / (newest[-1] - newest[0]) * 1e6
    shares = (share_of_most(part, _NOISE) for part in (messages * ros_nodes.PERIOD, held / events))
    delays = map(span, (of_ros, *np.quantile(received - newest / 1e6, (0.5, 0.99))))
    return [f"ROS {version}", rate(events), *shares, *delays]


def _to_second_machine(events: float, megabits: int | None, seconds: float) -> list[str]:
    with Stage() as near, Stage() as far:
        robot = near.network()
        desk = far.network(beside=robot)
        robot.join(desk)
        if megabits:
            robot.limit(megabits)
        near.daemon(f"synthetic:rate={events}")
        export = ["bridge", "zenoh", "--listen", _ENDPOINT, "--socket", near.socket]
        near.run(SENDING_CORE, *robot.prefix, *ASAPD, *export)
        command = [*ASAPD, "run", f"zenoh:{_ENDPOINT}", "--socket", far.socket]
        far.run(RECEIVING_CORE, *desk.prefix, *command)
        with far.connect(_POLICY, copy=False) as stream:
            trace_of(stream, lambda *_: None, seconds / 5)  # while the link's speed is learnt
            remote = trace_of(stream, lambda *_: None, seconds)
        local = trace_of(near.connect(_POLICY, copy=False), lambda *_: None, seconds / 5)
    carried = remote.packages["size"].sum()
    part = carried / (carried + remote.packages["dropped"].sum())
    delays = (added(remote.latency(at) - local.latency(0.5), 1e-4, span) for at in (0.5, 0.99))
    link = f"{megabits} Mbit/s" if megabits else "Unlimited"
    return [link, rate(events), share(part), *delays]


def measure(scale: float) -> Result:
    seconds = max(5 * scale, 0.3)
    outward = [["Bridge", "Events/s", "Arrived", "The bridge's CPU"]]
    inward = [["Source", "Events/s", "Arrived, ROS alone", "At a client"]]
    inward[0] += ["Delay p50, ROS alone", "At a client", "p99 at a client"]
    with Stage() as stage:
        ros_nodes.start_master(stage)
        for version, prefix in ((1, []), (2, ros_nodes.ros2_prefix(stage))):
            for events in (5e6, 2e7) if scale == 1 else (1e5,):
                outward.append(_to_ros(version, prefix, events, seconds))
            for events in (1e6, 1e7, 3e7) if scale == 1 else (1e5,):
                inward.append(_from_ros(version, prefix, events, seconds))
    remote = [["Link", "Events/s", "Carried", "Added delay p50", "p99"]]
    remote += (_to_second_machine(*case, seconds) for case in few(_LINKS, scale))
    return Result([outward, inward, remote])
