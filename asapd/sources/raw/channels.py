"""Where the bytes come from: a pipe, a socket, a serial line or standard input."""

import contextlib
import fcntl
import os
import socket
import stat
import termios
import tty
from dataclasses import dataclass

from asapd.base.errors import UserError

Address = str | tuple[str, int]
STANDARD_INPUT = "-"

_CONNECT_TIMEOUT = 2.0
_PIPE_BYTES = 1 << 20  # the most that Linux gives without privilege
# Nothing is ever sent, so a sender that lost power would look like a quiet one.
_KEEPALIVE = {socket.TCP_KEEPIDLE: 1, socket.TCP_KEEPINTVL: 1, socket.TCP_KEEPCNT: 4}


def parse_address(text: str) -> Address:
    """`text` is what follows "raw:"."""
    if text.startswith("///"):  # as in file:///path
        text = text[2:]
    if text == STANDARD_INPUT:
        return text
    if text and not text.startswith("//"):
        path = os.path.expanduser(text)
        if os.path.isfile(path) and not path.startswith(("/dev/", "/proc/")):
            raise UserError(f"{path} is a file, not a stream: play it without raw:")
        if os.path.isdir(path):
            raise UserError(f"{path} is a folder: name a pipe, a socket or a serial device")
        return path
    host, _, port = text[2:].rstrip("/").rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise UserError(f"raw:{text} is no stream: use raw:PATH, raw:- or raw://HOST:PORT")
    return host.strip("[]"), int(port)


@dataclass(frozen=True)
class Channel:
    descriptor: int  # it never blocks
    is_pipe: bool

    def is_at(self, address: Address) -> bool:
        """False for a pipe that has been removed, or made anew."""
        if not self.is_pipe or not isinstance(address, str) or address == STANDARD_INPUT:
            return True
        try:
            return os.path.samestat(os.fstat(self.descriptor), os.stat(address))
        except OSError:
            return False


def open_channel(address: Address) -> Channel:
    """Raises OSError."""
    descriptor = _open(address)
    try:
        os.set_blocking(descriptor, False)
        if os.isatty(descriptor):
            _make_transparent(descriptor)
    except (OSError, termios.error) as error:
        os.close(descriptor)
        raise OSError(*error.args) from error
    if is_pipe := stat.S_ISFIFO(os.fstat(descriptor).st_mode):
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, getattr(fcntl, "F_SETPIPE_SZ", 1031), _PIPE_BYTES)
    return Channel(descriptor, is_pipe)


def _open(address: Address) -> int:
    if address == STANDARD_INPUT:
        return os.dup(0)
    if not isinstance(address, str):
        with socket.create_connection(address, _CONNECT_TIMEOUT) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _KEEPALIVE.items():
                connection.setsockopt(socket.IPPROTO_TCP, option, value)
            return connection.detach()
    if stat.S_ISSOCK(os.stat(address).st_mode):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_CONNECT_TIMEOUT)
            connection.connect(address)
            return connection.detach()
    return os.open(address, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)


def _make_transparent(descriptor: int) -> None:
    """A serial line starts as a terminal, which echoes and alters bytes. Its speed is kept."""
    settings = termios.tcgetattr(descriptor)
    settings[tty.IFLAG] = settings[tty.OFLAG] = settings[tty.LFLAG] = 0
    settings[tty.CFLAG] &= ~(termios.CSIZE | termios.PARENB)
    settings[tty.CFLAG] |= termios.CS8 | termios.CREAD | termios.CLOCAL
    settings[tty.CC][termios.VMIN], settings[tty.CC][termios.VTIME] = 1, 0
    termios.tcsetattr(descriptor, termios.TCSANOW, settings)
