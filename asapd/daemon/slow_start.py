"""Keeps systemd from timing the start out while a long recording is read for its sensor's size."""

import contextlib
import threading
from collections.abc import Iterator

import psutil

from asapd.daemon.notify import Notifier

_INTERVAL = 1.0


@contextlib.contextmanager
def while_the_decoder_works(notifier: Notifier) -> Iterator[None]:
    """A decoder that is blocked, as on a dead network mount, earns no more time."""
    has_started = threading.Event()

    def watch() -> None:
        spent = 0.0
        while not has_started.wait(_INTERVAL):
            with contextlib.suppress(psutil.Error):
                children = psutil.Process().children()
                before, spent = spent, sum(child.cpu_times().user for child in children)
                if spent > before:
                    notifier.still_starting("reading the recording")

    watcher = threading.Thread(target=watch, name="start", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        has_started.set()
        watcher.join()
