"""A device whose driver drops data without saying how much."""

from abc import abstractmethod

from asapd.base.chunk import Chunk
from asapd.sources.live.device import Device


class LossyDevice(Device):
    """Pauses at a loss, so that clients see the gap between the events that it separates."""

    _after_loss: Chunk | None = None

    def read(self) -> Chunk | None:
        if self._after_loss is None:
            return self._read()
        chunk, self._after_loss = self._after_loss, None
        self.overflows += 1
        return chunk

    @abstractmethod
    def _read(self) -> Chunk | None:
        """As `read`. What follows a loss is not returned, but given to `_hold_after_loss`."""

    def _hold_after_loss(self, chunk: Chunk) -> None:
        self._after_loss = chunk
