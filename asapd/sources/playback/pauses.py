"""Keeps a decoder from holding a core that the serving loop or a client wants."""

import signal
import time
from collections.abc import Iterator
from typing import TypeVar

Item = TypeVar("Item")

_LONGEST_SPELL = 0.0003


def with_pauses(items: Iterator[Item]) -> Iterator[Item]:
    """An item takes milliseconds to make, and the scheduler lets a running process go on that long.

    It pauses only while it is ahead: while its consumer takes longer than it does. It owns SIGALRM.
    """
    is_pausing = False

    def pause(*_: object) -> None:
        if is_pausing:
            time.sleep(1e-6)
            signal.setitimer(signal.ITIMER_REAL, _LONGEST_SPELL)

    signal.signal(signal.SIGALRM, pause)
    signal.siginterrupt(signal.SIGALRM, False)
    lead = 0.0
    while True:
        began, is_pausing = time.monotonic(), lead > 0
        signal.setitimer(signal.ITIMER_REAL, _LONGEST_SPELL * is_pausing)
        try:
            item = next(items)
        except StopIteration:
            return
        finally:
            is_pausing = False
            signal.setitimer(signal.ITIMER_REAL, 0)
        made = time.monotonic()
        yield item
        lead = 0.75 * lead + (time.monotonic() - made) - (made - began)
