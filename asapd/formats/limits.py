"""How far compressed data may grow, so that a small file cannot cost gigabytes."""

from asapd.formats.file import RecordingFile

_FREE_BYTES = 256 << 20
RATIO = 50  # real events shrink by 20 times at most


class Allowance:
    """Follows one stream. Any stretch may unpack to `free` bytes, plus 50 times its packed size."""

    def __init__(self, file: RecordingFile, what: str = "it", free: int = _FREE_BYTES) -> None:
        self._file, self._what, self._free = file, what, free
        self._left = free

    def room(self, packed: int) -> int:
        return self._left + RATIO * packed

    def spend(self, packed: int, unpacked: int) -> None:
        self._left = min(self.room(packed) - unpacked, self._free)
        if self._left < 0:
            raise self._file.past_limit(
                f"{self._what} unpacks to more than {self._free >> 20} MB plus {RATIO} times "
                "its stored size"
            )
