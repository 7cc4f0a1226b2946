"""A message of events is known by its fields."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.typesys import get_types_from_msg

from asapd.formats.bags.event_messages import event_decoder
from formats.bags.test_ros_bag import DEFINITIONS, EVENTS, KINDS, Bag
from support.recordings import SIZE, assert_same_events, read_whole, refusal

EVENT_FIELDS = {
    "as dvs_msgs": DEFINITIONS["dvs_msgs/msg/Event"],
    "reordered": "bool polarity\nbuiltin_interfaces/Time ts\nuint16 y # row\nuint16 x",
    "plain numbers": "uint8 ON=1\nint16 x\nint16 y\nint8 p\nint64 t_us",
}


def bag_of_other_package(kind, fields):
    bag = Bag(kind)
    array = "std_msgs/Header header\nuint32 height\nuint32 width\nnew_msgs/Spike[] events"
    for name, definition in (("Spike", fields), ("Spikes", array)):
        bag.store.register(get_types_from_msg(definition, f"new_msgs/msg/{name}"))
    spike = bag.store.types["new_msgs/msg/Spike"]
    for part in np.split(EVENTS, [0, 1, 3, 300]):
        rows = [
            {"x": x, "y": y, "ts": bag.time(t), "polarity": p > 0, "t_us": t, "p": 2 * p - 1}
            for t, x, y, p in part.tolist()
        ]
        items = [spike(**{key: row[key] for key in row if key in fields.split()}) for row in rows]
        bag.add("/camera/spikes", "new_msgs/Spikes", 0, *SIZE[::-1], items)
    return bag


@pytest.mark.parametrize("fields", EVENT_FIELDS)
@pytest.mark.parametrize("kind", KINDS)
def test_any_package_with_the_fields_of_an_event(tmp_path, kind, fields):
    whole = read_whole(bag_of_other_package(kind, EVENT_FIELDS[fields]).write(tmp_path / "bag"))
    assert whole.recording.resolution == SIZE
    assert_same_events(whole.events, EVENTS)


@pytest.mark.parametrize(
    "change",
    [
        "DROP TABLE message_definitions",
        "UPDATE message_definitions SET encoded_message_definition = 'module events { struct {'",
    ],
)
def test_a_bag_with_no_readable_definitions_is_judged_by_its_bytes(tmp_path, change):
    bag = bag_of_other_package("sqlite3", EVENT_FIELDS["as dvs_msgs"]).add_mono(EVENTS)
    path = bag.add_imu("/imu", 1).write(tmp_path / "bag")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(change)
        database.execute("UPDATE messages SET data = CAST(data || x'55aa55' AS BLOB)")  # padding
        database.execute("UPDATE topics SET type = 'other_msgs/msg/Thing' WHERE name = '/imu'")
    assert "2 event topics (/camera/spikes, /dvs/events)" in refusal(path)
    for topic in ("/camera/spikes", "/dvs/events"):
        assert_same_events(read_whole(path, select=topic).events, EVENTS)


def test_a_message_that_only_has_the_name_is_not_events():
    definition = "Header header\nEvent[] events\n===\nMSG: dvs_msgs/Event\nstring what\ntime ts"
    assert event_decoder(definition, None, False, print) is None


@pytest.mark.parametrize("kind", KINDS)
def test_mono_with_its_triggers_on_a_topic_of_their_own(tmp_path, kind):
    base = int(EVENTS["t"][0]) * 1000
    edges = np.array([1 << 63 | 5000, 9000], "<u8").tobytes()
    bag = Bag(kind).add_mono(EVENTS).add_packet("trigger", edges, base, "/dvs/trigger")
    whole = read_whole(bag.write(tmp_path / "bag"))
    assert_same_events(whole.events, EVENTS)
    assert whole.triggers.tolist() == [(base // 1000 + 5, 1, 0), (base // 1000 + 9, 2, 0)]
