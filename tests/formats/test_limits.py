"""Small files that would cost gigabytes or minutes are refused, and their large kin are read."""

import bz2
import gzip
import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import zstandard

from support.recordings import (
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    write_aedat4,
)

EVENTS = random_events()
COLUMNS = {name: EVENTS[name] for name in "txyp"}
TEXT = "".join(f"{t} {x} {y} {p}\n" for t, x, y, p in EVENTS.tolist()).encode()
MB = 1 << 20


def zipped(name, data, stated_size=None):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
        archive.filelist[0].file_size = stated_size or len(data)
    return packed.getvalue()


def npy(shape, descr="<i8"):
    fields = {"shape": shape, "descr": descr, "fortran_order": False}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), fields)
    return header.getvalue()


def element(type_, data):
    return struct.pack("<II", type_, len(data)) + data + bytes(-len(data) % 8)


def matrix(class_, shape, contents=b""):
    start = element(6, struct.pack("<II", class_, 0)) + element(5, struct.pack("<ii", *shape))
    return element(14, start + element(1, b"a") + contents)


def nested_cells(depth):
    return matrix(1, (1, 1), nested_cells(depth - 1)) if depth else element(14, b"")


def mat(variable):
    packed = zlib.compress(variable)
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    return header + struct.pack("<II", 15, len(packed)) + packed


FILES = {
    "gzipped newlines": (
        lambda: gzip.compress(TEXT) + gzip.compress(b"\n" * MB) * 1200,
        "no event",
    ),
    "gzipped comments": (lambda: gzip.compress(TEXT + b"#\n" * 3 * MB), "no event"),
    "a book": (lambda: TEXT + b"".join(b"# %d\n" % n for n in range(20_000)), "different lines"),
    "zeros in bzip2": (lambda: bz2.compress(TEXT * 2) + bz2.compress(bytes(MB)) * 999, "unpacks"),
    "zeros in a zip": (lambda: zipped("a.txt", TEXT * 2 + bytes(40 * MB)), "unpacks"),
    "a long cell": (lambda: TEXT * 2 + b'"' + b"1" * 200_000 + b"\n", "a line has more"),
    "an endless line": (lambda: gzip.compress(TEXT * 2 + b"1" * MB), "a line has more"),
    "wide text": (lambda: b"1 " * 999 + b"\n", "256 columns"),
    "a huge npz": (lambda: zipped("a.npy", npy((10**8, 4)), 32 * 10**8), "unpacks"),
    "huge records": (
        lambda: npy((9,), [*((name, "<i8") for name in "txyp"), ("a", "V999999999")]),
        "rows of more",
    ),
    "a RAW header": (lambda: b"% evt 3.0\n" * 30_000, "header is longer"),
    "an AEDAT 2 header": (lambda: b"#!AER-DAT2.0\r\n" + b"#\r\n" * MB, "header has more"),
    "an AEDAT4 header": (lambda: b"#!AER-DAT4.0\r\n\0\0\x50\0" + bytes(6 * MB), "header is longer"),
    "a huge variable": (lambda: mat(struct.pack("<II", 14, 2**31)), "unpacks"),
    "many cells": (lambda: mat(matrix(1, (10**9, 1))), "cells"),
    "missing text": (lambda: mat(matrix(4, (10**9, 2), element(4, b""))), "cells"),
    "many structs": (
        lambda: mat(matrix(2, (10**9, 1), element(5, b"\1\0\0\0") + element(1, b""))),
        "cells",
    ),
    "deep cells": (lambda: mat(nested_cells(99)), "nested"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit_is_refused(tmp_path, name):
    make, cause = FILES[name]
    (tmp_path / "a").write_bytes(make())
    assert cause in (message := refusal(tmp_path / "a"))
    assert "limit" in message


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("e", {"shape": (10**13, 4)}, "not in it"),
        ("e", {"shape": (4, 10**13), "chunks": (4, 999), "fillvalue": 1}, "not in it"),
        ("e", {"shape": (10**13, 4), "chunks": (999, 4), "compression": "gzip"}, "not in it"),
        ("e", {"shape": (10**8, 4), "chunks": (10**8, 4), "compression": "gzip"}, "chunks"),
        ("g/" * 40 + "e", {"shape": (9, 4)}, "nested"),
    ],
)
def test_hdf5_past_a_limit_is_refused(tmp_path, name, options, cause):
    with h5py.File(tmp_path / "a", "w") as root:
        root.create_dataset(name, dtype="i8", **options)
    assert cause in refusal(tmp_path / "a")


def test_hdf5_chunks_that_unpack_too_far_are_refused(tmp_path):
    chunk = zlib.compress(bytes(MB))
    with h5py.File(tmp_path / "a", "w") as root:
        table = root.create_dataset("e", (MB * 16, 4), "i8", chunks=(MB // 32, 4), compression=1)
        for start in range(0, len(table), MB // 32):
            table.id.write_direct_chunk((start, 0), chunk)
    assert "unpacks" in refusal(tmp_path / "a")


@pytest.mark.parametrize("packets", [(400,), (100,) * 9], ids=["one packet", "many"])
def test_aedat4_packets_that_unpack_too_far_are_refused(tmp_path, packets):
    path = write_aedat4(tmp_path / "a.aedat4", random_events(20_000), compression="ZSTD")
    data = path.read_bytes()
    packer = zstandard.ZstdCompressor(1).compressobj()
    body = b"".join(packer.compress(bytes(MB)) for _ in range(packets[0])) + packer.flush()
    packet = struct.pack("<ii", 0, len(body)) + body
    (header,) = struct.unpack_from("<I", data, 14)
    path.write_bytes(data[: 18 + header] + packet * len(packets))
    assert "unpacks" in refusal(path)


def test_the_empty_rows_of_a_whole_spreadsheet_are_read(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.replace(b" ", b",") + b",,,\n" * MB)
    assert_same_events(read_whole(tmp_path / "a").events, EVENTS)


def test_what_lies_beside_the_events_may_be_huge(tmp_path):
    with h5py.File(tmp_path / "a", "w") as root:
        root.update(COLUMNS)
        root.create_dataset("frames", (10**9, 480, 640), "u1")
    assert_same_events(read_whole(tmp_path / "a").events, EVENTS)
    others = {"mask": scipy.sparse.csc_matrix((10**9, 9)), "notes": {"by": "me", "none": ""}}
    scipy.io.savemat(tmp_path / "b.mat", COLUMNS | others, do_compression=True)
    assert_same_events(read_whole(tmp_path / "b.mat").events, EVENTS)
