"""The bytes of ROS's event messages, and the feedback's bookkeeping."""

import numpy as np
from rosbags.rosbag2 import Reader

from asapd.apps.bridges.ros import feedback
from asapd.formats.aedat.libcaer import POLARITY_RECORD, decode_plain
from asapd.formats.bags.serialised import Cursor
from asapd.links.ros.packing import pack_dvs_events, pack_libcaer
from support.events import make_events
from support.recordings import assert_same_events


def test_libcaer_packing_gives_the_words_and_times_of_a_real_camera(real_recordings):
    compared = 0
    with Reader(real_recordings / "libcaer_rollover_ros2") as bag:
        for _, _, data in bag.messages():
            fields = Cursor(bytes(data), is_cdr=True)
            fields.header()
            fields.numbers("I", 2)
            _, time_base = fields.numbers("Q", 2)
            assert (fields.text(), fields.numbers("B")) == ("libcaer", (0,))
            payload = fields.blob()
            events = decode_plain(payload, time_base // 1000)
            ((base, packed),) = pack_libcaer(events)
            ours, real = (np.frombuffer(each, POLARITY_RECORD) for each in (packed, payload))
            np.testing.assert_array_equal(ours["data"], real["data"])
            np.testing.assert_array_equal(ours["t"].astype(int) + base, events["t"])
            compared += len(events)
    assert compared > 100_000


def test_a_step_back_or_a_long_span_is_not_taken_for_a_wrap():
    events = make_events([50, 40, 60, 2**31 + 40, 2**40])
    parts = [decode_plain(payload, base) for base, payload in pack_libcaer(events)]
    assert [len(part) for part in parts] == [3, 1, 1]
    assert_same_events(np.concatenate(parts), events[[1, 0, 2, 3, 4]])


def test_a_time_before_zero_becomes_zero():
    events = make_events([-5])
    assert pack_dvs_events(events)[4:12] == bytes(8)
    assert [base for base, _ in pack_libcaer(events)] == [0]


def test_lost_messages_do_not_make_a_subscriber_count_as_gone(monkeypatch):
    monkeypatch.setattr(feedback, "_PATIENCE", 0.01)
    heard = feedback.Feedback()
    for _ in range(5):
        heard.expect()
    assert heard.latest(wait=True) is None
    heard.hear(0.002)
    assert heard.latest(wait=True) == 0.002
    heard.expect()
    assert heard.latest(wait=True) is None


def test_impossible_feedback_is_ignored_with_one_warning(caplog):
    heard = feedback.Feedback()
    for seconds in (0.002, -1.0, float("nan"), float("inf"), 1e9):
        heard.hear(seconds)
    assert heard.latest(wait=False) == 0.002
    assert len(caplog.records) == 1
