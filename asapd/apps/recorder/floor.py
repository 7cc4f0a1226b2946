"""The free space that a recorder leaves on its disk."""

import math
import os

from asapd.base.errors import UserError

_USUAL = 2**30
_USUAL_SHARE = 0.05  # of a small disk


class FloorError(UserError):
    """The disk has no more room above its floor of free space."""


class Floor:
    def __init__(self, descriptor: int, min_free: int | None) -> None:
        """`descriptor` is of anything on the disk, and `min_free` is in bytes."""
        self._descriptor = descriptor
        disk = os.fstatvfs(descriptor)
        usual = min(_USUAL, _USUAL_SHARE * disk.f_blocks * disk.f_frsize)
        self._bytes = usual if min_free is None else min_free

    def room(self) -> float:
        """The bytes above it. Ask for every packet, since others write to the disk too."""
        disk = os.fstatvfs(self._descriptor)
        if not disk.f_blocks:  # some file systems in user space give no figures
            return math.inf
        return (disk.f_bavail - 2) * disk.f_frsize - self._bytes  # a file takes whole blocks

    def check(self, size: int) -> None:
        if self._bytes and self.room() < size:
            mebibytes = round(self._bytes / 2**20, 2)
            raise FloorError(
                f"its disk is down to the {mebibytes:,.12g} MiB that must stay free; "
                "make room, or lower --min-free"
            )
