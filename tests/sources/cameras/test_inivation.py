"""The models that are not simulated. The stand-in checks each call against the library's own."""

import math
from datetime import timedelta

import dv_processing as dv
import numpy as np
import pytest

from asapd.sources.cameras import CONTROL_NAMES
from asapd.sources.cameras.dv_records import CONVERTERS, cause_of
from asapd.sources.cameras.inivation import InivationDriver
from asapd.sources.live.device import DeviceError
from support.cameras import DvCamera, imu_packet
from support.events import RESOLUTION, make_events
from support.processes import wait_until
from support.recordings import event_store

BIASES = {"bias_diff", "bias_diff_on", "bias_diff_off", "bias_pr", "bias_fo", "bias_refr"}
DAVIS_VALUES = {**{name: [5, 17] for name in BIASES}, "exposure": 0.004, "frame_rate": 30}
DAVIS_VALUES |= {"sensor_background": 0.002, "sensor_refractory": 0.00025, "sensor_skip": 3}


def opened(camera, tick=0.0005):
    return InivationDriver(camera, "the camera", tick)


@pytest.mark.parametrize(
    ("model", "tick", "microseconds", "readout"),
    [
        ("DVXplorerM", 0.0005, {"TimeInterval": 500, "MIPITimeoutValue": 500}, "VARIABLE_2000"),
        ("DVS128", 0.0005, {"TimeInterval": 500}, "CONSTANT_1000"),
    ],
)
def test_every_wait_in_the_camera_is_lowered_to_the_tick(model, tick, microseconds, readout):
    opened(camera := DvCamera(model), tick)
    for name, value in microseconds.items():
        assert camera.state[name] == timedelta(microseconds=value)
    assert camera.state["ReadoutFPS"].name == readout
    assert camera.state.get("MIPITimeoutEnable", False) == (model == "DVXplorerM")


def test_a_camera_that_refuses_a_lower_wait_is_still_served(caplog):
    camera = DvCamera("DVXplorerM")
    camera.refusals["setMIPITimeoutValue"] = ValueError("out of range")
    assert opened(camera).resolution == RESOLUTION
    assert "setMIPITimeoutValue" in caplog.text


@pytest.mark.parametrize(
    ("model", "sensor", "values"),
    [
        ("DAVIS", "DAVIS240C", DAVIS_VALUES),
        ("DAVIS", "CDAVIS", DAVIS_VALUES),
        ("DVXplorerM", "DAVIS346", {"contrast_on": 0, "contrast_off": 12, "subsample": [2, 4]}),
        ("DVS128", "DAVIS346", {name: index for index, name in enumerate(sorted(BIASES))}),
    ],
)
def test_each_model_has_its_own_settings(model, sensor, values):
    controls = opened(DvCamera(model, sensor)).controls()
    values = {**values, "crop": [10, 20, 336, 240]}
    assert set(controls) == set(values) <= set(CONTROL_NAMES)
    for name, value in values.items():
        assert controls[name].get() != value
        controls[name].set(value)
    assert {name: control.get() for name, control in controls.items()} == values


def test_a_sensor_that_cannot_crop_has_no_such_setting():
    camera = DvCamera("DAVIS", "DAVIS240C")
    camera.refusals["getCropAreaEvents"] = RuntimeError("ROI filter feature not available.")
    assert set(opened(camera).controls()) == set(DAVIS_VALUES)


def test_the_librarys_errors_are_cut_to_their_cause(tmp_path):
    with pytest.raises((RuntimeError, ValueError)) as caught:
        dv.camera.CalibrationSet().writeToFile(str(tmp_path / "wrong.txt"))
    assert "\n" in str(caught.value)
    assert cause_of(caught.value).startswith("Output file path must have")


def test_other_streams_come_in_si_units():
    (sample,) = CONVERTERS["imu"]([imu_packet(1100)])
    assert (sample["t"], sample["temperature"]) == (1100, 30)
    assert sample["acceleration"].tolist() == [0, 0, 9.80665]
    assert sample["angular_velocity"].tolist() == pytest.approx([math.pi, 0, 0])
    colour = np.arange(260 * 346 * 3).reshape(260, 346, 3).astype(np.uint8)
    (frame,) = CONVERTERS["frames"]([dv.Frame(1300, 2500, 0, 0, colour, dv.FrameSource.SENSOR)])
    assert (frame.t, frame.exposure) == (1300, 0.0025)
    assert np.array_equal(frame.image, colour)


def test_a_model_without_an_imu_is_never_taken_for_silent():
    driver = opened(camera := DvCamera("DVS128"))
    assert len(wait_until(driver.read).events) == 0  # a sign of life
    camera.state["Running"] = False
    with pytest.raises(DeviceError, match="DVS128_00000001 was unplugged"):
        wait_until(driver.read)


def test_what_is_too_much_to_convert_in_time_is_counted_and_marked():
    driver = opened(camera := DvCamera("DVXplorerM"))
    store = event_store(make_events(range(10_000)))
    camera.queues["EventBatch"].extend([store] * 100)
    chunk = driver.read()
    assert chunk.after_gap
    assert 0 < driver.lost_events == 10**6 - len(chunk.events)
