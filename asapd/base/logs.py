"""One line a message on standard error, and never a flood."""

import logging
import sys
from collections import defaultdict

from asapd.base.outlet import Outlet, is_journal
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
        self._to_journal = is_journal(2)

    def formatMessage(self, record: logging.LogRecord) -> str:
        message = printable(record.message)
        if self._to_journal:
            return f"<{_SYSLOG_LEVELS.get(record.levelno, 7)}>{message}"
        return f"asapd: {'warning: ' if record.levelno == logging.WARNING else ''}{message}"


def set_up_logging() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    handler.addFilter(FloodGuard())
    logger = logging.getLogger("asapd")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


def never_wait_for_output(*, is_helper: bool = False) -> None:
    """For a process that others depend on: a full pipe or a paused terminal then holds up nothing.

    A helper's standard output is its parent's business. It does wait for a log on disk, so that
    its last words are there when it is killed.
    """
    for name, title in (("stderr", "standard error"), ("stdout", "standard output")):
        stream = getattr(sys, name)
        is_ours = stream is not None and stream is getattr(sys, f"__{name}__")
        if is_ours and not (is_helper and name == "stdout"):
            outlet = Outlet(stream.fileno(), stream.encoding, title, waits_for_disk=is_helper)
            setattr(sys, name, outlet)
    for logger in (logging.getLogger(), logging.getLogger("asapd")):  # a plug-in may use the root
        for handler in logger.handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is sys.__stderr__:
                handler.stream = sys.stderr


def lines_left_out() -> int:
    return sum(each.lines_left_out for each in (sys.stdout, sys.stderr) if isinstance(each, Outlet))


def quieten(name: str) -> None:
    logging.getLogger(name).setLevel(logging.ERROR)
