"""Connects to a dv-processing network stream."""

import contextlib
import socket
from typing import Any

import psutil

from asap_client import EVENT_DTYPE
from asapd.base.chunk import Chunk
from asapd.base.text import printable
from asapd.sources.cameras.dv_records import DV_ERRORS, cause_of
from asapd.sources.live.device import Device, DeviceError

_GREETING_TIMEOUT = 2.0
_QUEUE_LENGTH = 1000  # packets; then the reader discards the newest
_KEEPALIVE = {socket.TCP_KEEPIDLE: 1, socket.TCP_KEEPINTVL: 1, socket.TCP_KEEPCNT: 4}


class DvStream(Device):
    def __init__(self, reader: Any, place: str) -> None:
        if not reader.isEventStreamAvailable():
            raise ValueError("it gives no events")
        self.name = printable(reader.getCameraName())
        width, height = reader.getEventResolution()
        self.resolution = (width, height)
        self._reader = reader
        self._place = place
        self._packets_in_a_row = 0

    def read(self) -> Chunk | None:
        if self._packets_in_a_row == _QUEUE_LENGTH:
            # The library counts no losses. A whole queue without a pause is the only sign of one.
            self._packets_in_a_row = 0
            self.overflows += 1
        try:
            if (store := self._reader.getNextEventBatch()) is not None:
                self._packets_in_a_row += 1
                return Chunk(store.numpy().view(EVENT_DTYPE))
            self._packets_in_a_row = 0
            if self._reader.isRunningAny():
                return None
            what_happened = f"at {self._place} was disconnected"
        except DV_ERRORS as error:
            what_happened = f"failed ({cause_of(error)})"
        raise DeviceError(f"{self.name} {what_happened}; waiting for it to come back")

    def close(self) -> None:
        self._reader = None  # dv-processing closes it when the last reference goes


def open_dv_stream(address: str | tuple[str, int]) -> Device:
    place = address if isinstance(address, str) else f"{address[0]}:{address[1]}"
    try:
        return _connect(address, place)
    except (OSError, *DV_ERRORS) as error:
        cause = getattr(error, "strerror", None) or cause_of(error)
    # Raised out here, it holds no traceback that would keep the connection open.
    raise DeviceError(f"no dv-processing stream at {place} ({cause}); still trying")


def _connect(address: str | tuple[str, int], place: str) -> Device:
    reached = _greet(address)
    import dv_processing as dv

    reader = dv.io.NetworkReader(*reached)
    if len(reached) == 2:
        _probe_while_silent(reached)
    return DvStream(reader, place)


def _greet(address: str | tuple[str, int]) -> tuple[str] | tuple[str, int]:
    """NetworkReader would wait for a silent server for ever, holding the GIL. So look first."""
    with contextlib.ExitStack() as stack:
        if isinstance(address, str):
            connection = stack.enter_context(socket.socket(socket.AF_UNIX))
            connection.settimeout(_GREETING_TIMEOUT)
            connection.connect(address)
        else:
            connection = stack.enter_context(socket.create_connection(address, _GREETING_TIMEOUT))
        with connection.makefile("rb") as stream:
            if stream.read(12)[8:] != b"IOHE":
                raise ValueError("something else answers there")
        return (address,) if isinstance(address, str) else connection.getpeername()[:2]


def _probe_while_silent(peer: tuple[str, int]) -> None:
    """NetworkReader never sends, so it would take a sender that lost power for a quiet scene."""
    process = psutil.Process()
    connections = getattr(process, "net_connections", None) or process.connections  # before 6.0
    for found in connections("tcp"):
        if found.raddr == peer and found.fd >= 0:
            with socket.fromfd(found.fd, found.family, found.type) as connection:
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                for option, value in _KEEPALIVE.items():
                    connection.setsockopt(socket.IPPROTO_TCP, option, value)
