"""A camera or a network stream, which may come and go while clients stay connected."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from asapd.base.chunk import NO_EVENTS
from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.sources.live.device import Device, DeviceAwayError, DeviceEndedError, DeviceError
from asapd.sources.live.intake import Intake
from asapd.sources.live.keeper import Keeper
from asapd.sources.live.overload import LEAST_ALLOWANCE, Overload
from asapd.sources.source import Batch, Crew, Cruise, Source

log = logging.getLogger(__name__)

_SEARCH_INTERVAL = 0.5
_LONGEST_SEARCH_INTERVAL = 4.0
_OPENING_POLL = 0.01
_MOST_SLACK = 0.02
_UNWATCHED_SLACK = 0.1
_PACKETS_OF_SLACK = 64  # dv-processing holds only so many, whatever their size
_WATCH_INTERVAL = 0.005  # for a device with a doorbell: time must pass in a silence too
_HELD_UP = 0.25  # so long between two polls means that the daemon itself stood still
_CLOSING_PATIENCE = 2.0
_OVERLOAD_LOG_INTERVAL = 60.0


class LiveSource(Source):
    def __init__(
        self,
        description: str,
        open_device: Callable[[], Device],
        tick: float,
        settings: dict[str, Any],
        host_clock: Callable[[], float] | None = None,
    ) -> None:
        """Without `host_clock`, reading the device and serving a batch take no time."""
        self.description = description
        self.trouble = "looking for it"
        self._host_clock = host_clock
        self._tick = tick
        self._keeper = Keeper(description, open_device, settings)
        self._wanted: frozenset[str] = frozenset()
        self._intake: Intake | None = None
        self._opening: Future[Device] | None = None
        self._search_start = self._next_search = 0.0
        self._parting: list[Batch] = []
        self._ending: DeviceEndedError | None = None
        self._has_streamed = False
        self._facts: dict[str, Any] = {}
        self._overload = Overload()
        self._dropped = self._sheds = self._unwanted = 0
        self._earlier_steps_back = self._timed_events = 0
        self._last_poll = self._last_arrival = self._silence = self._timed_since = 0.0
        self._overload_logged = -math.inf
        self.set_step(tick)

    def poll(self, now: float) -> Batch | None:
        if (intake := self._intake) is None:
            return self._poll_while_away(now)
        device, overload, in_use = intake.device, self._overload, self._keeper.in_use
        is_guarded = not device.is_thread_safe
        if is_guarded and not in_use.acquire(False):  # one of its controls is running
            self.due, self.behind, self.doorbell = now + self._tick, False, None
            return None
        try:
            if not (self.behind or self.trouble) and (batch := intake.take_plain()):
                self._last_poll, self._silence, self.due = now, 0.0, now + self._watch_interval
                self._dropped += batch.lost
                return batch
            self._read(intake, now)
            batch = intake.take(now, overload.allowance, self._tick)
        except BaseException as error:  # a plug-in can raise anything
            self._lose_device(intake, error, now)
            return self._poll_while_away(now)
        finally:
            if is_guarded:
                in_use.release()
        self.behind, self.doorbell = intake.is_behind, device.doorbell
        self.calibration = device.calibration
        self.due = now if self.behind else self._next_poll(now)
        if batch is not None:
            self._has_streamed = True
            self._dropped += batch.lost
            if len(batch.events) >= LEAST_ALLOWANCE // 2:
                self._timed_events, self._timed_since = len(batch.events), now
        return batch

    def cruise(self, crew: Crew, now: float) -> Cruise | None:
        if self._intake is None or self.behind or self.trouble:
            return None
        cruise = self._intake.cruise(crew, now, self._overload.allowance, self._watch_interval)
        if cruise:
            self.due = now
            if cruise.last:
                self._last_poll, self._silence = cruise.last.host_time, 0.0
        return cruise

    def work_ahead(self) -> None:
        if self._timed_events and self._host_clock:
            self._overload.learn(self._timed_events, self._host_clock() - self._timed_since)
            self._timed_events = 0

    def slack(self) -> float:
        if self.doorbell is not None:
            only_counts = self._intake and self._intake.device.counts_unwanted
            return _UNWATCHED_SLACK if only_counts and self._step == math.inf else _MOST_SLACK
        return min(_MOST_SLACK, _PACKETS_OF_SLACK * self._tick)

    def set_step(self, seconds: float) -> None:
        self._step = max(seconds, self._tick)
        self._poll_interval = min(self._step, max(self.slack(), self._tick))
        self._watch_interval = max(2 * self._poll_interval, _WATCH_INTERVAL)
        if self._intake:
            self._intake.device.step = self._step
            self.due = min(self.due, self._last_poll + self._poll_interval)

    def want(self, streams: frozenset[str]) -> None:
        self._wanted = streams
        if self._intake:
            self._intake.device.wanted = streams

    @property
    def out_of_order(self) -> int:  # type: ignore[override]
        return self._earlier_steps_back + (self._intake.steps_back if self._intake else 0)

    def facts(self) -> dict[str, Any]:
        facts = {**super().facts(), **self._facts, "dropped": self._dropped}
        if self._intake and self._overload.is_on(self._last_poll):
            warnings = [*facts["warnings"], _overload_warning(self._intake.device)]
            facts |= {"overloaded": True, "warnings": warnings}
        return facts

    @property
    def setting_names(self) -> list[str]:
        return self._keeper.settings.names

    def read_settings(self) -> dict[str, Any]:
        return self._keeper.read_settings()

    def change_settings(self, changes: dict[str, Any]) -> None:
        self._keeper.change_settings(changes)

    def close(self) -> None:
        if self._intake:
            self._keeper.close(self._intake.device)
        elif self._opening and self._opening.done() and not self._opening.exception():
            self._keeper.close(self._opening.result())
        self._intake = self._opening = self.doorbell = None
        self._keeper.wait_until_closed(_CLOSING_PATIENCE)

    def _read(self, intake: Intake, now: float) -> None:
        overload, device = self._overload, intake.device
        waited, self._last_poll = now - self._last_poll, now
        if not self.behind:
            overload.caught_up(rest=min(waited, _MOST_SLACK))
            intake.read(now, overload.allowance, waited > _HELD_UP)
        elif overload.must_shed(now - intake.clock.host_time(intake.until), now):
            if intake.shed(now, overload.allowance):
                self._tell_of_overload(device, now)
        else:
            intake.read(now, overload.allowance, True)
        if unwanted := device.unwanted_events - self._unwanted:
            self._unwanted += unwanted
            self.unwanted_events += unwanted
        if device.sheds != self._sheds:
            self._sheds = device.sheds
            overload.note_shedding(now)
            self._tell_of_overload(device, now)

        if intake.has_news or intake.is_behind:
            self._last_arrival, self._silence = now, 0.0
            if self.trouble:
                self._announce(intake)
        else:
            self._silence += min(waited, _HELD_UP)
            if self._silence > device.longest_silence:
                silence = f"has sent nothing for {device.longest_silence:g} s"
                raise DeviceError(f"{device.name} {silence}; opening it again")

    def _tell_of_overload(self, device: Device, now: float) -> None:
        if now - self._overload_logged >= _OVERLOAD_LOG_INTERVAL:
            self._overload_logged = now
            log.warning("%s", _overload_warning(device))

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
        self._intake = intake = Intake(device, self._host_clock, after_gap=self._has_streamed)
        self.resolution, self.streams = intake.resolution, tuple(device.streams)
        self.doorbell = device.doorbell
        device.wanted, device.step = self._wanted, self._step
        self._facts = {
            "model": _text(device.model),
            "serial": _text(device.serial),
            "link_megabits": device.link_megabits,
            "warnings": [printable(warning) for warning in device.warnings],
        }
        self._last_poll = self.due = now
        self._silence, self._sheds, self._unwanted = 0.0, 0, 0
        if device.longest_silence == math.inf:  # any other is streaming once it is heard
            self._announce(intake)

    def _announce(self, intake: Intake) -> None:
        self.trouble = None
        log.info("streaming from %s, %d×%d", intake.device.name, *self.resolution)
        for warning in self._facts["warnings"]:
            log.warning("%s", warning)

    def _lose_device(self, intake: Intake, error: BaseException, now: float) -> None:
        self._parting = intake.take_the_rest(now)
        if self._parting and not isinstance(error, DeviceEndedError):
            # Or unfinished packages would wait for the device to return.
            last = self._parting[-1]
            self._parting.append(Batch(NO_EVENTS, last.until, last.host_time, after_gap=True))
            self._has_streamed = True
        self._earlier_steps_back += intake.steps_back
        self._intake = self.doorbell = None
        self._keeper.close(intake.device)
        cause = f"{intake.name} failed ({type(error).__name__}: {error}); opening it again"
        self._report(error if isinstance(error, DeviceError) else DeviceError(cause), now)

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


def _overload_warning(device: Device) -> str:
    settings = f" (see its settings {', '.join(device.relief)})" if device.relief else ""
    return (
        f"{device.name} sends more than the daemon can carry, so old events are dropped to keep "
        f"the rest fresh; make it send less{settings}, or use fewer filters and clients"
    )
