import numpy as np
import pytest

from asapd.base.chunk import MAX_CHUNK_EVENTS
from asapd.formats.prophesee.header import parse_header
from asapd.formats.word_decoder import Encoding, WordDecoder
from core import plain_words
from support.events import make_events
from support.raw_words import PROPHESEE, encode, joined, odd_pieces, runs_between_gaps
from support.recordings import SIZE, random_events, real_recording

EVENTS = random_events(3000)
each_encoding = pytest.mark.parametrize("encoding", PROPHESEE, ids=lambda encoding: encoding.name)


def decode(decoder, pieces):
    return [chunk for piece in pieces for chunk in decoder.chunks(piece)]


@each_encoding
@pytest.mark.parametrize("sensor", [None, SIZE])
def test_a_read_may_end_at_any_byte(encoding, sensor):
    triggers = [(t, 1 + t % 2, t % 7) for t in EVENTS["t"][::100].tolist()]
    data = encode(encoding, EVENTS, triggers)
    decoder = WordDecoder(encoding, sensor)
    chunks = decode(decoder, odd_pieces(data, 11))
    assert joined(chunks) == (EVENTS.tolist(), triggers)
    assert not any(chunk.after_gap for chunk in chunks)
    assert 0 <= EVENTS["t"][-1] - decoder.time < 64


@pytest.mark.parametrize(
    ("name", "encoding", "sensor"),
    [
        ("gen3_evt2_faery.raw", Encoding.EVT2, (640, 480)),
        ("gen41_evt3_burst.raw", Encoding.EVT3, (1280, 720)),
    ],
)
def test_real_recordings_in_odd_pieces_decode_as_in_plain_python(name, encoding, sensor):
    data = real_recording(name).read_bytes()
    data = data[parse_header(data).size :]
    chunks = decode(WordDecoder(encoding, sensor), odd_pieces(data, 999))
    assert joined(chunks) == plain_words.decode(encoding, data)
    assert not any(chunk.after_gap for chunk in chunks)


@each_encoding
def test_what_precedes_the_first_time_high_is_left_out(encoding):
    early, late = EVENTS[:5], EVENTS[5:]
    data = encode(encoding, early, [(int(early["t"][0]), 1, 0)], beats=()) + encode(encoding, late)
    for pieces in ([data], odd_pieces(data, 5)):
        assert joined(decode(WordDecoder(encoding), pieces)) == (late.tolist(), [])


def test_dense_vectors_and_many_triggers_come_in_bounded_chunks():
    words = [0x8000, 0x0001] + [0x3800, 0x4FFF, 0xA001] * 20_000
    chunks = decode(
        WordDecoder(Encoding.EVT3), [np.array(words[:2] + [0x3800, 0x4FFF] * 9000, "<u2").tobytes()]
    )
    assert max(len(chunk.events) for chunk in chunks) <= MAX_CHUNK_EVENTS
    assert joined(chunks)[0] == [(0, x, 1, 1) for x in range(12)] * 9000
    whole = WordDecoder(Encoding.EVT3).decode(np.array(words, "<u2").tobytes())
    assert (len(whole.events), len(whole.triggers)) == (240_000, 20_000)


@each_encoding
@pytest.mark.parametrize(
    "garbage",
    [
        *(np.random.default_rng(size).bytes(size) for size in (333, 1000, 4098)),
        b"Traceback (most recent call last):\r\n  File main.py, line 12\r\nOSError: no frame\r\n",
        bytes(501),
    ],
    ids=["odd", "whole words", "long", "text", "zeros"],
)
def test_garbage_costs_one_gap_and_makes_no_false_event(encoding, garbage):
    data = encode(encoding, EVENTS)
    middle = len(data) // 2 + 1
    decoder = WordDecoder(encoding, SIZE)
    before, after = runs_between_gaps(decode(decoder, [data[:middle] + garbage + data[middle:]]))
    assert before == EVENTS[: len(before)].tolist()
    assert after == EVENTS[-len(after) :].tolist()
    assert len(before) + len(after) > len(EVENTS) - 150
    assert decoder.faults == 1


@each_encoding
def test_a_lost_byte_costs_a_gap_and_the_words_are_found_again(encoding):
    data = encode(encoding, EVENTS)
    decoder = WordDecoder(encoding, SIZE)
    before, after = runs_between_gaps(decode(decoder, [data[:8000] + data[8001:]]))
    assert before + after == EVENTS[: len(before)].tolist() + EVENTS[-len(after) :].tolist()
    assert len(before) + len(after) > len(EVENTS) - 150


@each_encoding
def test_a_leap_is_a_gap_only_if_the_clock_has_a_sensors_beat(encoding):
    first, second = EVENTS[:1500], EVENTS[2500:]
    lossy = encode(encoding, first) + encode(encoding, second)
    found = runs_between_gaps(decode(WordDecoder(encoding), odd_pieces(lossy, 99)))
    assert found == [first.tolist(), second.tolist()]

    both = np.concatenate([first, second])
    with_a_pause = encode(encoding, both, beats=sorted(set(both["t"] // 64 * 64)))
    assert runs_between_gaps(decode(WordDecoder(encoding), [with_a_pause])) == [both.tolist()]


def test_after_a_restart_evt3_waits_for_the_whole_time_and_the_row():
    decoder = WordDecoder(Encoding.EVT3)
    decoder.decode(np.array([0x8001, 0x6100, 7, 0x3010], "<u2").tobytes() + b"\1")
    decoder.restart()
    words = [0x2001, 0x6200, 0x8001, 0xA001, 0x6300, 0x2003, 9, 0x5001, 0x2004]
    chunk = decoder.decode(np.array(words, "<u2").tobytes())
    assert (*joined([chunk]), chunk.after_gap) == ([(0x1300, 4, 9, 0)], [], True)


@each_encoding
def test_one_missing_value_of_time_high_is_a_gap(encoding):
    step = 4096 if encoding == Encoding.EVT3 else 64
    events = make_events(range(0, 40 * step, 16))
    first, second = events[events["t"] < 30 * step], events[events["t"] >= 31 * step]
    chunks = decode(WordDecoder(encoding), [encode(encoding, first) + encode(encoding, second)])
    assert runs_between_gaps(chunks) == [first.tolist(), second.tolist()]


@pytest.mark.parametrize(("x", "y"), [(SIZE[0], 1), (1, SIZE[1])])
@pytest.mark.parametrize("place", [0, 7, 20])
def test_a_pixel_just_outside_is_a_fault_in_a_long_run_of_evt2_pixels_too(x, y, place):
    words = [8 << 28] + [1 << 11 | 1] * 32
    words[1 + place] = x << 11 | y
    decoder = WordDecoder(Encoding.EVT2, SIZE)
    chunk = decoder.decode(np.array(words, "<u4").tobytes())
    assert set(chunk.events.tolist()) <= {(0, 1, 1, 0)}
    assert decoder.faults == 1


@each_encoding
def test_a_gap_waits_for_the_first_events_though_reads_with_none_come_between(encoding):
    decoder = WordDecoder(encoding)
    decoder.restart()
    chunks = decode(decoder, odd_pieces(encode(encoding, EVENTS[:20]), 1))
    assert [chunk.after_gap for chunk in chunks] == [True] + [False] * 19


@each_encoding
@pytest.mark.parametrize(("unfinished", "skipped"), [(0, 101), (1, 100), (1, 101), (3, 7)])
def test_words_are_found_again_after_bytes_were_skipped_from_inside_one(
    encoding, unfinished, skipped
):
    data, end = encode(encoding, EVENTS), 8000 + unfinished
    decoder = WordDecoder(encoding)  # with no sensor, it cannot search for the alignment
    decoder.decode(data[:end])
    decoder.skip(skipped)
    chunk = decoder.decode(data[end + skipped :])
    assert chunk.after_gap
    assert len(chunk.events) > 1000
    assert chunk.events.tolist() == EVENTS[-len(chunk.events) :].tolist()


def time_words(encoding, data):
    """The offset of each TIME_HIGH's value."""
    offsets = range(4 * (encoding == Encoding.EVT21), len(data), encoding.word_size)
    return [at for at in offsets if data[at + min(encoding.word_size, 4) - 1] >> 4 == 8]


def flipped(data, at, bit):
    data = bytearray(data)
    data[at + bit // 8] ^= 1 << bit % 8
    return bytes(data)


def assert_only_its_own_events_go(chunks, events, own):
    runs = runs_between_gaps(chunks)
    before, after = runs[0], runs[1] if len(runs) > 1 else []
    assert (
        before + after
        == events[: len(before)].tolist() + events[len(events) - len(after) :].tolist()
    )
    assert len(events) - own * bool(after) <= len(before) + len(after)


@each_encoding
@pytest.mark.parametrize("sensor", [None, SIZE])
def test_any_flipped_bit_in_a_sensors_time_high_costs_at_most_its_own_events(encoding, sensor):
    events = random_events(2500, start=4096 * 300)
    data = encode(encoding, events)
    for at in time_words(encoding, data)[1022:1027]:  # before, at and after a step of the value
        end = at - at % encoding.word_size + encoding.word_size
        for bit in range(1, 12 if encoding == Encoding.EVT3 else 28):
            damaged = flipped(data, at, bit)
            for cut in (0, end, end + 8):
                decoder = WordDecoder(encoding, sensor)
                chunks = decode(decoder, [damaged[:cut]])
                assert cut == 0 or abs(decoder.time - 4096 * 304) < 4200
                chunks += decode(decoder, [damaged[cut:]])
                assert_only_its_own_events_go(chunks, events, own=6)
                assert decoder.faults == 0


@each_encoding
@pytest.mark.parametrize("options", [{"sensor": SIZE}, {"always_waits": True}], ids=str)
def test_a_stray_time_high_is_found_where_the_clock_has_no_beat(encoding, options):
    data = encode(encoding, EVENTS, beats=sorted(set(EVENTS["t"] // 64 * 64)))
    damaged = flipped(data, time_words(encoding, data)[99], 10 if encoding.word_size == 2 else 24)
    chunks = decode(WordDecoder(encoding, **options), odd_pieces(damaged, 9))
    assert_only_its_own_events_go(chunks, EVENTS, own=15)


@pytest.mark.parametrize("place", [0, 99])
def test_a_stray_time_high_that_was_believed_does_not_shift_what_follows(place):
    data = encode(Encoding.EVT3, EVENTS)
    damaged = flipped(data, at := time_words(Encoding.EVT3, data)[place], 11)
    chunks = decode(WordDecoder(Encoding.EVT3), [damaged[: at + 2], damaged[at + 2 :]])
    assert runs_between_gaps(chunks)[-1][-2500:] == EVENTS[-2500:].tolist()


@each_encoding
def test_a_jump_waits_for_a_second_word_unless_the_hosts_clock_explains_it(encoding):
    first, late = make_events([1000]), make_events([3_000_000])
    for elapsed, at_once in ((0.001, []), (2.9, late.tolist())):
        decoder = WordDecoder(encoding, SIZE)
        assert joined(decode(decoder, [encode(encoding, first)]))[0] == first.tolist()
        chunks = list(decoder.chunks(encode(encoding, late), elapsed))
        assert joined(chunks)[0] == at_once
        assert joined([*chunks, *decoder.finish()])[0] == late.tolist()


def test_an_evt3_row_outside_the_sensor_costs_only_its_own_events():
    events = EVENTS.copy()
    events["y"][[300, 301, 900, 2000]] = 900
    decoder = WordDecoder(Encoding.EVT3, SIZE)
    chunks = decode(decoder, odd_pieces(encode(Encoding.EVT3, events), 99))
    assert runs_between_gaps(chunks) == [events[events["y"] != 900].tolist()]
    assert (decoder.rows_outside, decoder.faults) == (4, 0)
