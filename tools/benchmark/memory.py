"""The daemon's resident memory without its rings, from the first minute to the last."""

import time
from pathlib import Path

import dv_processing as dv
import psutil

from asap_client import Asap
from asapd.sources.synthetic.scene import RESOLUTION
from tools.results import Result

from .stage import RECEIVING_CORE, Stage, read_lightly, real_recording, result_of

_SECONDS = 600


def _repeated(original: Path, copy: Path, times: int) -> Path:
    config = dv.io.MonoCameraWriter.EventOnlyConfig("DAVIS346", RESOLUTION)
    writer, offset = dv.io.MonoCameraWriter(str(copy), config), 0
    for _ in range(times):
        reader = dv.io.MonoCameraRecording(str(original))
        first, last = reader.getTimeRange()
        while (events := reader.getNextEventBatch()) is not None:
            moved = dv.EventStore()
            for t, x, y, p in events.numpy().tolist():
                moved.push_back(t + offset, x, y, bool(p))
            writer.writeEvents(moved)
        offset += last - first + 1
    return copy


def _megabytes(pid: int) -> tuple[float, float]:
    """Resident in the daemon, without the rings, and what its decoder has to itself."""
    daemon = psutil.Process(pid)
    own = sum(each.rss for each in daemon.memory_maps() if "/dev/shm/" not in each.path)
    return own / 1e6, sum(child.memory_full_info().uss for child in daemon.children()) / 1e6


def memory(scale: float) -> Result:
    with Stage() as outer:
        longer = _repeated(real_recording(), outer.folder / "long.aedat4", 10 if scale == 1 else 1)
        sources = {
            "Synthetic, 800k events/s": "synthetic:rate=8e5",
            "Synthetic, 8M events/s": "synthetic:rate=8e6",
            "The recording, looped": real_recording(),
            "One ten times as long, looped": longer,
        }
        pids = []
        for source in sources.values():
            stage = outer.enter_context(Stage())
            pids.append(stage.daemon(source, "--loop").pid)
            result_of(stage.call(RECEIVING_CORE, read_lightly, stage.socket, Asap(size_min=1000)))
        time.sleep(0.1 * _SECONDS * scale**2)
        early = [_megabytes(pid) for pid in pids]
        time.sleep(0.9 * _SECONDS * scale**2)
        late = [_megabytes(pid) for pid in pids]
    rows = [["MB", "After 1 minute", "After 10", "Its decoder adds"]]
    for name, before, (own, decoder) in zip(sources, early, late, strict=True):
        figures = (f"{value:.1f}" if value else "" for value in (before[0], own, decoder))
        rows.append([name, *figures])
    return Result([rows])
