from pathlib import Path

import numpy as np
import pytest

from support.c_programs import Probe, build
from support.events import make_events
from support.processes import PATIENCE
from support.recordings import write_aedat4


@pytest.fixture(scope="session")
def programs(made_once):
    return made_once("c_client", lambda folder: build(Path(__file__).parent, folder))


@pytest.fixture
def probe(processes, programs):
    def start(prefix=(), env=None, **settings):
        arguments = [f"{name}={value}" for name, value in {"timeout": PATIENCE, **settings}.items()]
        return processes.start([*prefix, "./probe", *arguments], Probe, env, cwd=programs)

    return start


@pytest.fixture(scope="session")
def events():
    return make_events(1_000_000 + np.arange(20_500) * 10)


@pytest.fixture(scope="session")
def recording(tmp_path_factory, events):
    return write_aedat4(tmp_path_factory.mktemp("recording") / "events.aedat4", events)
