"""What a process holds, and what the machine holds for daemons."""

import os
import re
from pathlib import Path
from typing import NamedTuple


class Holdings(NamedTuple):
    descriptors: int
    ring_mappings: int  # of rings and feedback slots
    threads: int


def holdings_of(pid: int) -> Holdings:
    process = Path(f"/proc/{pid}")
    return Holdings(
        len(os.listdir(process / "fd")),
        len(re.findall(r"/dev/shm/(?!sem\.)|/memfd:", (process / "maps").read_text())),
        len(os.listdir(process / "task")),
    )


def private_kib(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0])


def named_rings() -> set[Path]:
    return set(Path("/dev/shm").glob("asapd-*"))
