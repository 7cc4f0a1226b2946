"""Connects to a dv-processing network stream."""

import contextlib
import socket

import psutil

from asapd.sources.cameras.dv_device import DV_ERRORS, DvDevice, cause_of
from asapd.sources.live.device import Device, DeviceError

_GREETING_TIMEOUT = 2.0
_QUEUE_LENGTH = 1000
_KEEPALIVE = {socket.TCP_KEEPIDLE: 1, socket.TCP_KEEPINTVL: 1, socket.TCP_KEEPCNT: 4}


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
    return DvDevice(reader, queue_length=_QUEUE_LENGTH, when_gone=f"at {place} was disconnected")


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
