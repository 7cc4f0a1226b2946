"""Tells the operator how a recording goes, and all that is missing from it."""

import logging
import math
import os
import sys
import time

from asapd.apps.recorder.folder import Folder
from asapd.apps.recorder.output import Output
from asapd.apps.recorder.receiver import Receiver
from asapd.apps.recorder.spool import Spool
from asapd.apps.recorder.writer import Writer
from asapd.base.text import STREAM_NOUNS, amount, counted

log = logging.getLogger(__name__)

_REPEAT_INTERVAL = 5.0
_DELAY_WORTH_TELLING = 1.0


class Narrator:
    def __init__(
        self, receiver: Receiver, spool: Spool, writer: Writer, output: Output | Folder
    ) -> None:
        self._receiver = receiver
        self._spool = spool
        self._writer = writer
        self._output = output
        self._is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._has_begun = False
        self._told: dict[str, tuple[str, float]] = {}  # by topic: what, and when

    def update(self) -> None:
        self._tell_news()
        if losses := self._losses():
            self._warn("loss", f"lost so far: {losses}")
        if self._spool.is_full:
            self._warn("disk", "the disk is too slow and the buffer is full (see --buffer)")
        elif (delay := self._spool.delay) > _DELAY_WORTH_TELLING:
            self._warn("disk", f"writing is {delay:.0f} s behind; the rest waits in memory")
        if started := self._receiver.started:
            events, size = amount(self._output.written["events"]), self._output.size / 1e6
            self._show(f"{time.monotonic() - started:.0f} s, {events} events, {size:.1f} MB")

    @property
    def losses(self) -> str:
        """All that the file lacks, once the writer has ended."""
        return self._losses(self._receiver.counts["delivered"] - self._output.written["events"])

    def sum_up(self) -> None:
        self._tell_news()
        output = self._output
        if not output.camera:
            return
        held = ", ".join(
            counted(output.written[name], STREAM_NOUNS[name]) for name in output.camera.streams
        )
        if filtered := self._receiver.counts["filtered"]:
            whose = "the" if self._receiver.filters else "the daemon's"
            log.info("%s filters took out %s", whose, counted(filtered, "event"))
        size = f"{output.size / 1e6:.1f} MB"
        if isinstance(output, Folder):
            log.info("%s got %s (%s in %s)", output.path, held, size, counted(output.parts, "part"))
            if output.deleted:
                log.info("%s made room for newer ones", counted(output.deleted, "old part"))
        else:
            log.info("%s has %s (%s)", output.path, held, size)
        if losses := self.losses:
            log.warning("lost: %s", losses)
        if output.destination and output.destination.holds_old_file:
            log.warning("%s is not replaced, and stays as it was", output.destination.path)

    def _tell_news(self) -> None:
        self._show("")
        while not self._receiver.notices.empty():
            log.warning("%s", self._receiver.notices.get())
        if (camera := self._output.camera) and not self._has_begun:
            self._has_begun = True
            what = f"{', '.join(camera.streams)} of {camera.name}"
            log.info("recording %s to %s; Ctrl-C ends it", what, self._output.path)
        if self._writer.steps_back:
            self._warn(
                "clock",
                "timestamps stepped back. They are kept as they came, so read the file in order, "
                "not by time range",
            )
        if self._writer.has_lost_channels:
            self._warn("channels", "AEDAT4 has no trigger channels: all will read back as 0")

    def _losses(self, unwritten_events: int = 0) -> str:
        counts = self._receiver.counts
        lost = {name: counts[f"dropped_{name}"] for name in STREAM_NOUNS}
        lost["events"] = counts["dropped"] + unwritten_events
        parts = [counted(count, STREAM_NOUNS[name]) for name, count in lost.items() if count]
        if gaps := self._receiver.gaps:
            parts.append(f"{counted(gaps, 'gap')} in which the camera or the daemon was away")
        if holes := self._receiver.holes:
            parts.append(f"{counted(holes, 'gap')} in the source's data (see the daemon's log)")
        return ", ".join(parts)

    def _warn(self, topic: str, text: str) -> None:
        last_text, last_time = self._told.get(topic, ("", -math.inf))
        if text != last_text and time.monotonic() - last_time >= _REPEAT_INTERVAL:
            self._told[topic] = (text, time.monotonic())
            log.warning("%s", text)

    def _show(self, progress: str) -> None:
        if self._is_terminal:
            sys.stderr.write(f"\r\x1b[K{progress}")
