"""A video node's queue of mapped buffers."""

import contextlib
import ctypes
import mmap
import select
import time
from collections.abc import Callable
from typing import NamedTuple

from asapd.sources.mipi import kernel
from asapd.sources.mipi.kernel import Node

BUFFERS = 32  # the most that older kernels give

_CAPTURE, _CAPTURE_MPLANE = 1, 9  # a buffer's type
_CAN_CAPTURE_MPLANE = 0x1000
_MMAP = 1
_HAS_ERROR, _IS_MONOTONIC = 0x40, 0x2000

# Copies the data from the start of a buffer, of which the driver has filled that many bytes.
Copier = Callable[[mmap.mmap, int], bytes]


class Frame(NamedTuple):
    data: bytes  # none if the transfer failed
    stamp: float  # the driver's, on time.monotonic(); of its start or of its end
    follows_loss: bool  # by its sequence number, or because it failed itself
    followed_wait: bool  # the driver got this buffer only after its stamp on the one before


class Capture(contextlib.ExitStack[None]):
    def __init__(self, video: Node) -> None:
        """Raises OSError with EBUSY if another program has the queue, and changes nothing."""
        super().__init__()
        self._video = video
        described = video.ask(kernel.QUERYCAP, kernel.Capability())
        self.driver = kernel.text(described.driver)
        self._is_planar = bool(described.device_caps & _CAN_CAPTURE_MPLANE)
        self._type = _CAPTURE_MPLANE if self._is_planar else _CAPTURE
        self._request_buffers(0)

        self._buffer, self._plane = kernel.Buffer(type=self._type, memory=_MMAP), kernel.Plane()
        if self._is_planar:
            self._buffer.m, self._buffer.length = ctypes.addressof(self._plane), 1
        self._extent = self._plane if self._is_planar else self._buffer
        self._memories: list[mmap.mmap] = []
        self._queued_at: list[float] = []
        self._next_sequence: int | None = None
        self._last_stamp = 0.0

    def set_format(self, fourcc: str, width: int, height: int) -> str:
        """Returns the format that the driver took."""
        code = int.from_bytes(fourcc.encode(), "little")
        wanted = kernel.Format(self._type, width=width, height=height, pixelformat=code)
        wanted.field = kernel.FIELD_NONE
        return kernel.text(self._video.ask(kernel.S_FMT, wanted).pixelformat.to_bytes(4, "little"))

    def start(self) -> None:
        """Every buffer is queued: a frame that finds none is lost."""
        video, buffer, extent = self._video, self._buffer, self._extent
        for buffer.index in range(self._request_buffers(BUFFERS)):
            video.ask(kernel.QUERYBUF, buffer)
            place = {"offset": extent.m & 0xFFFFFFFF, "prot": mmap.PROT_READ}
            memory = mmap.mmap(video.descriptor, extent.length, mmap.MAP_SHARED, **place)
            self._memories.append(self.enter_context(memory))
            self._queued_at.append(0.0)
            video.ask(kernel.QBUF, buffer)
        self._last_stamp = time.monotonic()
        video.ask(kernel.STREAMON, ctypes.c_int32(self._type))
        self.callback(self._stop)

    def take(self, copy: Copier) -> Frame | None:
        """The oldest frame that waits. Its buffer goes straight back to the driver."""
        buffer = self._buffer
        try:
            self._video.ask(kernel.DQBUF, buffer)
        except BlockingIOError:
            return None
        index, flags, sequence = buffer.index, buffer.flags, buffer.sequence
        stamp, has_failed = buffer.tv_sec + buffer.tv_usec / 1e6, bool(flags & _HAS_ERROR)
        data = b"" if has_failed else copy(self._memories[index], self._extent.bytesused)
        followed_wait = self._queued_at[index] > self._last_stamp
        self._queued_at[index] = now = time.monotonic()
        self._video.ask(kernel.QBUF, buffer)

        if not (flags & _IS_MONOTONIC and self._last_stamp <= stamp <= now):
            stamp = now  # it is of another clock, as in a container with a time of its own
        follows_loss = has_failed or self._next_sequence not in (None, sequence)
        self._next_sequence, self._last_stamp = (sequence + 1) % 2**32, stamp
        return Frame(data, stamp, follows_loss, followed_wait)

    def has_more(self) -> bool:
        poller = select.poll()
        poller.register(self._video.descriptor, select.POLLIN)
        return any(events & select.POLLIN for _, events in poller.poll(0))

    def _request_buffers(self, count: int) -> int:
        wanted = kernel.RequestBuffers(count, self._type, _MMAP)
        return int(self._video.ask(kernel.REQBUFS, wanted).count)

    def _stop(self) -> None:
        with contextlib.suppress(OSError):  # it has gone
            self._video.ask(kernel.STREAMOFF, ctypes.c_int32(self._type))
