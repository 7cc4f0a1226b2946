"""Messages from a helper process to a loop that must never wait: any value, and some events."""

import contextlib
import fcntl
import os
import pickle
import select
import struct
import sys
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.base.children import start_child, stop_child
from asapd.base.chunk import NO_EVENTS
from asapd.base.errors import UserError
from asapd.base.memory import keep_freed_memory

Message = tuple[Any, Records]

_SIZES = struct.Struct("<QQ")  # of a message's pickled part, and of its raw events
_PIPE_BYTES = 2**20
_SET_PIPE_SIZE = getattr(fcntl, "F_SETPIPE_SZ", 1031)  # some builds of Python lack the name


class ParentPipe:
    """The helper's end. It takes over standard output, so that what a library prints stays out."""

    def __init__(self) -> None:
        self._file = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        sys.stdout = sys.stderr

    def send(self, value: object, events: Records = NO_EVENTS) -> None:
        pickled = pickle.dumps(value)
        self._file.write(_SIZES.pack(len(pickled), events.nbytes) + pickled)
        self._file.write(events.view(np.uint8).data)
        self._file.flush()


class ChildPipe:
    def __init__(
        self,
        name: str,
        function: Callable[..., None],
        *arguments: object,
        ends_itself: bool = False,
    ) -> None:
        """Calls `function` with a ParentPipe and the arguments. `name` is for its death."""
        self._name = name
        self._child = start_child(_run, function, *arguments, ends_itself=ends_itself)
        assert self._child.stdout
        self.descriptor = self._child.stdout.fileno()
        os.set_blocking(self.descriptor, False)
        with contextlib.suppress(OSError):
            fcntl.fcntl(self.descriptor, _SET_PIPE_SIZE, _PIPE_BYTES)
        self._messages = self._read_messages()

    def take(self) -> Message | None:
        """None if no whole message is there. Raises the helper's UserError, or one if it died."""
        return next(self._messages)

    def wait(self) -> Message:
        readable = select.poll()
        readable.register(self.descriptor, select.POLLIN)
        while (message := self.take()) is None:
            readable.poll()
        return message

    def close(self) -> None:
        stop_child(self._child)

    def _read_messages(self) -> Iterator[Message | None]:
        """Gives None whenever the pipe is empty, and goes on from there."""
        sizes = bytearray(_SIZES.size)
        while True:
            yield from self._fill(memoryview(sizes))
            pickled_size, raw_size = _SIZES.unpack(sizes)
            pickled, raw = bytearray(pickled_size), np.empty(raw_size, np.uint8)
            yield from self._fill(memoryview(pickled))
            yield from self._fill(raw.data)
            value = pickle.loads(pickled)
            if isinstance(value, UserError):
                raise value
            yield value, raw.view(EVENT_DTYPE)

    def _fill(self, space: memoryview) -> Generator[None, None, None]:
        while len(space):
            try:
                count = os.readv(self.descriptor, [space])
            except BlockingIOError:
                yield None
                continue
            if count == 0:
                self._child.kill()  # its last threads must not keep the loop waiting
                raise UserError(f"{self._name} died with status {self._child.wait()}")
            space = space[count:]


def _run(function: Callable[..., None], *arguments: object) -> None:
    keep_freed_memory(2**23)
    pipe = ParentPipe()
    try:
        function(pipe, *arguments)
    except UserError as error:
        pipe.send(UserError(str(error)))
