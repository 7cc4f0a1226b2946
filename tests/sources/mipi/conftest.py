import contextlib

import pytest

from asapd.sources.mipi.search import open_sensor


@pytest.fixture
def opened(mipi):
    """As `open_sensor`, and closes the device in the end."""
    with contextlib.ExitStack() as devices:
        yield lambda address="", asked=None: devices.enter_context(
            contextlib.closing(open_sensor(address, asked))
        )
