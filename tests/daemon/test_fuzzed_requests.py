"""Well-formed requests with extreme values and structures, from fixed seeds, beside a witness.

ASAP_EXAMPLES=5000 makes a long run.
"""

import contextlib
import json
import math
import os
import random
import struct
import time
from collections import Counter

import msgpack
import pytest

from asap_client import RefusedError
from asap_client._native import Reader
from asap_client._protocol import OTHER_STREAMS, ask, dial
from asapd.apps.status.report import make_report
from asapd.apps.status.table import status_lines
from asapd.base.text import to_json
from asapd.filters import FILTERS
from support.effort import repeats
from support.processes import PATIENCE
from support.witness import SOURCE, witnessed

CASES = int(os.environ.get("ASAP_EXAMPLES", repeats(200)))

# By kind, the ends of what is accepted. Most values are drawn from these, to get past the checks.
DURATIONS = [1e-6, 1.5e-6, 0.001, 0.01, 86400]
TIMES = [0, 5e-324, 1e-12, 1e-4, 1, 1e30, 1e200, 1.7e308]
SIZES = [1, 2, 100, 2**18, 2**22]
SHARES = [5e-324, 1e-9, 0.5, 1]
FLAGS = [False, True]
POLICIES = {
    "asap": {
        "kappa": [1, 1 + 1e-15, 1e18, 1e150, 1.7e308],
        "size_min": [1, 2, 100],
        "size_max": SIZES,
        "time_min": [1e-12, 1e-6, math.nextafter(0.1, 0)],
        "time_max": [2e-12, 0.1, 86400],
        "gamma_min": SHARES,
        "gamma_max": SHARES,
        "phi": ["atan", "taylor"],
        "max_wait": [None, 0, 5e-324, 86400],
    },
    "budget": {"latency": DURATIONS, "mark": FLAGS, "choose": ["random", "structure"]},
    "fixed_size": {"events": SIZES},
    "fixed_time": {"period": DURATIONS, "aligned": FLAGS},
    "latest": {"period": DURATIONS},
}
NEEDED = {"latency", "events", "period"}
REGIONS = [[0, 0, 346, 260], [345, 259, 1, 1], [0, 0, 1, 32767], [32767] * 4, [0.0, 0, 9.0, 9]]
HELLO = {
    "name": ["", "a" * 60_000, "\x1b[2J%s%(x)d{0}\0\n", "名" * 300],
    "max_delay": [None, *TIMES],
    "streams": [[], ["imu"], list(OTHER_STREAMS), ["imu"] * 5000],
    "features": [[], ["roi"] * 5000],
    "roi": REGIONS,
    "reads_spans": FLAGS,
}
SETTINGS = {
    "roi": REGIONS,
    "hot_pixels": [*TIMES, [], [[0, 0]] * 9000, [[345, 259]], [1, 2, 3]],
    "refractory": TIMES,
    "background": TIMES,
    "polarity": ["on", "off"],
    "flicker": [1, 100, 10_000],
    "threshold": [1, 2.0, 10_000],
}
HELLO["filters"] = [
    *({name: value} for name, values in SETTINGS.items() for value in values[-2:]),
    *("downsample=256 threshold=2", "=", {"downsample": 1}, {b"roi": {}}, {"roi": b"abcd"}),
]
NUMBERS = [0, -0.0, -1, 0.5, 2**31, 2**63, 2**64 - 1, -(2**63), math.inf, -math.inf, math.nan]
OTHERS = [None, True, "", "asap", "x" * 20_000, b"\xff", [], {}, [None] * 20_000]
EXTENSIONS = [msgpack.ExtType(5, b"x"), msgpack.Timestamp(2**62, 0)]
# As bytes, since no packer writes them: deep lists and maps, odd keys, and text that is not UTF-8.
RAW = [
    *(level * depth + b"\0" for level in (b"\x91", b"\x81\xa1k") for depth in (10, 400, 1000)),
    b"\x81\x01\x02",
    b"\x81\xc4\x01k\x02",
    b"\x81\x90\x02",
    b"\xa2\xed\xa0",
]


class Raw(bytes):
    pass


def packed(value):
    if isinstance(value, Raw):
        return value
    if isinstance(value, dict):
        items = (packed(part) for pair in value.items() for part in pair)
        return msgpack.Packer().pack_map_header(len(value)) + b"".join(items)
    if type(value) is list and len(value) < 10:
        return msgpack.Packer().pack_array_header(len(value)) + b"".join(map(packed, value))
    return msgpack.packb(value)


class Requests(random.Random):
    def odd(self, depth=0):
        if depth < 2 and self.random() < 0.2:
            items = [self.odd(depth + 1) for _ in range(self.choice([1, 2, 4]))]
            return self.choice([items, dict(zip(["kind", "roi", "x", ""], items, strict=False))])
        return self.choice(self.choice([NUMBERS, OTHERS, EXTENSIONS, [*map(Raw, RAW)]]))

    def some_of(self, fields, share):
        names = [name for name in fields if name in NEEDED or self.random() < share]
        return {name: self.choice(fields[name]) for name in names}

    def policy(self):
        kind = self.choice([*POLICIES, "asap", "budget"])
        return {"kind": kind, **self.some_of(POLICIES[kind], 0.4)}

    def spoilt(self, request, chance):
        """Perhaps with one value, at any depth, of quite another kind."""
        if self.random() < chance:
            inner = [value for value in request.values() if isinstance(value, dict) and value]
            holder = self.choice([request, *inner])
            holder[self.choice(list(holder))] = self.odd()
        return request

    def hello(self):
        hello = {"type": "hello", "layout": 1, "policy": self.policy()}
        return self.spoilt(hello | self.some_of(HELLO, 0.2), 0.35)


def outcome(control, request):
    """The type of the reply. Each request must get one."""
    body = packed(request)
    with contextlib.suppress(ConnectionError):  # one that is too long is refused part-way
        control._socket.setblocking(True)
        control._socket.sendall(struct.pack("<I", len(body)) + body)
    try:
        while (reply := control.read(PATIENCE))["type"] == "notice":
            if reply.get("dismissal"):
                return "dismissal"
    except RefusedError as error:
        return "refusal" if str(error).partition("refused: ")[2] else pytest.fail("no reason")
    return reply["type"]


class BareReader(Reader):
    def _on_notice(self):
        pass

    def _on_hang_up(self, timeout):
        raise EOFError


def stream_a_little(control, draw):
    """Feeds back extreme times. Returns whether its lane outlived that."""
    doorbell, ring, slot = control.descriptors[:3]
    reader = BareReader()
    reader._attach(ring, slot, doorbell)
    try:
        for _ in range(4):
            if reader.receive(0.003):
                reader.report(draw.choice(TIMES))
    except EOFError:
        return False
    finally:
        reader._detach(False)
    return True


def check_status(daemon, before):
    report = make_report(before, after := daemon.status())
    json.loads(to_json(report), parse_constant=pytest.fail)
    assert all(line.isprintable() for line in status_lines(report, (80, 24)))
    return after


@pytest.fixture
def daemon(processes):
    # The limit refuses the largest rings, which take long to make.
    (processes.folder / "robot.toml").write_text("limits.total_ring_mib = 150")
    started = processes.daemon(SOURCE, "--config", processes.folder / "robot.toml")
    yield started
    assert "unexpected" not in started.log
    assert "Traceback" not in started.log


def test_extreme_clients_each_get_an_answer_and_cost_the_others_nothing(daemon):
    outcomes, status = Counter(), daemon.status()
    with witnessed(daemon.socket) as witness:
        for case in range(CASES):
            draw = Requests(case)
            # Drawn first, because the number of draws while it streams depends on timing.
            hello = draw.hello()
            change = draw.spoilt({"type": "policy", "policy": draw.policy()}, 0.3)
            with contextlib.closing(dial([daemon.socket])) as control:
                outcomes[reply := outcome(control, hello)] += 1
                if reply == "welcome" and stream_a_little(control, draw):
                    status = check_status(daemon, status)
                    outcomes[reply := outcome(control, change)] += 1
                    if reply == "done":
                        stream_a_little(control, draw)
            if draw.random() < 0.1:
                witness.check()
    assert min(outcomes[reply] for reply in ("welcome", "done", "refusal")) > CASES / 6, outcomes


def test_extreme_settings_are_taken_whole_or_not_at_all(daemon):
    def settings():
        return ask([daemon.socket], {"type": "get"}, PATIENCE)["settings"]

    assert set(SETTINGS) == set(FILTERS)
    draw, outcomes = Requests(2), Counter()
    with daemon.connect(max_delay=None) as stream:  # filters run only for a client
        for _ in range(2 * CASES):
            kind = draw.choice(["set"] * 6 + ["get", "status", "policy", "reload"])
            request = draw.spoilt({"type": kind, "settings": draw.some_of(SETTINGS, 0.3)}, 0.5)
            before = settings()
            with contextlib.closing(dial([daemon.socket])) as control:
                outcomes[reply := outcome(control, request)] += 1
            assert reply != "refusal" or settings() == before
            time.sleep(0.001)  # a tick or two with those filters
        ask([daemon.socket], {"type": "reload"}, PATIENCE)
        seen = stream.counts.source - stream.counts.filtered
        assert any(stream.counts.source - stream.counts.filtered > seen for _ in stream)
        assert stream.counts.dropped == 0
    assert "is now off" not in daemon.log
    assert min(outcomes["settings"], outcomes["refusal"]) > CASES / 3, outcomes
