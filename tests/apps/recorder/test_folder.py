import contextlib
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from asapd.apps.recorder.folder import Folder
from asapd.base.errors import UserError
from asapd.formats.aedat.aedat4_writer import record_packets
from support.parts import CAMERA, write_parts
from support.recordings import (
    assert_same_events,
    gaps_in,
    random_events,
    read_whole,
    write_aedat4,
)

MIB = 2**20
EVENTS = random_events(400_000)  # 3 MB


def size_of(folder):
    return sum(path.stat().st_size for path in folder.glob("part-*"))


def test_it_never_holds_more_than_it_may_keep_even_if_one_part_would(tmp_path):
    sizes = []
    with contextlib.closing(Folder(tmp_path, 1000, MIB, 0)) as folder:
        folder.begin(CAMERA)
        for packet in record_packets("events", EVENTS):
            folder.write(packet)
            sizes.append(size_of(tmp_path))
    assert max(sizes) <= MIB
    assert min(sizes[len(sizes) // 2 :]) > 0.6 * MIB
    whole = read_whole(tmp_path)
    assert_same_events(whole.events, EVENTS[-len(whole.events) :])
    assert not gaps_in(whole.chunks)


def test_it_deletes_its_earlier_runs_and_nothing_that_it_did_not_write(tmp_path):
    folder, elsewhere = tmp_path / "flight", write_parts(tmp_path / "other", np.split(EVENTS, 8))
    write_parts(folder, [EVENTS[:100]] * 2)
    ours = sorted(folder.iterdir())
    shutil.copy(ours[0], folder / "part-000000.aedat4")
    shutil.copy(ours[0], folder / "saved.aedat4")
    write_aedat4(folder / "part-000003.aedat4", EVENTS[:100])
    (folder / "part-000004.aedat4").write_text("notes")
    (folder / "part-000005.aedat4").symlink_to(elsewhere / "part-000005.aedat4")
    (folder / "part-000006.aedat4").mkdir()
    others = {*folder.iterdir()} - {*ours}
    write_parts(folder, [EVENTS], keep=MIB)
    assert others < {*folder.iterdir()}
    assert not any(path.exists() for path in ours)


def test_a_file_that_has_taken_a_part_s_place_is_not_deleted(tmp_path):
    write_parts(tmp_path, [EVENTS[:100]])
    with contextlib.closing(Folder(tmp_path, 1, MIB, 0)) as folder:
        (tmp_path / "part-000001.aedat4").write_text("notes")
        folder.begin(CAMERA)
        for packet in record_packets("events", EVENTS):
            folder.write(packet)
    assert (tmp_path / "part-000001.aedat4").read_text() == "notes"
    assert not (tmp_path / "part-000002.aedat4").exists()


def test_a_disk_that_others_have_filled_to_its_floor_does_not_erase_the_recording(tmp_path):
    before = size_of(write_parts(tmp_path, np.split(EVENTS, 20)))
    with contextlib.closing(Folder(tmp_path, 1, 100 * MIB, 2**60)) as folder:
        folder.begin(CAMERA)
        for packet in record_packets("events", EVENTS):
            folder.write(packet)
    assert before / 8 < size_of(tmp_path) < before / 3


def boundaries(tmp_path, starts, gaps=()):
    with contextlib.closing(Folder(tmp_path, 0.05, None, 0)) as folder:
        packages = [
            SimpleNamespace(start=t * 1000, end=(t + 10) * 1000, after_gap=t in gaps, dropped=0)
            for t in starts
        ]
        return [each.start // 1000 for each in packages if folder.is_boundary(each)]


def test_a_part_ends_at_its_length_at_a_gap_and_at_a_reset_of_the_clock(tmp_path):
    assert boundaries(tmp_path, range(0, 120, 10)) == [50, 100]
    assert boundaries(tmp_path, range(0, 120, 10), gaps=[0, 20]) == [20, 70]
    assert boundaries(tmp_path, [900, 910, 0, 10, 20, 30, 40, 50]) == [0, 50]


def test_endless_gaps_do_not_make_a_part_each(tmp_path):
    assert len(boundaries(tmp_path, [0] * 100, gaps=[0])) == 16


def test_two_recorders_cannot_share_a_folder(tmp_path):
    with (
        contextlib.closing(Folder(tmp_path, 1, None, 0)),
        pytest.raises(UserError, match="by another process"),
    ):
        Folder(tmp_path, 1, None, 0)
    assert not os.listdir(tmp_path)
