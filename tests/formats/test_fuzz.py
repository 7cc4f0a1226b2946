"""Whatever its bytes, a file is read within the rules or refused in one line, in bounded memory.

ASAP_FUZZ_CASES and ASAP_FUZZ_SEED make a longer or a different run.
"""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import dv_processing as dv
import numpy as np
import pytest
import scipy.io

from formats import test_event_stream as event_stream
from formats.aedat import test_aedat2 as aedat2
from formats.aedat import test_aedat3 as aedat3
from formats.bags.test_ros_bag import Bag
from support import fuzzing
from support.recordings import SIZE, event_store, random_events

CASES = int(os.environ.get("ASAP_FUZZ_CASES", 80))
SEED = os.environ.get("ASAP_FUZZ_SEED", "0")
EVENTS = random_events(120)
COLUMNS = np.stack([EVENTS[name] for name in "txyp"], axis=1)
ROWS = EVENTS.tolist()


def read_capped(files, cases=0):
    result = subprocess.run(
        [sys.executable, "-m", "support.fuzzing", str(cases), SEED, *files],
        env={**os.environ, "PYTHONPATH": str(Path(fuzzing.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, (result.stdout[-500:], result.stderr)
    return [json.loads(line) for line in result.stdout.splitlines()]


def write_all(folder, contents):
    for name, data in contents.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in contents]


def saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def davis_aedat4(path, compression):
    config = dv.io.MonoCameraWriter.DAVISConfig("c", SIZE, getattr(dv.CompressionType, compression))
    writer = dv.io.MonoCameraWriter(str(path), config)
    writer.writeEvents(event_store(EVENTS[:20]))
    writer.writeFrame(dv.Frame(ROWS[0][0], np.ones((4, 4), "u1")))
    for t, *_ in ROWS[:9]:
        writer.writeImu(dv.IMU(t, 30, 0, -1, 2, 180, 0, -90, 0, 0, 0))
        writer.writeTrigger(dv.Trigger(t, dv.TriggerType.EXTERNAL_SIGNAL_PULSE))
    del writer
    return path.read_bytes()


def inivation_samples(folder):
    imu = [(1 << 31 | word << 28 | 3 << 10, 5) for word in range(7)]
    records = aedat2.davis_records(EVENTS, SIZE) + imu
    frame = struct.pack("<I8i", 3, 90, 900, 100, 600, 3, 2, 0, 0) + bytes(range(1, 13))
    others = aedat3.packet(2, [frame]) + aedat3.packet(0, [struct.pack("<Ii", 5, 70)])
    others += aedat3.packet(3, [struct.pack("<Ii7f", 1, 50, *range(7))])
    header = "# AEChip: DAVIS346\r\n" + aedat2.RANGES
    return {
        "aedat2": aedat2.write(folder / "a", header, records).read_bytes(),
        "aedat2-unnamed": aedat2.write(folder / "a", "", records).read_bytes(),
        "aedat3": aedat3.write(folder / "a", others + aedat3.polarity(EVENTS)).read_bytes(),
        **{
            f"aedat4-{way}": davis_aedat4(folder / "a.aedat4", way)
            for way in ("NONE", "LZ4", "ZSTD")
        },
        "es": event_stream.encode(random_events(120, start=0)),
    }


EVT3_WORDS = np.array(
    [
        (0x8001, 0x6000 | n, y, 0x2000 | x, 0x3010, 0x4005, 0xA001)
        for n, (_, x, y, _) in enumerate(ROWS)
    ],
    "<u2",
).tobytes()


def prophesee_samples(_):
    evt2 = [word for t, x, y, p in ROWS for word in (8 << 28 | t >> 6, p << 28 | x << 11 | y)]
    evt21 = [(int(word < 8 << 28), word) for word in evt2]
    dat = [(t, p << 28 | y << 14 | x) for t, x, y, p in ROWS]
    size = b";height=260;width=346\n% end\n"
    return {
        "evt2": b"% evt 2.0\n% geometry 346x260\n" + np.array(evt2, "<u4").tobytes(),
        "evt21": b"% format EVT21" + size + np.array(evt21, "<u4").tobytes(),
        "evt3": b"% format EVT3" + size + EVT3_WORDS,
        "dat": b"% Version 2\n% Width 346\n% Height 260\n\x0c\x08" + np.array(dat, "<u4").tobytes(),
    }


def bag_samples(folder):
    bags = {}
    for kind in ("ros1", "ros1+BZ2", "ros1+LZ4", "mcap", "mcap+STORAGE", "sqlite3+MESSAGE"):
        bags[kind] = Bag(kind).add_events(EVENTS[:20]).add_imu("/dvs/imu", 1)
        pixels = np.arange(12, dtype="u1")
        bags[kind].add("/dvs/image_raw", "sensor_msgs/Image", 1, 2, 2, "rgb8", 0, 6, pixels)
    compressed = np.array([0x0001, 0x1002, 0x2009, 0x3804, 0x4010, 0x5081] * 20, "<u2").tobytes()
    plain = b"".join(struct.pack("<Ii", x << 17 | y << 2 | 1, t) for t, x, y, _ in ROWS)
    for encoding, payload in (
        ("evt3", EVT3_WORDS),
        ("libcaer", plain),
        ("libcaer_cmp", compressed),
    ):
        bags[encoding] = Bag("mcap").add_packet(encoding, payload[:240], 1000)
    bags["mono"] = Bag("mcap").add_mono(EVENTS[:30])
    return {f"bag-{name}": bag.write(folder / name).read_bytes() for name, bag in bags.items()}


def table_samples(_):
    lines = "".join(f"{t / 1e6:.6f} {x} {y} {p}\n" for t, x, y, p in ROWS)
    cells = "".join(f'{n};"{x}";{y};{p};{t}\r\n' for n, (t, x, y, p) in enumerate(ROWS))
    arrays = {name: EVENTS[name] for name in "txyp"}
    return {
        "text": f"346 260\n{lines}".encode(),
        "csv": f"# width: 346 height: 260\r\n;x;y;p;time (us)\r\n{cells}".encode(),
        "utf16": f"t x y p\n{lines}".encode("utf-16"),
        "gzip": gzip.compress(lines.encode()),
        "mat": saved(scipy.io.savemat, {"TD": arrays}, do_compression=True),
        "npy-records": saved(np.save, EVENTS),
        "npy-rows": saved(np.save, COLUMNS.astype(float)),
        "npy-columns": saved(np.save, np.asfortranarray(COLUMNS)),
        "npz": saved(np.savez, width=346, height=260, **arrays),
        "npz-compressed": saved(np.savez_compressed, events=COLUMNS),
    }


@pytest.mark.parametrize(
    "samples", [inivation_samples, prophesee_samples, bag_samples, table_samples]
)
def test_mutated_files_are_read_or_refused(tmp_path, samples):
    (scratch := tmp_path / "scratch").mkdir()
    files = write_all(tmp_path, samples(scratch))
    outcomes = read_capped(files, CASES)
    failures = [f"{case}\n{detail}" for _, case, kind, detail in outcomes if kind == "failed"]
    assert not failures, "\n".join(failures[:5])
    for file in files:
        (kind, events), *mutants = (found[2:] for found in outcomes if found[0] == file.name)
        assert kind == "read", events
        assert events > 0
        assert {kind for kind, _ in mutants} == {"read", "refused"}, file.name
