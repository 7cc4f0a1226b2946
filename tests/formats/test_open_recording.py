import argparse
import itertools
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from asap_client import Frame
from asapd.apps.recorder.output import Output
from asapd.base.chunk import Chunk
from asapd.formats import ReadOptions, add_read_arguments, open_recording, read_options
from asapd.formats.aedat.aedat4_writer import Camera, record_packets
from asapd.formats.merge import merge, reorder
from support.recordings import (
    SIZE,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    write_aedat4,
)

EVENTS = random_events()


@pytest.fixture
def recording(tmp_path):
    return write_aedat4(tmp_path / "a.aedat4", EVENTS)


def test_the_content_decides_the_format_not_the_name(recording):
    assert_same_events(read_whole(recording.rename(recording.with_suffix(".csv"))).events, EVENTS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not an event recording"),
        (b"Dear all,\nsee you at 10.\n", "not an event recording"),
        (bytes(9000), "not an event recording"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"SQLite format 3\0" + bytes(200), "not a readable ROS 2 bag"),
    ],
    ids=lambda value: value[:12],
)
def test_foreign_files_are_refused(tmp_path, content, cause):
    path = tmp_path / "a.aedat4"
    path.write_bytes(content)
    assert cause in refusal(path)


def test_paths_that_are_not_files_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "no such file" in refusal(tmp_path / "missing")
    assert "folder" in refusal(tmp_path)
    assert "not a regular file" in refusal(tmp_path / "pipe")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "asapd.formats.tables.hdf5", raising=False)
    monkeypatch.setitem(sys.modules, "h5py", None)
    path = tmp_path / "a"
    path.write_bytes(b"\x89HDF\r\n\x1a\n")
    assert "pip install 'h5py>=3.5' 'hdf5plugin>=4'" in refusal(path)


def test_aedat4_imports_no_heavy_library(recording):
    program = (
        "import pathlib, sys; from asapd.formats import open_recording\n"
        "list(open_recording(pathlib.Path(sys.argv[1])).read()); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program, recording], text=True).split()
    assert "lz4" in loaded
    assert not {"dv_processing", "faery", "h5py", "sqlite3"} & set(loaded)


def test_flags_that_cannot_apply_are_refused(recording):
    assert "--time-unit" in refusal(recording, time_unit="s")
    assert "larger --resolution" in refusal(recording, resolution=(100, 100))


def parse(*arguments):
    parser = argparse.ArgumentParser()
    add_read_arguments(parser)
    return read_options(parser.parse_args(arguments))


def test_flags_become_plain_options():
    options = parse("--select=a", "--columns=_,X,y,p,t", "--time-unit=ms", "--resolution=64x48")
    assert pickle.loads(pickle.dumps(options)) == ReadOptions("a", tuple("_xypt"), "ms", (64, 48))
    assert parse() == ReadOptions()


@pytest.mark.parametrize("flag", ["--columns=t,x,x,p", "--resolution=0x5", "--resolution=640"])
def test_malformed_flags_show_an_example(flag, capsys):
    with pytest.raises(SystemExit):
        parse(flag)
    assert "such as" in capsys.readouterr().err


def endless_frames():
    return (Chunk(frames=(Frame(t, 0.0, np.zeros((1, 1), "u1")),)) for t in itertools.count())


def test_frames_do_not_pile_up_in_a_quiet_scene():
    quiet = EVENTS[:2].copy()
    quiet["t"] = (0, 10**12)
    for chunks in (reorder(endless_frames()), merge(iter([Chunk(quiet)]), [endless_frames()])):
        assert [len(chunk.frames) for chunk in itertools.islice(chunks, 20)] == [1] * 20


def test_events_do_not_wait_for_an_empty_stream_to_be_searched_to_its_end():
    searched = (Chunk(progress=step / 100) for step in range(100))
    assert len(next(merge(iter([Chunk(EVENTS)]), [searched], lookahead=0.1)).events) == len(EVENTS)
    assert next(searched).progress < 0.2


def test_progress_stays_within_one_for_a_file_that_grows_as_it_is_read(tmp_path, monkeypatch):
    output, fstat = Output(tmp_path / "a.aedat4", overwrite=False), os.fstat
    output.begin(Camera("c", SIZE, ("events",)))
    parts = iter(np.split(random_events(5000), 50))

    def grow():
        output.write(*record_packets("events", next(parts)))

    grow()
    recording = open_recording(output.path)
    with monkeypatch.context() as patch:  # it grows after each look at its size
        patch.setattr(os, "fstat", lambda descriptor: (fstat(descriptor), grow())[0])
        progress = [chunk.progress for chunk in recording.read()]
    output.close()
    assert max(progress) == 1
