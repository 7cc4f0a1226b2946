"""A settings file with two cameras."""

import pytest

from asapd.base.errors import UserError
from asapd.settings.cameras import load_cameras

PAIR = '[pair.a]\nsource = "camera:1"\n[pair.b]\nsource = "camera:2"\n'


def load(tmp_path, text, *flags):
    (tmp_path / "rig.toml").write_text(text)
    return load_cameras(tmp_path / "rig.toml", *flags)


def test_a_cameras_own_keys_override_the_common_ones_and_flags_override_both(tmp_path):
    common = "tick = 0.001\n[camera]\ncontrast_on = 5\ncontrast_off = 6\n"
    own = "[pair.b.camera]\ncontrast_on = 7\n[pair.b.filters]\nbackground = 0.1\n"
    cameras = load(tmp_path, common + PAIR + own, {"filters.background": 0.002})
    assert {name: (each.source, each.tick, each.camera) for name, each in cameras.items()} == {
        "a": ("camera:1", 0.001, {"contrast_on": 5, "contrast_off": 6}),
        "b": ("camera:2", 0.001, {"contrast_on": 7, "contrast_off": 6}),
    }
    assert [each.filters for each in cameras.values()] == [{"background": 0.002}] * 2


def test_two_sources_on_the_command_line_stand_in_for_the_files(tmp_path):
    cameras = load(tmp_path, PAIR, {"source": "x.raw"}, {"source": "y.raw"})
    assert {name: each.source for name, each in cameras.items()} == {"a": "x.raw", "b": "y.raw"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pair = true", "a pair is two sections"),
        ("[pair.a]", "a pair is two sections"),
        (PAIR + "[pair.c]", "a pair is two sections"),
        ("[pairs.a]\n[pairs.b]", "did you mean [pair.NAME]?"),
        ('[pair.a]\n[pair."../b"]', "a camera's name is up to 64"),
        (PAIR + "tick = 0.01", "tick is for both cameras"),
        (PAIR + "sorce = 1", "rig.toml, for b: there is no key sorce"),
        ("[pair.a]\n[pair.b]", "say which camera is a"),
        (PAIR.replace(":2", ":1"), "a and b are both camera:1: give each its source"),
        (PAIR.replace("camera:2", "synthetic"), "no clock in common"),
        ('source = "rig.toml"\n[pair.a]\n[pair.b]', "give each its `select`"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(UserError) as refusal:
        load(tmp_path, text)
    assert cause in str(refusal.value)
