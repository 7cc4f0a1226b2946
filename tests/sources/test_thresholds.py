from itertools import pairwise

import pytest

from asapd.sources.live.device_settings import DeviceSettings
from asapd.sources.thresholds import CoarseFine, Current, Linear, ladder
from support.devices import Camera


def values_of(scale, value):
    return [step["it"] for step in ladder({"it": scale}, {"it": value})]


def test_the_steps_end_at_the_makers_limit():
    assert values_of(Linear(16, -85, 140), 100) == [100, 116, 132, 140]
    assert values_of(Linear(-4, 25, 65), 33) == [33, 29, 25]
    assert values_of(Linear(1, 0, 17), 17) == [17]
    assert values_of(Linear(1, 0, 17), 0) == list(range(9))
    assert values_of(Current(1, 1000), 500) == [500, 841, 1000]
    assert values_of(Current(-1, 1000), 3) == [3, 2, 1]


@pytest.mark.parametrize("direction", [1, -1])
def test_a_davis_current_moves_one_way_from_any_value(direction):
    for value in ([coarse, fine] for coarse in range(8) for fine in range(256)):
        steps = values_of(CoarseFine(direction), value)
        assert all(0 <= coarse <= 7 and 0 <= fine <= 255 for coarse, fine in steps)
        currents = [direction * fine * 8**coarse for coarse, fine in steps]
        assert all(before <= after for before, after in pairwise(currents))
    assert values_of(CoarseFine(1), [5, 255])[-1] == [7, 255]
    assert values_of(CoarseFine(-1), [4, 1])[-1] == [0, 64]


def attached(settings):
    camera = Camera()
    camera.threshold_scales = {"gain": Linear(2, 0, 9)}
    settings.attach(camera)
    return camera


@pytest.fixture
def raised():
    camera = attached(settings := DeviceSettings({"auto_threshold": True, "gain": 2}))
    settings.raise_thresholds(3, settings.thresholds.epoch)
    assert camera.values["gain"] == 8
    return settings, camera


def test_the_user_reads_their_own_values_and_gets_them_after_a_reconnect(raised):
    settings, camera = raised
    settings.change({"offset": 1})
    assert camera.values["gain"] == 8
    assert settings.read() == {"gain": 2, "offset": 1, "auto_threshold": True}
    settings.detach()
    assert (attached(settings).values["gain"], settings.thresholds.step) == (2, 0)


@pytest.mark.parametrize(("change", "gain"), [({"auto_threshold": False}, 2), ({"gain": 5}, 5)])
def test_a_users_change_starts_over_and_outranks_a_step_that_was_on_its_way(raised, change, gain):
    settings, camera = raised
    epoch = settings.thresholds.epoch
    settings.change(change)
    settings.raise_thresholds(1, epoch)
    assert camera.values["gain"] == settings.read()["gain"] == gain
    assert settings.thresholds.step == 0


@pytest.mark.parametrize("change", [{"gain": 10}, {"auto_threshold": 1}, {"auto_threshold": None}])
def test_a_refused_change_leaves_the_step(raised, change):
    settings, camera = raised
    with pytest.raises(ValueError, match=r"too high|give true or false"):
        settings.change(change)
    assert (camera.values["gain"], settings.read()["gain"], settings.thresholds.step) == (8, 2, 3)


def test_a_device_without_thresholds_has_no_such_setting():
    (settings := DeviceSettings({})).attach(Camera())
    assert settings.names == ["gain", "offset"]
