import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

from support.processes import Processes  # noqa: E402


@pytest.fixture
def processes():
    started = Processes()
    yield started
    started.close()


@pytest.fixture(scope="session")
def real_recordings():
    if not (folder := os.environ.get("ASAP_RECORDINGS")):
        pytest.skip("needs the real recordings: set ASAP_RECORDINGS to their folder")
    return Path(folder).resolve()
