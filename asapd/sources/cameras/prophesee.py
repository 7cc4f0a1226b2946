"""Prophesee's sensors through neuromorphic-drivers.

The driver hands over the bytes undecoded. So a backlog can be passed over for nothing, and after
any hole the decoder waits until it knows the time and the row again.
"""

import textwrap
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import neuromorphic_drivers as nd

from asapd.base.chunk import NO_TRIGGERS, Chunk
from asapd.formats.word_decoder import Encoding, WordDecoder
from asapd.sources.cameras.controls import (
    BIAS_RANGES,
    bias_level,
    bias_scales,
    is_number,
    rectangle,
    relief_among,
)
from asapd.sources.cameras.driver import LONGEST_PERIOD, Driver, Role
from asapd.sources.cameras.usb import HAS_ANOTHER_SERIAL, UNSUPPORTED, UsbCamera
from asapd.sources.live.device import Control, DeviceError
from asapd.sources.shedder import Backlog

# 16 MiB in all. A buffer may be handed over only once it is full, so they are small.
RING = {"buffer_length": 16384, "ring_length": 1024, "parallel_submissions": 64}
_BUFFERS_IN_A_READ = 8
_LIMITER_PERIOD = 200  # microseconds
_RATE_LIMITS = (1e6 / _LIMITER_PERIOD, 1e9)
_LONGEST_CAUSE = 120
_NO_CHUNKS: Iterator[Chunk] = iter(())
_CLOCKS = {"leader": "INTERNAL_WITH_OUTPUT_ENABLED", "follower": "EXTERNAL"}

_SENSORS = {"prophesee_evk4": "imx636", "prophesee_evk3_hd": "gen41", "centuryarks_vga": "gen31"}
_GEN41_MARGIN = 15  # between its bias_diff and each threshold
_LAST_RESORT = "and last max_rate, which stops it for some 6 s when it is set"

_BIASES = {
    "diff": "bias_diff",
    "diff_on": "bias_diff_on",
    "diff_off": "bias_diff_off",
    "pr": "bias_pr",
    "fo": "bias_fo",
    "fo_p": "bias_fo",
    "hpf": "bias_hpf",
    "refr": "bias_refr",
}


def open_prophesee(
    found: UsbCamera, serial: str | None, tick: float, max_rate: object, role: Role | None = None
) -> Driver:
    errors = []
    for model in found.prophesee_models:
        module = getattr(nd, model)
        try:
            limiter = _limiter(module, max_rate)
        except ValueError:  # it is refused again, aloud, when the settings are applied
            limiter = None
        configuration = module.Configuration(rate_limiter=limiter)
        if role and hasattr(module, "Clock"):
            configuration.clock = module.Clock[_CLOCKS[role]]
        try:
            # Without a model's configuration, the driver would search the network too.
            camera = nd.open(
                configuration=configuration,
                iterator_timeout=LONGEST_PERIOD,
                raw=True,
                serial=serial,
                ring_configuration=module.RingConfiguration(**RING),
                iterator_maximum_raw_packets=_BUFFERS_IN_A_READ,
            )
            driver = PropheseeDriver(camera, configuration, found, tick)
        except RuntimeError as error:
            errors.append(str(error))
            continue
        if role and not hasattr(module, "Clock"):
            driver.close()
            raise DeviceError(f"the driver cannot synchronise {driver.name}: serve it on its own")
        if role:
            driver.synchronisation = (True, "the second camera counts the first's pulses")
        return driver
    raise DeviceError(f"{found} {_explain(errors, serial)}")


def _explain(errors: list[str], serial: str | None) -> str:
    """Each model that was tried has an error, and most only say that it is not that model."""
    cause = next((error for error in errors if not error.endswith(" found")), None)
    if cause is None and serial is not None:
        return HAS_ANOTHER_SERIAL
    if cause is None or "expected one of" in cause:  # then come the known names, byte by byte
        return UNSUPPORTED
    return f"cannot be opened ({textwrap.shorten(cause, _LONGEST_CAUSE)}); still trying"


def _limiter(module: Any, rate: object) -> Any:
    if rate is None:
        return None
    if not is_number(rate, *_RATE_LIMITS):
        raise ValueError(f"give 5000 to 1e9 events a second, or none, not {rate!r}")
    return module.RateLimiter(_LIMITER_PERIOD, int(rate * _LIMITER_PERIOD / 1e6))


class PropheseeDriver(Driver):
    def __init__(self, camera: Any, configuration: Any, found: UsbCamera, tick: float) -> None:
        self._camera = camera
        self._configuration = configuration
        self.name = f"{camera.name().value} {camera.serial()}"
        self.model, self.serial, self.period = found.model, camera.serial(), tick
        properties = camera.properties()
        self.resolution = (properties.width, properties.height)
        if getattr(configuration, "enable_external_trigger", False):
            self.streams = ("events", "triggers")
        self._crop = rectangle(None, self.resolution)
        self._bounds = camera.biases_bounds()
        self._limiter = configuration.rate_limiter  # as last asked for
        self.relief = (*relief_among(self.controls()), _LAST_RESORT)
        self.threshold_scales = bias_scales(
            _SENSORS[configuration.type()], lambda name: self._limits(name.removeprefix("bias_"))
        )

        self._decoder = WordDecoder(Encoding.EVT3)
        self._chunks = _NO_CHUNKS  # of the bytes in hand
        self._next_chunk: Chunk | None = None
        self._backlog = Backlog()
        self._arrival = self._emptied = self._next_read = time.monotonic()
        self._is_behind = self._must_shed = False
        # A transfer that ends while the library still submits the others jumps their queue. It
        # then hands over buffers that it never filled, until all the first ones have ended.
        waiting = camera.backlog()
        self._buffers_in_doubt = waiting and waiting + RING["parallel_submissions"]

    def controls(self) -> dict[str, Control]:
        controls = {"max_rate": Control(self._max_rate, self._set_max_rate)}
        # For the VGA model the driver takes the masks, but does not send them to the sensor.
        if self._configuration.type() != "centuryarks_vga":
            controls["crop"] = Control(lambda: list(self._crop), self._set_crop)
        for bias, name in _BIASES.items():
            if hasattr(self._bounds, bias):
                controls[name] = Control(partial(self._bias, bias), partial(self._set_bias, bias))
        return controls

    def close(self) -> None:
        self._camera.close()

    def wait(self) -> None:
        rest = self._next_read - time.monotonic()
        if rest > 0 and not self._is_behind and self._next_chunk is None:
            time.sleep(rest)

    def read(self) -> Chunk | None:
        if self._limiter != self._configuration.rate_limiter:
            raise DeviceError(f"{self.name} takes max_rate only as it opens; opening it again")
        chunk = self._next_chunk
        if chunk is None:
            if not self._fetch():
                return None
            chunk = next(self._chunks, None) or Chunk()
        # The decoder is now past the chunk after this one, so its time holds only for the last.
        self._next_chunk = next(self._chunks, None)
        if self._next_chunk is None and (sensor_time := self._decoder.time) is not None:
            self.complete_until, self.clock_reading = sensor_time, (sensor_time, self._arrival)
        elif len(chunk.events):
            self.complete_until = last = chunk.events["t"].item(-1)
            self.clock_reading = (last, self._arrival)
        if "triggers" not in self.wanted:
            chunk.triggers = NO_TRIGGERS
        return chunk

    def _fetch(self) -> bool:
        try:
            if self._must_shed:
                self._camera.clear_backlog(0)
                self._decoder.restart()
                self._backlog.note_shedding(time.monotonic())
                self._must_shed, self.sheds = False, self.sheds + 1
            status, data = next(self._camera)
        except RuntimeError as error:
            raise DeviceError(
                f"{self.name} was unplugged, or its connection failed ({error}); "
                "waiting for it to come back"
            ) from None
        now, ring = time.monotonic(), status.ring
        if ring is None or data is None:
            self._emptied, self._is_behind = now, False
            return False
        if self._buffers_in_doubt > 0:
            self._buffers_in_doubt -= ring.raw_packets
            self._decoder.restart()
            self._decoder.expects_gap, self._is_behind = False, ring.backlog > 0
            return True
        # It is the first buffer's, and from the wall clock, which may have stepped.
        waited = status.system_time - ring.system_time
        is_credible = 0 <= waited <= now - self._emptied
        self._arrival = now - waited if is_credible and ring.raw_packets == 1 else now
        holes = ring.overflow_indices
        self._chunks = self._decode(data, holes) if holes else self._decoder.chunks(data)
        self._is_behind = ring.backlog > 0
        if not self._is_behind:
            self._backlog.caught_up()
            # Where buffers come seldom, the driver's own wait is enough.
            is_dense = now - self._emptied < self.period or ring.raw_packets > 1
            self._emptied, self._next_read = now, now + self.period * is_dense
        else:
            self._must_shed = self._backlog.must_shed(waited - self.period, now)
        return True

    def _decode(self, data: bytes, holes: list[int]) -> Iterator[Chunk]:
        start = 0
        for hole in holes:
            yield from self._decoder.chunks(data[start:hole])
            self._decoder.restart()
            start, self.sheds = hole, self.sheds + 1
        yield from self._decoder.chunks(data[start:])

    def _max_rate(self) -> int | None:
        if self._limiter is None:
            return None
        return int(self._limiter.maximum_events_per_period) * 10**6 // _LIMITER_PERIOD

    def _set_max_rate(self, value: object) -> None:
        self._limiter = _limiter(getattr(nd, self._configuration.type()), value)

    def _bias(self, bias: str) -> int:
        return int(getattr(self._configuration.biases, bias))

    def _limits(self, bias: str) -> tuple[int, int]:
        sensor, bounds = _SENSORS[self._configuration.type()], getattr(self._bounds, bias)
        least, most = BIAS_RANGES[sensor][_BIASES[bias]]
        if (sensor, bias) == ("gen41", "diff_on"):
            least = self._bias("diff") + _GEN41_MARGIN
        elif (sensor, bias) == ("gen41", "diff_off"):
            most = self._bias("diff") - _GEN41_MARGIN
        return max(least, int(bounds.minimum)), min(most, int(bounds.maximum))

    def _set_bias(self, bias: str, value: object) -> None:
        level = bias_level(value, *self._limits(bias))
        self._update(biases=replace(self._configuration.biases, **{bias: level}))

    def _set_crop(self, value: object) -> None:
        x, y, width, height = crop = rectangle(value, self.resolution)
        mask = nd.RowColumnMask(*self.resolution, set=True)
        mask.clear_rectangle(x, self.resolution[1] - y - height, width, height)  # rows count up
        self._update(x_mask=mask.x_mask(), y_mask=mask.y_mask())
        self._crop = crop

    def _update(self, **changes: Any) -> None:
        configuration = replace(self._configuration, **changes)
        try:
            self._camera.update_configuration(configuration)
        except RuntimeError as error:
            raise ValueError(str(error)) from error
        self._configuration = configuration
