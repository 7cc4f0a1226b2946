import pytest

pytest.register_assert_rewrite("support")

from support.processes import Processes  # noqa: E402
from support.recordings import real_recording  # noqa: E402
from support.simulated_camera import simulated_bus  # noqa: E402


@pytest.fixture
def processes():
    started = Processes()
    yield started
    started.close()


@pytest.fixture
def usb(processes):
    """`usb.plug("davis346")` gives a camera that commands started with `usb.prefix` can open."""
    return simulated_bus(processes)


@pytest.fixture(scope="session")
def real_recordings():
    return real_recording(".").resolve()
