"""Small bags that stand for far more than any recorder writes."""

import bz2
import sqlite3
import struct
from contextlib import closing

import lz4.frame
import pytest
import zstandard

from asapd.formats.bags import containers
from asapd.formats.bags.definitions import is_readable
from formats.bags.test_ros_bag import EVENTS, Bag
from support.recordings import read_whole, refusal

PACK = {"bz2": bz2.compress, "lz4": lz4.frame.compress, "zstd": zstandard.compress}


def sized(data, length="<I"):
    return struct.pack(length, len(data)) + data


def ros1_record(data, **fields):
    return sized(
        b"".join(sized(f"{name}={value}".encode()) for name, value in fields.items())
    ) + sized(data)


def ros1(method, plain):
    header = ros1_record(b"", op="\3", index_pos="\0", conn_count="\0")
    return (
        b"#ROSBAG V2.0\n" + header + ros1_record(PACK[method](plain), op="\5", compression=method)
    )


def mcap_record(opcode, data):
    return bytes([opcode]) + sized(data, "<Q")


def mcap(method, plain):
    chunk = struct.pack("<16xQI", len(plain), 0) + sized(method.encode())
    return b"\x89MCAP0\r\n" + mcap_record(6, chunk + sized(PACK[method](plain), "<Q"))


def schema(key, definition=b""):
    return mcap_record(3, struct.pack("<H", key) + sized(b"a/B") + sized(b"") + sized(definition))


def channels(count):
    names = (struct.pack("<HH", n, 1) + sized(b"/%d" % n) + sized(b"cdr") for n in range(count))
    return schema(1) + b"".join(mcap_record(4, name) for name in names)


@pytest.fixture
def low_limits(monkeypatch):
    """So that the tests need not pack hundreds of megabytes."""
    monkeypatch.setattr(containers, "_LARGEST_UNPACKED", 1 << 20)
    monkeypatch.setattr(containers, "_MOST_DESCRIPTION", 1 << 19)
    monkeypatch.setattr(containers, "_MOST_RECORDS_IN_A_CHUNK", 20_000)


@pytest.mark.parametrize(
    ("make", "method", "plain", "cause"),
    [
        (ros1, "bz2", bytes(2**20 + 1), "unpacks to over"),
        (ros1, "lz4", bytes(2**20 + 1), "unpacks to over"),
        (mcap, "lz4", bytes(2**20 + 1), "unpacks to over"),
        (mcap, "zstd", bytes(2**20 + 1), "unpacks to over"),
        (ros1, "lz4", ros1_record(b"", op="\2") * 20_001, "records"),
        (mcap, "zstd", mcap_record(5, b"") * 20_001, "records"),
        (mcap, "zstd", schema(1, bytes(2**18)) + schema(2, bytes(2**18)), "describes its topics"),
        (mcap, "zstd", channels(10_001), "over 10,000 topics"),
        (mcap, "zstd", channels(501), "over 500 topics of unknown types"),
    ],
    ids=lambda value: f"{value!r:.12}",
)
def test_a_chunk_past_a_limit_is_refused(tmp_path, low_limits, make, method, plain, cause):
    (tmp_path / "bag").write_bytes(make(method, plain))
    assert cause in refusal(tmp_path / "bag")


def test_a_compressed_message_has_the_same_limit(tmp_path, low_limits):
    bag = Bag("sqlite3+MESSAGE").add_packet("evt3", bytes(2**20))
    assert "unpacks to over" in refusal(bag.write(tmp_path / "bag"))


@pytest.mark.parametrize("before", [0, 1])
def test_a_message_of_too_many_events_is_refused(tmp_path, before):
    start = struct.pack("<3H", 0x8001, 0x6005, 0x0003)
    rows = struct.pack("<21H", 0x3800, *[0x4FFF] * 20) * 67_000
    bag = Bag("mcap+STORAGE")
    for payload in [start] * before + [start + rows]:
        bag.add_packet("evt3", payload)
    assert "over 16,000,000 events" in refusal(bag.write(tmp_path / "bag"))


def test_a_definition_that_nests_into_billions_of_fields_is_as_good_as_none():
    def nested(width):
        levels = ["".join(f"T{level + 1} f{n}\n" for n in range(width)) for level in range(7)]
        return "".join(f"{body}===\nMSG: T{n + 1}\n" for n, body in enumerate(levels)) + "int8 x"

    assert is_readable(nested(2))
    assert not is_readable(nested(50))


def test_a_database_that_computes_its_rows_is_refused(tmp_path):
    path = Bag("sqlite3").add_events(EVENTS).write(tmp_path / "bag")
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE VIEW summary AS SELECT count(*) FROM messages")
        assert len(read_whole(path).events) == len(EVENTS)
        database.executescript(
            "DROP TABLE topics; CREATE VIEW Topics(id, name, type) AS "
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i, i, i FROM n"
        )
    assert "computed, not stored" in refusal(path)
