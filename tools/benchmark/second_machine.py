"""The Zenoh bridge between two network namespaces, on links of several speeds."""

from asap_client import Budget
from asapd.base.text import amount, duration, percent
from tools.results import Result
from tools.runs import trace_of

from .stage import ASAPD, RECEIVING_CORE, SENDING_CORE, Stage

_ENDPOINT = "tcp/192.0.2.1:7447"
_CASES = [(1e6, None), (8e6, None), (3e7, None), (1e6, 100), (8e6, 100), (1e6, 10)]
_POLICY = Budget(0.1)


def _row(rate: float, megabits: int | None, seconds: float) -> list[str]:
    with Stage() as near, Stage() as far:
        robot = near.network()
        desk = far.network(beside=robot)
        robot.join(desk)
        if megabits:
            robot.limit(megabits)
        near.daemon(f"synthetic:rate={rate}")
        export = ["bridge", "zenoh", "--listen", _ENDPOINT, "--socket", near.socket]
        near.run(SENDING_CORE, *robot.prefix, *ASAPD, *export)
        far.run(
            RECEIVING_CORE,
            *desk.prefix,
            *ASAPD,
            "run",
            f"zenoh:{_ENDPOINT}",
            "--socket",
            far.socket,
        )
        with far.connect(_POLICY, copy=False) as stream:
            trace_of(stream, lambda *_: None, seconds / 5)  # while the link's speed is learnt
            remote = trace_of(stream, lambda *_: None, seconds)
        local = trace_of(near.connect(_POLICY, copy=False), lambda *_: None, seconds / 5)
    carried = remote.packages["size"].sum()
    share = carried / (carried + remote.packages["dropped"].sum())
    added = [max(remote.latency(part) - local.latency(0.5), 0) for part in (0.5, 0.99)]
    link = f"{megabits} Mbit/s" if megabits else "Unlimited"
    return [link, amount(rate), amount(share * rate), percent(share), *map(duration, added)]


def second_machine(scale: float) -> Result:
    heading = ["Link", "Events/s", "Carried", "Share", "Added delay p50", "p99"]
    cases = _CASES if scale == 1 else _CASES[-1:]
    return Result([[heading, *(_row(*case, max(5 * scale, 0.5)) for case in cases)]])
