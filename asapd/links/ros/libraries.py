"""Finds each ROS's Python library, or says how to get it."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator

from asapd.base.errors import UserError

_DEBIANS_PACKAGES = "/usr/lib/python3/dist-packages"


@contextlib.contextmanager
def importing_ros1() -> Iterator[None]:
    # rospy is not on PyPI, and a virtual environment hides what apt installs. Last, so that the
    # environment's own numpy still wins.
    if _DEBIANS_PACKAGES not in sys.path:
        sys.path.append(_DEBIANS_PACKAGES)
    try:
        yield
    except ImportError as error:
        raise UserError(
            f"ROS 1 cannot be loaded ({error}): source its setup.bash, "
            "or on Debian and Ubuntu run: apt install python3-rospy python3-sensor-msgs"
        ) from error


@contextlib.contextmanager
def importing_ros2() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise UserError(
            f"ROS 2 cannot be loaded ({str(error).splitlines()[0]}): source its setup.bash, "
            "and install asapd with the Python that it was built for"
        ) from error


def look_for_library(version: int) -> None:
    """Refuses a ROS that is not there, without the time and memory of loading it."""
    name, importing = ("rospy", importing_ros1) if version == 1 else ("rclpy", importing_ros2)
    with importing():
        if importlib.util.find_spec(name) is None:
            raise ImportError(f"No module named {name!r}")
