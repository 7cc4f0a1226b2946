"""Waiting for a condition, for the tools and the tests."""

import time
from collections.abc import Callable
from typing import TypeVar

PATIENCE = 60.0  # seconds; nothing that works takes this long

_Result = TypeVar("_Result")


def wait_until(
    condition: Callable[[], _Result], what: str = "the condition", patience: float = PATIENCE
) -> _Result:
    """The first true value that `condition` gives."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.01)
    return result
