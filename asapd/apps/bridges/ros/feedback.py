"""The subscriber's processing times, which arrive on another thread."""

import logging
import threading
import time

log = logging.getLogger(__name__)

_PATIENCE = 1.0  # beyond its last processing time, before a subscriber counts as gone
_LONGEST_TIME = 10.0


class Feedback:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._seconds: float | None = None
        self._unanswered = 0
        self._silent_since = 0.0  # with a message unanswered
        self._has_warned = False

    def hear(self, seconds: float) -> None:
        if not 0 <= seconds <= _LONGEST_TIME:
            if not self._has_warned:
                log.warning("feedback is 0 to %g seconds: ignoring %s", _LONGEST_TIME, seconds)
            self._has_warned = True
            return
        with self._changed:
            self._seconds, self._silent_since = seconds, time.monotonic()
            self._unanswered = max(self._unanswered - 1, 0)
            self._changed.notify()

    def expect(self) -> None:
        """Call it before a message is published."""
        with self._changed:
            if not self._unanswered:
                self._silent_since = time.monotonic()
            self._unanswered += 1

    def latest(self, *, wait: bool) -> float | None:
        """None if nobody feeds back. With `wait`, every message has first been answered."""
        with self._changed:
            was_in_step = self._unanswered == 1
            while self._seconds is not None and self._unanswered:
                left = self._silent_since + self._seconds + _PATIENCE - time.monotonic()
                if left <= 0:
                    # Messages that ROS dropped are never answered, so a backlog proves nothing.
                    if was_in_step or not wait:
                        self._seconds = None
                    self._unanswered = 0
                elif wait:
                    self._changed.wait(left)
                else:
                    break
            return self._seconds
