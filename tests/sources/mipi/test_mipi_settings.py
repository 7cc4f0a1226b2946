import pytest

from asapd.sources.live.device import DeviceError
from asapd.sources.mipi.controls import Controls
from asapd.sources.mipi.kernel import Node


def values(device):
    return {name: control.get() for name, control in device.controls().items()}


def test_a_genx320s_biases_are_its_registers(mipi, opened):
    sensor = mipi.attach("pi", "genx320")
    device = opened()
    device.controls()["bias_diff_on"].set(40)
    assert sensor.control("bias_diff_on").value == 40
    assert values(device) == {
        "max_rate": None,
        "crop": [0, 0, 320, 320],
        "bias_diff": 51,
        "bias_diff_on": 40,
        "bias_diff_off": 28,
        "bias_fo": 34,
        "bias_hpf": 40,
        "bias_refr": 10,
    }
    assert device.relief == ("max_rate", "bias_diff_on", "bias_diff_off", "bias_refr", "crop")


def test_an_imx636s_biases_are_offsets_from_that_chips_own_values(mipi, opened):
    sensor = mipi.attach("kria", "imx636")
    device = opened()
    device.controls()["bias_diff_on"].set(-20)
    assert sensor.control("bias_diff_on").value == 105 - 20
    assert (values(device)["bias_diff_on"], values(device)["bias_fo"]) == (-20, 0)
    assert device.relief == ("bias_diff_on", "bias_diff_off", "bias_refr", "crop")


@pytest.mark.parametrize("rate", [10_000, 2e6, 10_000_000, 200_000_000])
def test_a_rate_reaches_the_sensor_even_if_the_driver_has_it_already(mipi, opened, rate):
    sensor = mipi.attach("pi", "genx320")
    for _ in range(2):
        device = opened()
        assert sensor.state.rate_in_sensor == 0
        device.controls()["max_rate"].set(rate)
        assert sensor.state.rate_in_sensor == values(device)["max_rate"] == rate
        device.controls()["max_rate"].set(None)
        assert (sensor.control("erc_enable").value, values(device)["max_rate"]) == (0, None)
        device.close()


def test_a_crop_is_live(mipi, opened):
    sensor = mipi.attach("pi", "imx636")
    device = opened()
    device.controls()["crop"].set([320, 120, 640, 480])
    assert sensor.state.crop[:] == values(device)["crop"] == [320, 120, 640, 480]
    device.controls()["crop"].set(None)
    assert (sensor.state.crop[:], sensor.state.starts) == ([0, 0, 1280, 720], 1)


def test_nothing_is_left_of_what_the_last_program_set(mipi, opened):
    sensor = mipi.attach("kria", "genx320")
    device = opened()
    at_first = values(device)
    for name, value in {"crop": [1, 2, 3, 4], "max_rate": 1e6, "bias_fo": 20}.items():
        device.controls()[name].set(value)
    device.close()
    sensor.control("sync_mode").value, sensor.control("Transfer timeout enable").value = 2, 0
    assert values(opened()) == at_first
    assert sensor.control("sync_mode").value == 0
    assert sensor.control("Transfer timeout enable").value == 1


@pytest.mark.parametrize(
    ("model", "name", "value", "said"),
    [
        ("genx320", "bias_diff_on", 61, "from 24 to 60"),
        ("genx320", "bias_diff_on", "high", "from 24 to 60"),
        ("imx636", "bias_hpf", 121, "from 0 to 120"),
        ("imx636", "bias_diff", -26, "from -25 to 23"),
        ("genx320", "max_rate", 0, "10000 to 200000000"),
        ("genx320", "max_rate", 3e8, "10000 to 200000000"),
        ("genx320", "crop", [300, 0, 21, 10], "320×320"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(mipi, opened, model, name, value, said):
    mipi.attach("pi", model)
    device = opened()
    before = values(device)
    with pytest.raises(ValueError, match=said):
        device.controls()[name].set(value)
    assert values(device) == before


def test_a_value_that_the_kernel_clamps_is_noticed(mipi):
    with (
        Node(mipi.attach("pi", "genx320").nodes[0]) as node,
        pytest.raises(ValueError, match="took 39 for its bias_fo, not 99"),
    ):
        Controls(node).set("bias_fo", 99)


@pytest.mark.parametrize(
    ("board", "model", "is_old", "asked", "said"),
    [
        ("pi", "imx636", False, "evt2", "sends EVT2.1, not evt2; leave out --format"),
        ("kria", "imx636", False, "evt2", "sends EVT3, not evt2; leave out --format"),
        ("pi", "genx320", True, None, "does not say how it encodes events; give --format"),
        ("pi", "imx636", True, "evt3", "cannot mark the end of a frame"),
    ],
)
def test_what_a_driver_cannot_do_is_named(mipi, opened, board, model, is_old, asked, said):
    sensor = mipi.attach(board, model, is_old=is_old)
    with pytest.raises(DeviceError, match=said):
        opened("", asked)
    assert not sensor.state.starts
