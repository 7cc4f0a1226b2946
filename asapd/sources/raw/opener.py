"""Waits for a stream to begin, and learns from its start what it is."""

import os
import select
from pathlib import Path

from asapd.base.errors import UserError
from asapd.formats import ReadOptions
from asapd.formats.file import RecordingFile
from asapd.formats.prophesee import raw
from asapd.formats.prophesee.header import (
    LONGEST_HEADER,
    Header,
    find_header,
    parse_header,
    resolution,
)
from asapd.formats.word_decoder import Encoding
from asapd.sources.live.device import Device, DeviceAwayError, DeviceEndedError, DeviceError
from asapd.sources.raw.channels import STANDARD_INPUT, Channel, open_channel, parse_address
from asapd.sources.raw.device import READ_BYTES, RawDevice

_LOOK_INTERVAL = 0.25
_LONGEST_BANNER = 4096  # a board may print some lines as it starts
_WORD_ORDER_BYTES = 64
_LARGEST_SIDE = 2048  # a coordinate has 11 bits


class RawOpener:
    """It owns the channel, and keeps a pipe open between writers: one may follow at once."""

    def __init__(self, address: str, options: ReadOptions) -> None:
        self._address = parse_address(address)
        self._is_input = self._address == STANDARD_INPUT
        if options.format not in (None, *raw.ENCODINGS):
            raise UserError(f"a raw stream is evt2, evt21 or evt3, not {options.format}")
        if options.select or options.columns or options.time_unit:
            raise UserError("--select, --columns and --time-unit are not for a raw stream")
        self._name = "standard input" if self._is_input else address.removeprefix("//")
        self._file = RecordingFile(Path(self._name), options)  # for its messages
        self._channel: Channel | None = None
        self._next_start = b""
        self._is_announced = False

    def open(self) -> Device:
        try:
            return self._open()
        except OSError as error:
            self._close()
            self._is_announced = False
            trouble = f"no raw stream at {self._name} ({error.strerror or error})"
            if self._is_input:
                raise DeviceEndedError(trouble, has_failed=True) from error
            raise DeviceError(f"{trouble}; still trying") from error
        except UserError as error:
            self._close()  # which tells the writer, and drops the rest of what it sent
            self._is_announced = True
            if self._is_input:
                raise DeviceEndedError(str(error), has_failed=True) from error
            raise DeviceError(str(error)) from error

    def _open(self) -> Device:
        data, self._next_start = self._next_start, b""
        if not data:
            if self._is_input and os.isatty(0):
                raise self._file.error("it is a terminal; pipe the stream into asapd")
            self._renew_channel()
            if not self._is_announced:
                self._is_announced = True
                raise DeviceAwayError(f"waiting for a stream at {self._name}")
        assert self._channel
        header, encoding, data = self._read_start(self._channel, data)
        options = self._file.options
        size = options.resolution or resolution(self._file, header) or options.calibrated_size
        if size is None:
            raise self._file.error("it gives no sensor size; give it with --resolution")
        if not all(0 < side <= _LARGEST_SIDE for side in size):
            raise self._file.error("no such sensor is that size; give the true --resolution")
        device = RawDevice(
            self._name, self._channel.descriptor, header, encoding, size, self._ending
        )
        device.begin(data)
        return device

    def _renew_channel(self) -> None:
        """A pipe whose writer has gone says so for ever, until it is opened again."""
        old = self._channel
        if old is None or (old.is_pipe and not self._is_input):
            self._channel = open_channel(self._address)
            if old:
                os.close(old.descriptor)

    def _read_start(self, channel: Channel, data: bytes) -> tuple[Header, Encoding, bytes]:
        has_ended = False
        while not (start := self._understand(data, has_ended)):
            more = self._wait_for_bytes(channel)
            if not more and not data:
                raise self._ending("has ended with nothing sent", b"")
            data, has_ended = data + more, not more
        return start

    def _understand(self, data: bytes, has_ended: bool) -> tuple[Header, Encoding, bytes] | None:
        """The header, the encoding and the words that follow. None if more must come first."""
        if not data.startswith(b"% "):
            data = data[find_header(data[: 2 * _LONGEST_BANNER]) or 0 :]
        header = parse_header(data)
        if not (header.is_whole or has_ended or len(data) > LONGEST_HEADER):
            return None
        encoding, words = raw.encoding_of(self._file, header), data[header.size :]
        if encoding is None:
            if has_ended or len(data) > _LONGEST_BANNER:
                raise self._file.error(
                    "no RAW header leads it; say what it is with --format and --resolution"
                )
            return None
        if raw.needs_word_order(encoding, header):
            if len(words) < _WORD_ORDER_BYTES and not has_ended:
                return None
            encoding = raw.word_order(self._file, words)
        return header, encoding, words

    def _wait_for_bytes(self, channel: Channel) -> bytes:
        poller = select.poll()
        poller.register(channel.descriptor, select.POLLIN)
        while True:
            if poller.poll(_LOOK_INTERVAL * 1000):
                try:
                    return os.read(channel.descriptor, READ_BYTES)
                except BlockingIOError:  # some other reader was quicker
                    continue
            if not channel.is_at(self._address):
                raise self._ending("was removed", b"")

    def _ending(self, why: str, next_start: bytes) -> Exception:
        self._next_start, trouble = next_start, f"the stream at {self._name} {why}"
        if next_start:
            return DeviceAwayError(trouble)
        if self._is_input:
            return DeviceEndedError(f"{self._name} {why}", has_failed=why != "has ended")
        if self._channel and self._channel.is_pipe:
            return DeviceAwayError(f"{trouble}; waiting for the next")
        self._close()
        return DeviceError(f"{trouble}; opening it again")

    def _close(self) -> None:
        if self._channel:
            os.close(self._channel.descriptor)
        self._channel = None
