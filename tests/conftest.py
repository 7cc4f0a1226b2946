import pytest

pytest.register_assert_rewrite("support")

from support.processes import Processes  # noqa: E402
from support.recordings import real_recording  # noqa: E402


@pytest.fixture
def processes():
    started = Processes()
    yield started
    started.close()


@pytest.fixture(scope="session")
def real_recordings():
    return real_recording(".").resolve()
