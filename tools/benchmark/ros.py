"""The rate that each ROS bridge carries to a subscriber that reads the message's bytes."""

import sys

from asapd.base.text import amount, percent
from tools.results import ROOT, Result

from .ros_master import ros2_prefix, start_master
from .stage import ASAPD, RECEIVING_CORE, SENDING_CORE, Stage, cpu_shares, result_of

_SUBSCRIBER = ROOT / "tools/benchmark/ros_counter.py"


def _row(version: str, prefix: list[str], rate: float, seconds: float) -> list[str]:
    with Stage() as stage:
        stage.daemon(f"synthetic:rate={rate}")
        bridge = stage.run(
            SENDING_CORE, *prefix, *ASAPD, "bridge", version, "--socket", stage.socket
        )
        subscriber = stage.run(
            RECEIVING_CORE, *prefix, sys.executable, _SUBSCRIBER, version, seconds
        )
        result_of(subscriber)
        cpu = cpu_shares(bridge, seconds)[0]
        carried = result_of(subscriber)
    share = min(carried / rate, 1)
    return [version.upper().replace("S", "S "), amount(rate), percent(share), f"{cpu:.0%}"]


def ros(scale: float) -> Result:
    rates = (5e6, 2e7) if scale == 1 else (1e5,)
    rows = [["Bridge", "Events/s", "Arrived", "The bridge's CPU"]]
    with Stage() as stage:
        start_master(stage)
        rows += [_row("ros1", [], rate, 5 * scale) for rate in rates]
        prefix = ros2_prefix(stage)
        rows += [_row("ros2", prefix, rate, 5 * scale) for rate in rates]
    return Result([rows])
