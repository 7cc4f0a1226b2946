"""One line a message on standard error, and never a flood."""

import logging
import os
import sys
from collections import defaultdict

from asapd.base.text import printable

_BURST = 100  # lines from one place in the code
_PERIOD = 30.0
_SYSLOG_LEVELS = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class FloodGuard(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._periods: dict[tuple[str, int], tuple[float, int]] = defaultdict(lambda: (0.0, 0))

    def filter(self, record: logging.LogRecord) -> bool:
        place = (record.pathname, record.lineno)
        start, count = self._periods[place]
        if not 0 <= record.created - start < _PERIOD:
            if count > _BURST:
                record.msg = f"{record.msg} ({count - _BURST} such lines were left out)"
            start, count = record.created, 0
        self._periods[place] = (start, count + 1)
        return count < _BURST


class _Formatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._to_journal = _stderr_is_journal()

    def formatMessage(self, record: logging.LogRecord) -> str:
        message = printable(record.message)
        if self._to_journal:
            return f"<{_SYSLOG_LEVELS.get(record.levelno, 7)}>{message}"
        return f"asapd: {'warning: ' if record.levelno == logging.WARNING else ''}{message}"


def _stderr_is_journal() -> bool:
    try:
        status = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def set_up_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    handler.addFilter(FloodGuard())
    logger = logging.getLogger("asapd")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


def quieten(name: str) -> None:
    logging.getLogger(name).setLevel(logging.ERROR)
