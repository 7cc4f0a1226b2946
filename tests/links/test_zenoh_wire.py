"""The messages between two machines, and the clock that spans them."""

import contextlib

import msgpack
import numpy as np
import pytest

from asapd.base.chunk import Chunk
from asapd.links.zenoh import wire
from asapd.sources.remote.link_clock import LinkClock
from support.events import RESOLUTION, make_events
from support.recordings import assert_same_events


def encoded(events, resolution=RESOLUTION):
    return wire.encode_reply(wire.Reply(1, 9, resolution, (), 0.02, 5.0, 0.0, chunk=Chunk(events)))


@pytest.mark.parametrize(
    "times", [[], [7], [5, 3, 9], [-4, 0], [1_700_000_000_000_000, 12], [0, 2**31]]
)
def test_events_cross_unchanged(times):
    events = make_events(times)
    events["x"][:1] = events["y"][:1] = 8191
    assert_same_events(wire.decode_reply(encoded(events, (8192, 8192))).chunk.events, events)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 2}, "version 2, not 1"),
        ({"resolution": [2, 260]}, "outside the sensor"),
        ({"pixels": np.array([0, 0, 0, 0, 0, 520], "<u2").tobytes()}, "outside the sensor"),
        ({"resolution": [346, 100_000]}, "resolution"),
        ({"resolution": [346]}, "resolution"),
        ({"times": b"abc"}, "do not match"),
        ({"times": np.full(3, 2**63 - 1).tobytes()}, "timestamp"),
        ({"start": 2**64 - 1}, "timestamp"),
        ({"imu": b"abc"}, "middle of a record"),
        ({"triggers": b"\x7f" * 16}, "timestamp"),
        ({"position": -1}, "position"),
        ({"age": float("nan")}, "age"),
        ({"held": "long"}, "held"),
        ({"padding": bytes(2**24)}, "bytes long"),
    ],
)
def test_a_bad_reply_is_refused(change, complaint):
    fields = msgpack.unpackb(encoded(make_events([1, 2, 3])))
    with pytest.raises(ValueError, match=complaint):
        wire.decode_reply(msgpack.packb(fields | change))


def test_unknown_fields_and_streams_are_ignored():
    fields = msgpack.unpackb(wire.encode_request(wire.Request(3)))
    data = msgpack.packb(fields | {"new": 1, "streams": ["smell", "imu"]})
    assert wire.decode_request(data) == wire.Request(3, streams=("imu",))


def test_damage_is_refused_or_leaves_events_on_the_sensor():
    whole, random, accepted = encoded(make_events(range(20))), np.random.default_rng(0), 0
    for _ in range(3000):
        data = bytearray(whole)
        data[random.integers(len(data))] = random.integers(256)
        with contextlib.suppress(ValueError):
            reply = wire.decode_reply(bytes(data))
            for axis, side in zip("xy", reply.resolution, strict=True):
                assert np.all((reply.chunk.events[axis] >= 0) & (reply.chunk.events[axis] < side))
            accepted += 1
    assert 0 < accepted < 3000


def test_replies_are_placed_within_a_millisecond_across_a_long_slow_link_and_drift():
    def their_clock(time):
        return 9000 + time * 1.0001

    clock, random, sent = LinkClock(), np.random.default_rng(0), 100.0
    clock.time_of_reply(sent, their_clock(sent + 0.025), 0.0, sent + 0.05)  # the empty greeting
    while sent < 700:
        asked, held = sent + 0.025 + random.exponential(0.0002), random.uniform(0, 0.01)
        arrived = asked + held + 0.025 + random.uniform(0.02, 0.04)
        replied = clock.time_of_reply(sent, their_clock(asked), held, arrived)
        assert replied == pytest.approx(asked + held, abs=0.001)
        sent = arrived
