"""Files with no header, which --format names, and files that are no recording at all."""

import gzip

import numpy as np
import pytest

from asapd.formats.kinds import ALIASES, FORMAT_NAMED
from asapd.formats.options import format_name
from support.recordings import assert_same_events, random_events, read_whole, refusal, write_aedat4

EVENTS = random_events(size=(34, 34), start=7_000_000)


def nmnist(events):
    rows = events.tolist()
    return b"".join(bytes((x, y)) + (p << 23 | t).to_bytes(3, "big") for t, x, y, p in rows)


@pytest.fixture
def write(tmp_path):
    def write(data):
        (tmp_path / "a").write_bytes(data)
        return tmp_path / "a"

    return write


def test_nmnist_is_read_once_it_is_named(write):
    path = write(nmnist(EVENTS))
    assert "--format" in refusal(path)
    whole = read_whole(path, format="nmnist")
    assert whole.recording.resolution == (34, 34)
    assert_same_events(whole.events, EVENTS)


def test_an_overflow_record_of_nmnist_delays_what_follows(write):
    path = write(bytes((1, 2, 0x80, 0, 5, 0, 240, 0, 0, 0, 3, 4, 0, 0, 1)))
    assert read_whole(path, format="nmnist").events.tolist() == [(5, 1, 2, 1), (8193, 3, 4, 0)]


@pytest.mark.parametrize("name", ["nmnist", "aedat1", "aedat2"])
def test_other_bytes_are_not_taken_for_the_format_named(write, name):
    assert "check --format" in refusal(write(np.random.default_rng(0).bytes(9000)), format=name)


def test_a_header_outranks_the_flag(tmp_path, write):
    path = write_aedat4(tmp_path / "a.aedat4", EVENTS)
    assert "says aedat4, not nmnist" in refusal(path, format="nmnist")
    assert_same_events(read_whole(path, format="aedat4").events, EVENTS)
    assert "does not begin as hdf5" in refusal(write(nmnist(EVENTS)), format="hdf5")


def test_a_format_may_be_spelled_as_people_write_it():
    spellings = ["N-MNIST", "EVT2.1", "AEDAT 3.1", "csv", "MATLAB"]
    assert list(map(format_name, spellings)) == ["nmnist", "evt21", "aedat3", "text", "mat"]
    assert set(ALIASES.values()) <= set(FORMAT_NAMED)


NO_RECORDINGS = {
    "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 123\n",
    "git-annex pointer": b"/annex/objects/SHA256E-s12--ab.bag\n",
    "web page": b"\n<!DOCTYPE html>\n<html>1 2 3 4",
    "YARP log": b"0 1581432233.5 AE (2216 1076925 2219 1061044)\n1 1581432233.6 AE (2301 87)\n",
    "is a YARP": b'7 12.5 12.6 AE "\\x01abc"\n',
    "archive": b"events.txt".ljust(257, b"\0") + b"ustar\x0000",
    "pickle": b"\x80\x04\x95\x10\0\0\0\0\0\0\0",
    "only text is read so": gzip.compress(b"#!AER-DAT2.0\r\n"),
}


@pytest.mark.parametrize("cause", NO_RECORDINGS)
def test_what_cannot_be_read_is_called_by_its_name(write, cause):
    assert cause in refusal(write(NO_RECORDINGS[cause]))
