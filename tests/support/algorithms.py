"""The example algorithms, as modules and as programs, and scenes to show them."""

import importlib.util
import re
import sys
from pathlib import Path

import numpy as np

from asap_client import EVENT_DTYPE
from asapd.sources.synthetic import parse_options, synthetic_feed

EXAMPLES = Path(__file__).parents[2] / "client" / "examples"


def load_example(name):
    spec = importlib.util.spec_from_file_location(name, EXAMPLES / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def printed_numbers(processes, name, source):
    """Runs an example against a daemon until the source ends. Gives a row for each line printed."""
    # At full speed the daemon waits for its client, so a loaded machine loses no events.
    daemon = processes.daemon(source, "--speed", "max")
    client = processes.start([sys.executable, EXAMPLES / f"{name}.py"])
    lines = client.popen.stdout.read().decode().splitlines()
    assert (client.wait(), daemon.wait()) == (0, 0), client.log
    return np.array([re.findall(r"-?[\d.]+", line) for line in lines], float)


def synthetic_events(options):
    feed = synthetic_feed(parse_options(options))
    return np.concatenate([stretch.chunk.events for stretch in iter(feed.take, None)])


def events_at(x, y):
    """ON events at those places, a microsecond apart."""
    events = np.zeros(len(x), EVENT_DTYPE)
    events["t"], events["p"] = np.arange(len(x)), 1
    events["x"], events["y"] = np.round(x), np.round(y)
    return events


def even_noise(count, resolution):
    random = np.random.default_rng(0)
    return events_at(*(random.integers(side, size=count) for side in resolution))
