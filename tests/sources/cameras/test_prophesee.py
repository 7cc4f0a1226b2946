"""The models that are not simulated, with the library's own types of configuration."""

import inspect

import neuromorphic_drivers as nd
import pytest

from asapd.sources.cameras import CONTROL_NAMES
from asapd.sources.cameras.prophesee import open_prophesee
from asapd.sources.cameras.usb import attached_cameras
from support.cameras import VGA_ID, NdCamera

OPEN = inspect.signature(nd.open)


def open_it():
    return open_prophesee(attached_cameras()[0], None, 0.0005, None)


@pytest.fixture
def attach(bus, monkeypatch):
    def plug(model, usb_id):
        camera = NdCamera(model)

        def open_model(**options):
            camera.options = OPEN.bind(**options).arguments
            if options["configuration"].type() != model:
                raise RuntimeError("no such model found")
            return camera

        bus.plug(1, usb_id, "EVK")
        monkeypatch.setattr(nd, "open", open_model)
        return camera

    return plug


def test_the_stand_in_has_only_what_the_library_has():
    methods = {name for name in vars(NdCamera) if not name.startswith("_")}
    for name in methods:
        theirs = inspect.signature(getattr(nd.device.Device, name)).parameters
        assert list(inspect.signature(getattr(NdCamera, name)).parameters) == list(theirs)


@pytest.mark.parametrize(
    ("model", "usb_id", "resolution", "streams", "has_crop", "levels"),
    [
        (
            "prophesee_evk3_hd",
            "04b4:00f4",
            (1280, 720),
            ("events",),
            True,
            [70, 85, 55, 105, 45, 1, 100],
        ),
        (
            "centuryarks_vga",
            VGA_ID,
            (640, 480),
            ("events",),
            False,
            [300, 400, 200, 975, 1250, 900, 1800],
        ),
    ],
)
def test_each_model_opens_with_its_settings(
    attach, model, usb_id, resolution, streams, has_crop, levels
):
    camera = attach(model, usb_id)
    device = open_it()
    assert (device.resolution, device.streams) == (resolution, streams)
    ring = camera.options["ring_configuration"]
    assert ring.buffer_length * ring.ring_length <= 16 << 20

    controls = device.controls()
    biases = [name for name in CONTROL_NAMES if name.startswith("bias_")]
    assert set(controls) == {*biases, "max_rate", *["crop"] * has_crop}
    for level, name in zip(levels, biases, strict=True):
        controls[name].set(level)
    sent = {f"bias_{name}": level for name, level in vars(camera.configuration.biases).items()}
    sent.setdefault("bias_fo", sent.get("bias_fo_p"))
    assert [sent[name] for name in biases] == [controls[name].get() for name in biases]
    assert [sent[name] for name in biases] == levels
    with pytest.raises(ValueError, match=f"outside the maker's range: .* to {levels[-1]}$"):
        controls["bias_refr"].set(levels[-1] + 1)
    device.close()
    assert camera.is_closed


def test_a_gen41s_thresholds_keep_their_distance_from_bias_diff(attach):
    attach("prophesee_evk3_hd", "04b4:00f4")
    controls = open_it().controls()
    for name, level, limits in (
        ("bias_diff_on", 94, "95 to 140"),
        ("bias_diff_off", 66, "25 to 65"),
    ):
        with pytest.raises(ValueError, match=limits):
            controls[name].set(level)


def test_the_setting_that_stops_the_camera_is_advised_last(attach):
    attach("prophesee_evk3_hd", "04b4:00f4")
    *cheap, last = open_it().relief
    assert cheap == ["bias_diff_on", "bias_diff_off", "bias_refr", "crop"]
    assert "max_rate, which stops it" in last
