"""The C that parses outside bytes, against plain Python, under AddressSanitizer and UBSan.

ASAP_FUZZ_CASES and ASAP_FUZZ_SEED make a longer or a different run.
"""

import io
import os
import shutil
import struct
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, TRIGGER_DTYPE
from asapd import _core
from asapd.formats.aedat import flatbuffer_writer
from asapd.formats.word_decoder import Encoding
from core import plain_words
from support.raw_words import PROPHESEE, encode
from support.recordings import SIZE, random_events

CASES = int(os.environ.get("ASAP_FUZZ_CASES", 80))
SEED = int(os.environ.get("ASAP_FUZZ_SEED", 0))
ROOT = Path(__file__).parents[2]
EVENT_PACKET, IMU_PACKET = len(Encoding), len(Encoding) + 1


@pytest.fixture(scope="module")
def sanitized(made_once):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    command = ["gcc", "-O1", "-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined"]
    command += ["-fno-sanitize-recover=all", f"-I{ROOT}/asapd/core", f"-I{ROOT}/client/include"]
    source = Path(__file__).with_name("decoders_harness.c")

    def build(folder):
        subprocess.run([*command, source, "-o", folder / "harness"], check=True)

    program = made_once("decoders-harness", build) / "harness"
    # Older sanitizers cannot start under the wider address randomisation of newer kernels.
    can_fix = not subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode

    def run(kind, cases, sensor=(0, 0)):
        result = subprocess.run(
            ["setarch", "-R", program] if can_fix else [program],
            input=b"".join(
                struct.pack("<5I", kind, *sensor, SEED + number, len(data)) + data
                for number, data in enumerate(cases)
            ),
            env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"},
            capture_output=True,
        )
        assert (result.returncode, result.stderr.decode()) == (0, "")
        output = io.BytesIO(result.stdout)
        return [
            [output.read(size) for size in struct.unpack("<QQ", output.read(16))] for _ in cases
        ]

    return run


def as_lists(events, triggers):
    return np.frombuffer(events, EVENT_DTYPE).tolist(), np.frombuffer(
        triggers, TRIGGER_DTYPE
    ).tolist()


def random_words(random, encoding):
    """Any bytes, with a mix of types that differs from case to case, and many extreme values."""
    count, size = int(random.integers(0, 600)), encoding.word_size
    data = random.integers(0, 256, (count, size), np.uint8)
    data[random.random(count) < 0.1], data[random.random(count) < 0.1] = 0, 255
    top = 3 if encoding == Encoding.EVT21_LEGACY else size - 1
    types = random.choice(16, count, p=random.dirichlet([0.5] * 16))
    data[:, top] = data[:, top] & 15 | types << 4
    return data.tobytes() + random.bytes(int(random.integers(0, size)))


def mutated(random, data):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at, size = int(random.integers(0, len(data) + 1)), int(random.choice([1, 2, 4, 70]))
        filler = random.choice([0, 0x7F, 0x80, 0xFF, -1, -1])
        new = random.bytes(size) if filler < 0 else bytes([filler] * size)
        data[at : at + size * random.choice([0, 1, 1, 1, 9])] = new
    return bytes(data)


@pytest.mark.parametrize("encoding", Encoding, ids=lambda encoding: encoding.name)
def test_any_words_in_any_pieces_decode_as_in_plain_python(sanitized, encoding):
    random = np.random.default_rng([SEED, encoding])
    cases = [random_words(random, encoding) for _ in range(CASES)]
    if encoding in PROPHESEE:  # a busy scene, in which EVT2 goes a block at a time
        busy = encode(encoding, random_events(500, longest_gap=2))
        cases += [mutated(random, busy) for _ in range(CASES // 8)]
    endless_vectors = [0x8000, 0x2001, 0x0001, 0x4001, 0x3001] + [0x5081] * 9000
    cases.append(np.array(endless_vectors, "<u2").tobytes())
    found = [as_lists(*result) for result in sanitized(encoding, cases)]
    for data, result in zip(cases, found, strict=True):
        assert result == plain_words.decode(encoding, data)
    assert sum(len(events) for events, _ in found) > 10 * CASES


@pytest.mark.parametrize("encoding", PROPHESEE, ids=lambda encoding: encoding.name)
def test_a_wary_decoder_keeps_sound_words_and_stays_in_the_sensor(sanitized, encoding):
    random, events = np.random.default_rng([SEED, encoding]), random_events(300, longest_gap=3)
    sound = encode(encoding, events, [(int(events["t"][99]), 1, 2)])
    cases = [sound, *(mutated(random, sound) for _ in range(5 * CASES))]
    cases += [random_words(random, encoding) for _ in range(CASES)]
    found = sanitized(encoding, cases, SIZE)  # it aborts at an event outside the sensor
    assert as_lists(*found[0]) == (events.tolist(), [(events["t"][99], 1, 2)])


def test_damaged_flatbuffers_are_never_read_outside_their_bytes(sanitized):
    random, events = np.random.default_rng(SEED), random_events(3)
    fields = [("t", "<i8"), ("a", "<f4"), ("b", "<f4")]
    tables = np.zeros(3, flatbuffer_writer.table_type(fields))
    tables["t"], tables["a"], tables["b"] = events["t"], 1.5, -2
    rows = np.array([(t, 1.5, -2) for t in events["t"]], fields)
    for kind, packet, expected in (
        (EVENT_PACKET, flatbuffer_writer.list_of_structs("EVTS", events), events),
        (IMU_PACKET, flatbuffer_writer.list_of_tables("IMUS", tables), rows),
    ):
        cases = [packet, *(mutated(random, packet) for _ in range(20 * CASES))]
        cases += [struct.pack("<I", 0) + packet[4:end] for end in range(len(packet))]
        found = [contents for contents, _ in sanitized(kind, cases)]
        assert found[0] == expected.tobytes()
        assert 0 < found.count(b"") < len(found) - CASES


@pytest.mark.parametrize("longest_gap", [2, 50, 5000])
def test_the_busiest_window_is_counted_exactly_though_events_are_a_little_late(longest_gap):
    events = random_events(20_000, longest_gap=longest_gap, start=-7000)
    events["t"] -= np.random.default_rng(0).integers(0, 12, len(events))
    times = events["t"].tolist()
    tally = _core.Tally(times[0], 1000)
    for part in np.array_split(events, 37):
        tally.add(part)
    peak = max(Counter((t - times[0]) // 1000 for t in times).values())
    assert (tally.earliest, tally.latest, tally.peak) == (min(times), max(times), peak)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 19, 20])
def test_one_odd_event_is_found_wherever_it_is(count):
    sound = np.array([(1000 - 100 * n, 345, 259, 1) for n in range(count)], EVENT_DTYPE)
    assert _core.are_ordinary(sound, *SIZE, 1100, 100)
    for index in range(count):
        oddities = [("x", 346), ("x", -1), ("y", 260), ("y", -9), ("p", 2), ("p", -1)]
        for field, value in (*oddities, ("t", 999 - 100 * index), ("t", 2**61)):
            events = sound.copy()
            events[field][index] = value
            assert not _core.are_ordinary(events, *SIZE, 1100, 100), (index, field, value)
