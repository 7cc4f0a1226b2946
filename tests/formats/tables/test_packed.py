"""Text in gzip, bzip2, xz and zip."""

import gzip
import zipfile

import pytest

from support.recordings import assert_same_events, random_events, read_whole, refusal, warnings_in

EVENTS = random_events(50_000)
TEXT = "".join(f"{x} {y} {p} {t}\n" for t, x, y, p in EVENTS.tolist())


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as written:
        for name, text in members.items():
            written.writestr(name, text)
    return path


@pytest.mark.parametrize(
    ("module", "encoding"), [("gzip", "utf-16"), ("bz2", "utf-8"), ("lzma", "utf-8-sig")]
)
def test_compressed_text(tmp_path, caplog, module, encoding):
    data = pytest.importorskip(module).compress(TEXT[: TEXT.index("\n", 9000)].encode(encoding))
    (tmp_path / "a").write_bytes(data)
    assert_same_events(read_whole(tmp_path / "a").events, EVENTS[: TEXT.count("\n", 0, 9000) + 1])
    assert not warnings_in(caplog)


def test_a_cut_gzip_gives_its_whole_lines(tmp_path, caplog):
    data = gzip.compress(TEXT.encode(), 1)
    (tmp_path / "a").write_bytes(data[: len(data) * 9 // 10])
    found = read_whole(tmp_path / "a").events
    assert 0.85 * len(EVENTS) < len(found) < len(EVENTS)
    assert_same_events(found, EVENTS[: len(found)])
    assert "cut short" in warnings_in(caplog)[0]


def test_the_events_are_found_in_a_data_sets_archive(tmp_path):
    others = dict.fromkeys(("a/calib.txt", "a/imu.txt", "a/0.png", "__MACOSX/a/._events.txt"), "1")
    whole = read_whole(archive(tmp_path / "a", {**others, "a/events.txt": TEXT}))
    assert_same_events(whole.events, EVENTS)
    assert whole.chunks[-1].progress == 1


def test_two_tables_in_an_archive_need_a_choice(tmp_path):
    path = archive(tmp_path / "a", {"README.txt": "", "l.csv": "", "r.csv": "t,x,y,p\n5,3,2,1\n"})
    assert "(l.csv, r.csv); pick one with --select" in refusal(path)
    assert read_whole(path, select="r.csv").events.tolist() == [(5, 3, 2, 1)]


def test_archives_with_no_text_say_why(tmp_path):
    assert "CSV" in refusal(archive(tmp_path / "a", {"[Content_Types].xml": ""}))
    assert "unpack it" in refusal(archive(tmp_path / "a", {"flight.aedat4": "#!AER-DAT4.0"}))
