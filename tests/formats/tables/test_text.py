import logging

import faery
import numpy as np
import pytest

from asapd.formats.tables import text
from support.recordings import assert_same_events, random_events, read_whole, refusal, warnings_in

EVENTS = random_events(300)


def lines(row, events=EVENTS):
    return "".join(
        row.format(
            i=i, t=t, x=x, y=y, p=p, s=t / 1e6, ms=t / 1e3, ns=t * 1000, sign=2 * p - 1, on=p > 0
        )
        + "\n"
        for i, (t, x, y, p) in enumerate(events.tolist())
    )


def write(tmp_path, content, encoding="utf-8"):
    path = tmp_path / "events"
    path.write_bytes(content.encode(encoding))
    return path


CLEAN = lines("{t},{x},{y},{p}")
FORMS = {
    "t x y p": lines("{s:.9f} {x} {y} {p}"),
    "x y p t": "%geometry:346,260\n" + lines("{x},{y},{p},{t}"),
    "x y t p": lines("{x}\t{y}\t{s}\t{sign:+}"),
    "padded, with height and width": "260 346\n" + lines("  {t:12} {x:4} {y:4} {p}"),
    "width and height": "346 260\n" + lines("{t} {x} {y} {p}"),
    "any order and case": "Polarity,Y,X,TimeStamp\n" + lines("{on},{y},{x},{t}"),
    "commented header": "# events\n# y x t p\n" + lines("{y} {x} {t} {p}"),
    "unit in the name": "time (ms) x y p\n" + lines("{ms} {x} {y} {p}"),
    "unit in its own row": "t,x,y,p\nns,px,px,-\n" + lines("{ns},{x},{y},{p}"),
    "German Excel": "t;x;y;p\n"
    + lines("{t};{x};{y};{on}").replace("True", "WAHR").replace("False", "FALSCH"),
    "five columns from pandas": "0,1,2,3,4\n" + lines("{t},{x},{y},{p},0.5"),
    "row of dashes": "t,x,y,p\n-,-,-,-\n" + CLEAN,
    "partly known names": "Zeit;y;x;Richtung\n" + lines("{t};{y};{x};{p}"),
    "decimal comma": lines("{s:.6f};{x};{y};{p}").replace(".", ","),
    "decimal comma and spaces": lines("{s:.6f} {x} {y} {p}").replace(".", ","),
    "quoted decimal comma": lines('"{s:.6f}","{x}","{y}","{p}"').replace(".", ","),
    "thousands": lines('"{t:,}",{x},{y},{p}'),
    "exponents": lines("{s:.18e} {x:.18e} {y:.18e} {p:.18e}"),
    "index": lines("{i},{t},{x},{y},{p}"),
    "pandas": ",t,x,y,p\n" + lines("{i},{t},{x},{y},{p}"),
    "pandas, unnamed": ",0,1,2,3\n" + lines("{i},{t},{x},{y},{p}"),
    "R": "t x y p\n" + lines("{i} {t} {x} {y} {on}").upper(),
    "index called row": "row,t,x,y,p\n" + lines("{i},{t},{x},{y},{p}"),
    "other columns": "label,t,x,y,p,\n" + lines("car,{t},{x},{y},{p},"),
    "title and blank rows": "Flight 3, x and y in pixels\n\n" + lines("{t},{x},{y},{p}\n,,,"),
    "title full of numbers": "Taken 2024 05 06 at 12 30\n" + lines("{t} {x} {y} {p}"),
    "comments": lines("{t} {x} {y} {p} # seen\n% note"),
    "tuples": lines("({t}, {x}, {y}, {on})"),
    "repeated header": "t,x,y,p\n" + CLEAN + "t,x,y,p\n",
    "v2e, with labels": "# Format is time (float s), x, y, polarity (0=off, 1=on), "
    + "signal/noise (1/0)\n"
    + lines("{s} {x} {y} {p} 1"),
    "v2e": "# Format is time (float s), x, y, polarity (0=off, 1=on) as specified at rpg\n"
    + lines("{s} {x} {y} {p}"),
    "remarks, label first": "t (us),x,y,label (0=off; 1=on),p (-1 off, +1 on)\n"
    + lines("{t},{x},{y},0,{sign}"),
    "names in brackets": "# events (y, x, t, p)\n" + lines("{y} {x} {t} {p}"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": lines("{x} {y} {p} {t}").rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it_reads_like_a_clean_file(tmp_path, caplog, form):
    whole = read_whole(write(tmp_path, FORMS[form]))
    assert_same_events(whole.events, EVENTS)
    assert whole.recording.resolution == (346, 260)
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_any_common_encoding(tmp_path, encoding):
    path = write(tmp_path, "Caméra\nt [µs],x,y,p\n" + CLEAN, encoding)
    assert_same_events(read_whole(path).events, EVENTS)


def test_lines_that_straddle_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 2000)
    assert_same_events(read_whole(write(tmp_path, FORMS["CRLF"])).events, EVENTS)


@pytest.mark.parametrize("digits", ["{t}", "{t}999", "{whole}.{part:06}", "{whole}.{part:06}499"])
def test_unix_times_keep_every_microsecond(tmp_path, digits):
    events = random_events(300, start=1_700_000_000_000_000)
    rows = (
        f"{digits.format(t=t, whole=t // 10**6, part=t % 10**6)} {x} {y} {p}\n"
        for t, x, y, p in events.tolist()
    )
    assert_same_events(read_whole(write(tmp_path, "".join(rows))).events, events)


def test_seconds_round_to_the_nearest_microsecond(tmp_path):
    path = write(tmp_path, "t x y p\n-0.0000016 5 5 1\n0.003819999 5 5 1\n0.003820501 5 5 0\n")
    assert read_whole(path).events["t"].tolist() == [-2, 3820, 3821]


def test_the_log_says_once_what_was_inferred(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    list(read_whole(write(tmp_path, FORMS["x y t p"])).recording.read())
    for inference in ("read as x,y,t,p", "read as seconds", "346x260 is from the data"):
        assert caplog.text.count(inference) == 1


@pytest.mark.parametrize(("time", "unit"), [("{ms}", "ms"), ("{ns}", "ns")])
def test_an_unclear_unit_needs_the_flag(tmp_path, time, unit):
    path = write(tmp_path, lines(time + " {x} {y} {p}"))
    assert f"|{unit}" in refusal(path).partition("--time-unit")[2]
    assert_same_events(read_whole(path, time_unit=unit).events, EVENTS)


def test_unclear_columns_need_the_flag(tmp_path):
    path = write(tmp_path, lines("{t} {x} {y} {p} 1"))
    assert "t,x,y,p,_ or t,x,y,_,p; pick with --columns" in refusal(path)
    assert "5 columns" in refusal(path, columns=tuple("txyp"))
    assert_same_events(read_whole(path, columns=tuple("txyp_")).events, EVENTS)


def test_rows_before_columns_get_a_warning(tmp_path, caplog):
    read_whole(write(tmp_path, lines("{t} {y} {x} {p}")))
    assert "taller than wide" in warnings_in(caplog)[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "2000000,5,5\n" + CLEAN, "line 301"),
        (CLEAN + "2000000,5,5,1,7\n", "line 301"),
        ("t,x,y,p\n#N/A,5,5,1\n" + CLEAN, "line 2"),
        ("t,x,y,p\n" + CLEAN + "2000000,5,5,2\n", "event 301 has p=2"),
        ("t,x,y,p\n" + CLEAN + "t,y,x,p\n" + CLEAN, "different header"),
        ("t,x,y,p\n" + lines("{s:.6f},{x},{y},{p}").replace(".", ","), "decimal mark"),
        ("t;x;y;p\n1;998;5;1\n2;1.002;5;0\n", "thousands"),
        ("t,x,y,p\n" + lines("1.7E+15,{x},{y},{p}"), "all the same"),
        (lines("{t},{x},{y}"), "four numbers"),
        ("t,x,y,p\n", "four numbers"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_cannot_be_read_rightly_is_refused_with_its_cause(tmp_path, content, cause):
    assert cause in refusal(write(tmp_path, content))


@pytest.mark.parametrize("tail", ["12 34", "12 34 1 100", "12 3" + "\0" * 4096, "\0" * 4096])
def test_a_cut_last_line_is_left_out(tmp_path, caplog, tail):
    assert_same_events(read_whole(write(tmp_path, lines("{x} {y} {p} {t}") + tail)).events, EVENTS)
    assert warnings_in(caplog)


def rows_of(times, header, row='"{:,}",{},{},1'):
    return header + "".join(row.format(t, i % 90, i % 70) + "\n" for i, t in enumerate(times))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (rows_of([1000, 250_000, 900_000], "t_us,x,y,p\n"), "thousands separator"),
        (rows_of(range(1000, 1_100_000, 100), "t_ms,x,y,p\n"), "thousands separator"),
        (rows_of([1] * 200, "t_us,x,y,p\n", "1.64324E+15,{1},{2},1"), "all the same"),
        (rows_of(range(200), "t_us,x,y,p\n", "{},0.{},0.{},1"), "save them in pixels"),
    ],
    ids=["grouped microseconds", "grouped past a million", "rounded times", "normalised"],
)
def test_a_named_unit_does_not_hide_a_spoilt_column(tmp_path, content, cause):
    assert cause in refusal(write(tmp_path, content))


def test_decimal_milliseconds_pass_a_thousand(tmp_path):
    times = np.arange(1001, 1_100_000, 101)
    content = rows_of(times / 1000, "t_ms;x;y;p\n", "{:.3f};{};{};1").replace(".", ",")
    assert read_whole(write(tmp_path, content)).events["t"].tolist() == times.tolist()


@pytest.mark.parametrize(
    ("times", "warning"),
    [(range(300, 0, -1), "not in time order"), ([*range(0, 50_000, 100)] * 2, "step back")],
)
def test_rows_out_of_time_order_get_a_warning(tmp_path, caplog, times, warning):
    events = read_whole(write(tmp_path, rows_of(times, "t_us,x,y,p\n", "{},{},{},1"))).events
    assert events["t"].tolist() == list(times)
    assert warning in caplog.text


def test_faerys_header_gives_the_size_and_the_unit(tmp_path):
    events = random_events(size=(200, 150))
    events["t"] -= events["t"] % 1000
    theirs = np.array(events.tolist(), faery.EVENTS_DTYPE)
    faery.events_stream_from_array(theirs, (346, 260)).to_file(tmp_path / "a.csv")
    edited = write(tmp_path, ",Y@260,ON,T,X@346\n" + lines("{i},{y},{p},{t},{x}", events))
    for whole in map(read_whole, (tmp_path / "a.csv", edited)):
        assert whole.recording.resolution == (346, 260)
        assert_same_events(whole.events, events)


def test_whole_milliseconds_are_read_if_nanoseconds_would_be_too_fast(tmp_path):
    events = random_events(5000, longest_gap=4)
    events["t"] -= events["t"] % 1000
    assert_same_events(read_whole(write(tmp_path, lines("{t} {x} {y} {p}", events))).events, events)


@pytest.mark.parametrize("header", ["t,x,y,on\n", ""])
@pytest.mark.parametrize("row", ["{t},{x},{y},{p}", "{s},{x},{y},{p}"])
def test_every_pixel_may_fire_at_the_start(tmp_path, caplog, monkeypatch, header, row):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 20_000)
    start = np.zeros(128 * 128, EVENTS.dtype)
    start["y"], start["x"], start["p"] = *np.divmod(np.arange(len(start)), 128), 1
    events = np.concatenate((start, random_events(size=(128, 128), start=0)))
    assert_same_events(read_whole(write(tmp_path, header + lines(row, events))).events, events)
    assert not warnings_in(caplog)
