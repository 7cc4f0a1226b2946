"""How fast a source can the daemon carry, and how old are the events beyond that rate?"""

import time
from collections.abc import Callable

import numpy as np

from asap_client import Budget, Stream
from asap_client._protocol import Records, ask
from asapd.base.arrays import join_events
from asapd.base.errors import UserError
from asapd.simulation.trace import weighted_quantile
from tools.results import Result, Table
from tools.runs import trace_of
from tools.simulated_camera import MODELS

from . import feeder
from .camera_stage import CameraStage
from .figures import few, rate, share, share_of_most, span
from .stage import PATIENCE, RECEIVING_CORE, Stage, cpu_meter, result_of

_CALM_RATE = 1e6
_FASTEST_RATE = 280e6  # that the simulated camera's scene has room for
_SEEN = np.dtype([(name, float) for name in ("when", "last", "age", "error", "size")])
_AGES = ["True age p50", "p99", "Error of `latency`"]


def _watch(stream: Stream, true_time: Callable[[int], float], seconds: float) -> Records:
    """A row for each package. `true_time` gives the host time of a timestamp."""
    rows: list[tuple[float, ...]] = []
    began = time.monotonic()
    while not rows or rows[-1][0] < seconds:
        if (package := stream.receive(PATIENCE)) is None:
            raise UserError("the source gave no events")
        now, times = time.monotonic(), package.events["t"]
        if len(times):
            age = now - true_time(times.item(0))
            rows.append((now - began, times.item(-1), age, abs(age - package.latency), len(times)))
    return np.array(rows, _SEEN)


def _ages(seen: Records) -> list[str]:
    figures = (("age", 0.5), ("age", 0.99), ("error", 0.5))
    return [span(weighted_quantile(seen[name], seen["size"], part)) for name, part in figures]


def _synthetic(scale: float) -> Table:
    table = [["Events/s", "Ring", "Lost", "Latency p50", "p99"]]
    for events, ring_mib in few([(8e6, 16), (2e8, 16), (2e8, 128)], scale):
        with Stage() as stage:
            config = stage.folder / "settings.toml"
            config.write_text(f"wait_for = 1\nlimits.ring_mib = {ring_mib}")
            stage.daemon(f"synthetic:rate={events}", "--config", config)
            trace = trace_of(stage.connect(Budget(0.005), copy=False), lambda *_: None, 5 * scale)
        latencies = (span(trace.latency(part)) for part in (0.5, 0.99))
        table.append([rate(events), f"{ring_mib} MiB", share(1 - trace.kept), *latencies])
    return table


def _camera_rows(model: str, scale: float) -> list[list[str]]:
    with CameraStage(model, _CALM_RATE) as stage:
        stage.camera_daemon("--set", "refractory=0.000001", "--set", "background=1")
        stream, camera = stage.connect(Budget(0.01), copy=False), stage.camera
        camera.align(join_events([next(stream).events.copy() for _ in range(3)]))

        def filtered() -> int:
            source = ask([stage.socket], {"type": "status"}, PATIENCE)["source"]
            return int(source["events"] - source["dropped"])

        def run(events: float, seconds: float) -> tuple[Records, float]:
            """Also gives the events a second that reached the daemon's filters."""
            before, camera.state.rate = filtered(), round(events)
            seen = _watch(stream, camera.true_time, seconds)
            return seen, (filtered() - before) / seen["when"][-1]

        normal = np.percentile(run(_CALM_RATE, scale)[0]["age"], 95)
        capacity, rows = _CALM_RATE, []
        for events in (10e6, 20e6, 40e6, 80e6, 160e6, _FASTEST_RATE):
            capacity = max(capacity, carried := run(events, 0.5 * scale)[1])
            if carried < 0.8 * events:
                break
        for load in few([1.5, 3.0], scale):
            run(_CALM_RATE, 1.2 * scale)  # so that the burst comes as a surprise
            seen, carried = run(events := min(load * capacity, _FASTEST_RATE), 3 * scale)
            after, _ = run(_CALM_RATE, 0.5)
            recovered = after["when"][after["age"] <= normal]
            again = span(recovered[0]) if len(recovered) else "over 500 ms"
            part = share_of_most(carried / events, noise=0.01)
            rows.append([stage.title, rate(events), part, *_ages(seen), again])
        return rows


def _raw_row(way: str, events: float, seconds: float) -> list[str]:
    with Stage() as stage:
        sender = stage.call(RECEIVING_CORE, feeder.feed, way, stage.folder, events)
        prefix, source = result_of(sender)
        daemon = stage.daemon(*source, "--wait-for", 1, prefix=prefix)
        stream = stage.connect(Budget(0.005), copy=False)
        origin, in_a_period = result_of(sender)
        time.sleep(max(origin - time.monotonic(), 0))
        meter = cpu_meter(daemon)
        seen = _watch(stream, lambda timestamp: origin + timestamp / 1e6, seconds)
        cpu = meter()
    sent = in_a_period * (seen["last"][-1] + 1) / feeder.PERIOD
    part = share_of_most(seen["size"].sum() / sent, noise=0.01)
    return [way, rate(events), part, *_ages(seen), share(cpu)]


def measure(scale: float) -> Result:
    cameras = [["Camera", "Events/s", "Carried", *_AGES, "Normal again after"]]
    for model in MODELS if scale == 1 else ["dvxplorer"]:
        cameras += _camera_rows(model, scale)
    ways = [("pipe", 10e6), ("pipe", 50e6), ("TCP", 50e6), ("pipe", 100e6), ("pipe", 200e6)]
    ways += [(way, 10e6) for way in (feeder.FRAMED_PIPE, *feeder.BOARDS)]
    raw = [["By", "Events/s", "Delivered", *_AGES, "CPU"]]
    for way, events in ways if scale == 1 else [("pipe", 1e6), ("TCP", 1e6), (ways[-1][0], 1e6)]:
        raw.append(_raw_row(way, events, 5 * scale))
    return Result([cameras, raw, _synthetic(scale)])
