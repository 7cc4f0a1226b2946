"""A camera or a network stream, which may come and go while clients stay connected."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from asapd.base.chunk import NO_EVENTS
from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.sources.live.device import (
    Device,
    DeviceAwayError,
    DeviceEndedError,
    DeviceError,
    why_not_opened,
)
from asapd.sources.live.keeper import Keeper
from asapd.sources.live.link import Link
from asapd.sources.source import Batch, Source
from asapd.sources.thresholds import SWITCH, Thresholds

log = logging.getLogger(__name__)

_SEARCH_INTERVAL = 0.5
_LONGEST_SEARCH_INTERVAL = 4.0
_OPENING_POLL = 0.01
_MOST_SLACK = 0.02
_UPKEEP_INTERVAL = 0.1  # while the loop takes the batches itself
_PACKETS_OF_SLACK = 64  # dv-processing holds only so many, whatever their size
_WATCH_INTERVAL = 0.005  # for a device with a doorbell: time must pass in a silence too
_HELD_UP = 0.25  # so long between two polls means that the daemon itself stood still
_CLOSING_PATIENCE = 2.0
_LONGEST_SHEDDING = 0.01
_SILENT_AFTER = 2.0


class LiveSource(Source):
    def __init__(
        self,
        description: str,
        open_device: Callable[[], Device],
        tick: float,
        settings: dict[str, Any],
        host_clock: Callable[[], float] | None = None,
    ) -> None:
        """Without `host_clock`, reading the device takes no time."""
        self.description = description
        self.trouble = "looking for it"
        self._host_clock = host_clock
        self._tick = tick
        self._keeper = Keeper(description, open_device, settings)
        self.thresholds: Thresholds = self._keeper.settings.thresholds
        self._wanted: frozenset[str] = frozenset()
        self._link: Link | None = None
        self._opening: Future[Device] | None = None
        self._search_start = self._next_search = 0.0
        self._parting: list[Batch] = []
        self._ending: DeviceEndedError | None = None
        self._has_streamed = False
        self._facts: dict[str, Any] = {}
        self._earlier: Counter[str] = Counter()  # the totals of the devices that have gone
        self._last_poll = self._last_arrival = self._silence = 0.0
        self.set_step(tick)

    def poll(self, now: float) -> Batch | None:
        if (link := self._link) is None:
            return self._poll_while_away(now)
        device = link.device
        if not self._with_device(self._read, link, now):
            if self._link is None:
                return self._poll_while_away(now)
            self.due, self.behind, self.doorbell = now + self._tick, False, None
            return None
        batch = link.take(now, self.batch_limit)
        self._has_streamed |= batch is not None
        self.behind, self.doorbell = link.is_behind, device.doorbell
        self.calibration = device.calibration
        self.due = now if self.behind else self._next_poll(now)
        if not link.reader:
            link.intake.batch_limit, link.intake.patience = self.batch_limit, self._watch_interval
            self.intake = None if self.behind or self.trouble else link.intake
            self.due = now + _UPKEEP_INTERVAL if self.intake else self.due
        return batch

    def shed(self, now: float, age: float) -> None:
        if self._link:
            self._with_device(partial(self._shed, age), self._link, now)

    def overload_warning(self) -> str:
        device = self._link and self._link.device
        relief = device.relief if device else ()
        if self.thresholds.top and not self.thresholds.is_on:  # it costs nothing in a calm scene
            relief = (SWITCH, *relief)
        settings = f" (see its settings {', '.join(relief)})" if relief else ""
        return (
            f"{device.name if device else self.description} sends more than the daemon can carry, "
            f"so old events are dropped to keep the rest fresh; make it send less{settings}, "
            "or use fewer filters and clients"
        )

    def slack(self) -> float:
        if self._link and self.doorbell is not None:
            return min(_MOST_SLACK, max(self._link.device.slack, self._tick))
        return min(_MOST_SLACK, _PACKETS_OF_SLACK * self._tick)

    def set_step(self, seconds: float) -> None:
        self._step = max(seconds, self._tick)
        self._poll_interval = min(self._step, max(self.slack(), self._tick))
        self._watch_interval = max(2 * self._poll_interval, _WATCH_INTERVAL)
        if self._link:
            self._link.ask_for(self._step, self._wanted)
            self.due = min(self.due, self._last_poll + self._poll_interval)

    def want(self, streams: frozenset[str]) -> None:
        self._wanted = streams
        if self._link:
            self._link.ask_for(self._step, streams)

    @property
    def out_of_order(self) -> int:  # type: ignore[override]
        return self._total("steps_back")

    @property
    def unwanted_events(self) -> int:  # type: ignore[override]
        return self._total("unwanted")

    @property
    def sheds(self) -> int:  # type: ignore[override]
        return self._earlier["sheds"] + (self._link.intake.sheds if self._link else 0)

    def _total(self, name: str) -> int:
        return self._earlier[name] + (self._link.totals()[name] if self._link else 0)

    def facts(self) -> dict[str, Any]:
        facts = {**super().facts(), **self._facts, "dropped": self._total("lost")}
        if self._link and not self.trouble and self._silence > _SILENT_AFTER:
            silence = f"{self._link.name} has sent nothing for {self._silence:.0f} s"
            advice = "unless its scene is still, check the camera and whatever feeds this source"
            facts |= {"state": "silent", "warnings": [*facts["warnings"], f"{silence}: {advice}"]}
        return facts

    @property
    def setting_names(self) -> list[str]:
        return self._keeper.settings.names

    def read_settings(self) -> dict[str, Any]:
        return self._keeper.read_settings()

    def change_settings(self, changes: dict[str, Any]) -> None:
        self._keeper.change_settings(changes)

    def raise_thresholds(self, step: int, epoch: int) -> None:
        self._keeper.raise_thresholds(step, epoch)

    def close(self) -> None:
        if self._link:
            self._close_link(self._link)
        elif self._opening and self._opening.done() and not self._opening.exception():
            self._keeper.close(self._opening.result())
        self._opening = None
        self._keeper.wait_until_closed(_CLOSING_PATIENCE)

    def _with_device(self, use: Callable[[Link, float], None], link: Link, now: float) -> bool:
        """Returns False if one of its controls is running, or if it has failed."""
        in_use = None if link.device.is_thread_safe else self._keeper.in_use
        if in_use and not in_use.acquire(False):
            return False
        try:
            use(link, now)
        except BaseException as error:  # a plug-in can raise anything
            self._lose_device(link, error, now)
            return False
        finally:
            if in_use:
                in_use.release()
        return True

    def _read(self, link: Link, now: float) -> None:
        waited, self._last_poll = now - self._last_poll, now
        link.read(now, self.batch_limit, self.behind or waited > _HELD_UP)
        if link.has_news() or link.is_behind:
            self._last_arrival, self._silence = now, 0.0
            if self.trouble:
                self._announce(link)
        else:
            self._silence += min(waited, _HELD_UP)
            if self._silence > (longest := link.device.longest_silence):
                raise DeviceError(
                    f"{link.name} has sent nothing for {longest:g} s; opening it again"
                )

    def _shed(self, age: float, link: Link, now: float) -> None:
        """Other streams are kept."""
        keep, deadline = self.batch_limit, time.monotonic() + _LONGEST_SHEDDING
        if link.device.shed(age):
            link.intake.skip(0)
            return
        while True:
            link.read(now, link.intake.waiting + 4 * keep, True)
            self._earlier["sheds"] += link.intake.skip(keep) > 0
            if not (link.reader and link.reader.is_behind) or time.monotonic() > deadline:
                return

    def _next_poll(self, now: float) -> float:
        if self.doorbell is not None:
            return now + self._watch_interval
        if self._step > self._tick:
            return now + self._poll_interval
        # The driver cannot wake us. Looking early, then often, locks on to its packets.
        quiet = now - self._last_arrival
        return now + self._tick * (0.8 if quiet == 0 else 0.25 if quiet < 2 * self._tick else 1)

    def _poll_while_away(self, now: float) -> Batch | None:
        self.behind = False
        if self._parting:
            self.due = now
            return self._parting.pop(0)
        if self._ending:
            if self._ending.has_failed:
                raise UserError(printable(str(self._ending)))
            self.ended = True
            return None
        if self._opening is None and now >= self._next_search:
            self._opening, self._search_start = self._keeper.open(), now
        self.due = now + _OPENING_POLL if self._opening else self._next_search
        if self._opening and self._opening.done():
            opening, self._opening = self._opening, None
            try:
                self._adopt(opening.result(), now)
            except DeviceError as error:
                self._report(error, now, took=now - self._search_start)
        return None

    def _adopt(self, device: Device, now: float) -> None:
        try:
            self._link = link = Link(device, self._tick, self._host_clock)
        except OSError as error:
            self._keeper.close(device)
            raise DeviceError(why_not_opened(self.description, error)) from error
        link.intake.after_gap = self._has_streamed
        link.ask_for(self._step, self._wanted)
        self.resolution, self.streams = link.resolution, tuple(device.streams)
        self.doorbell = device.doorbell
        self._facts = {
            "model": _text(device.model),
            "serial": _text(device.serial),
            "link_megabits": device.link_megabits,
            "warnings": [printable(warning) for warning in device.warnings],
        }
        self._last_poll = self.due = now
        self._silence = 0.0
        if device.longest_silence == math.inf:  # any other is streaming once it is heard
            self._announce(link)

    def _announce(self, link: Link) -> None:
        self.trouble = None
        log.info("streaming from %s, %d×%d", link.name, *self.resolution)
        for warning in self._facts["warnings"]:
            log.warning("%s", warning)

    def _lose_device(self, link: Link, error: BaseException, now: float) -> None:
        self._parting = link.take_the_rest()
        if self._parting and not isinstance(error, DeviceEndedError):
            # Or unfinished packages would wait for the device to return.
            last = self._parting[-1]
            self._parting.append(Batch(NO_EVENTS, last.until, last.host_time, after_gap=True))
            self._has_streamed = True
        self._close_link(link)
        cause = f"{link.name} failed ({type(error).__name__}: {error}); opening it again"
        self._report(error if isinstance(error, DeviceError) else DeviceError(cause), now)

    def _close_link(self, link: Link) -> None:
        self._earlier.update(link.totals())
        self._link = self.doorbell = self.intake = None
        link.close()
        self._keeper.close(link.device)

    def _report(self, error: DeviceError, now: float, took: float = 0.0) -> None:
        if isinstance(error, DeviceEndedError):
            self._ending = error
            return
        trouble, pause = printable(str(error)), _SEARCH_INTERVAL
        if trouble == self.trouble:  # a costly attempt that keeps failing must not hog a core
            pause = min(max(pause, 2 * took), _LONGEST_SEARCH_INTERVAL)
        else:
            self.trouble = trouble
            log.warning("%s", trouble)
        self._next_search = now if isinstance(error, DeviceAwayError) else now + pause


def _text(value: object) -> str | None:
    return None if value is None else printable(str(value))
