import fcntl
import gc
import logging
import shutil
import signal

import pytest

pytest.register_assert_rewrite("support")

from asapd.base.memory import keep_freed_memory  # noqa: E402
from support import effort  # noqa: E402
from support.processes import Processes  # noqa: E402
from support.recordings import real_recording  # noqa: E402
from support.ros import ros, ros1, ros1_without_master, ros2, ros2_setup  # noqa: E402, F401
from support.simulated_camera import simulated_bus  # noqa: E402
from support.simulated_mipi import mipi, mipi_for_commands  # noqa: E402, F401
from support.skips import skip_summary  # noqa: E402

# Checks of tools, packaging, ROS, browsers and models, rather than of the product's own logic.
# Single tests of that kind elsewhere have the mark `slow`.
SLOW = (
    "tests/apps/bridges/test_ros",
    "tests/commands/test_view",
    "tests/client/test_released",
    "tests/examples/",
    "tests/packaging/",
    "tests/protocol/",
    "tests/sources/remote/test_ros_topics",
    "tests/tools/",
)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow checks")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--all") or config.args_source == config.ArgsSource.ARGS:
        return
    slow = {
        each for each in items if each.nodeid.startswith(SLOW) or each.get_closest_marker("slow")
    }
    config.hook.pytest_deselected(items=list(slow))
    items[:] = [item for item in items if item not in slow]


def pytest_collection_finish():
    gc.freeze()  # or each collection goes through all that the tests have imported
    keep_freed_memory(2**25)


def pytest_configure(config):
    effort.is_thorough = config.getoption("--all")
    # A shell's background job ignores SIGINT, and so would the programs that tests interrupt.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)


@pytest.fixture(autouse=True)
def _own_logging():
    """A command's `main` logs to its test's standard error, which is closed with that test."""
    yield
    logging.getLogger("asapd").handlers = []
    logging.getLogger("asapd").setLevel(logging.NOTSET)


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


@pytest.fixture(scope="session")
def made_once(request, tmp_path_factory):
    """`made_once(name, make)` gives a folder that `make(folder)` fills once for all workers."""
    shared = tmp_path_factory.getbasetemp()
    if hasattr(request.config, "workerinput"):
        shared = shared.parent

    def made(name, make):
        folder, done = shared / f"{name}.shared", shared / f"{name}.done"
        with open(shared / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)  # of a try that failed or skipped
                folder.mkdir()
                make(folder)
                done.touch()
        return folder

    return made


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    for line in skip_summary(report.longrepr[2].removeprefix("Skipped: ") for report in skipped):
        terminalreporter.write_line(line, yellow=True)
