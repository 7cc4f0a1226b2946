"""What `Stream.fileno()` gives."""

import os
import select

from ._native import open_timer


class Watch:
    """An epoll descriptor that stands for whatever the stream waits on at the moment.

    A doorbell's own descriptor would not do: a caller's epoll forgets it at a reconnect.
    """

    def __init__(self) -> None:
        self._epoll = select.epoll()
        self._watched: int | None = None

    def fileno(self) -> int:
        return self._epoll.fileno()

    def follow(self, descriptor: int) -> None:
        self._replace(os.dup(descriptor))

    def wake_after(self, seconds: float) -> None:
        self._replace(open_timer(max(seconds, 1e-9)))

    async def readable(self) -> None:
        import asyncio

        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self.fileno(), ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(self.fileno())

    def _replace(self, descriptor: int) -> None:
        if self._watched is not None:
            self._epoll.unregister(self._watched)
            os.close(self._watched)
        self._watched = descriptor
        self._epoll.register(descriptor, select.EPOLLIN)

    def close(self) -> None:
        # Nothing is unregistered: after a fork, the parent shares the epoll.
        self._epoll.close()
        if self._watched is not None:
            os.close(self._watched)
            self._watched = None
