"""Every call here is checked against the installed library's signature by the stand-in."""

import gc
import math
import weakref
from datetime import timedelta

import dv_processing as dv
import numpy as np
import pytest

from asapd.sources.cameras import CONTROL_NAMES
from asapd.sources.cameras.dv_device import DvDevice, cause_of
from asapd.sources.cameras.search import open_camera
from asapd.sources.live.device import DeviceError
from support.cameras import DvCamera, imu_packet
from support.events import RESOLUTION, make_events
from support.recordings import event_store

BIASES = {"bias_diff", "bias_diff_on", "bias_diff_off", "bias_pr", "bias_fo", "bias_refr"}
DAVIS_VALUES = {**{name: [5, 17] for name in BIASES}, "exposure": 0.004, "frame_rate": 30}


@pytest.fixture
def opened(bus, monkeypatch):
    def open_with(camera, tick=0.0005):
        monkeypatch.setattr(dv.io.camera, "open", lambda descriptor: camera)
        return open_camera(None, tick)

    bus.plug(1)
    monkeypatch.setattr(dv.io.camera, "discover", bus.descriptors)
    return open_with


def test_the_library_opens_what_it_discovers():
    descriptor = "dv_processing.io.camera.USBDevice.DeviceDescriptor"
    assert dv.io.camera.discover.__doc__.startswith(f"discover() -> list[{descriptor}]")
    assert f"open(descriptor: {descriptor}, " in dv.io.camera.open.__doc__


@pytest.mark.parametrize(
    ("model", "tick", "microseconds", "readout"),
    [
        ("DAVIS", 0.0005, {"TimeInterval": 500, "USBEarlyPacketDelay": 500}, "CONSTANT_1000"),
        ("DAVIS", 0.00005, {"TimeInterval": 50, "USBEarlyPacketDelay": 125}, "CONSTANT_1000"),
        ("DVXplorer", 0.0002, {"TimeInterval": 200, "USBEarlyPacketDelay": 200}, "VARIABLE_5000"),
        ("DVXplorer", 0.01, {"TimeInterval": 10000, "USBEarlyPacketDelay": 1000}, "CONSTANT_1000"),
        ("DVXplorerM", 0.0005, {"TimeInterval": 500, "MIPITimeoutValue": 500}, "VARIABLE_2000"),
        ("DVS128", 0.0005, {"TimeInterval": 500}, "CONSTANT_1000"),
    ],
)
def test_every_wait_in_the_camera_is_lowered_to_the_tick(
    opened, model, tick, microseconds, readout
):
    opened(camera := DvCamera(model), tick)
    for name, value in microseconds.items():
        assert camera.state[name] == timedelta(microseconds=value)
    assert camera.state["ReadoutFPS"].name == readout
    assert camera.state.get("MIPITimeoutEnable", False) == (model == "DVXplorerM")


def test_a_davis_has_all_its_outputs_switched_on(opened):
    device = opened(camera := DvCamera("DAVIS"))
    assert device.streams == ("events", "imu", "frames", "triggers")
    outputs = ["EventsRunning", "FramesRunning"]
    outputs += [f"ImuRunning{part}" for part in ("Accelerometer", "Gyroscope", "Temperature")]
    outputs += [f"Detector{part}" for part in ("Running", "RisingEdges", "FallingEdges")]
    assert all(camera.state[output] for output in outputs)


def test_a_camera_that_refuses_a_lower_wait_is_still_served(opened, caplog):
    camera = DvCamera("DVXplorerM")
    camera.refusals["setMIPITimeoutValue"] = ValueError("out of range")
    assert opened(camera).resolution == RESOLUTION
    assert "setMIPITimeoutValue" in caplog.text


@pytest.mark.parametrize(
    ("model", "sensor", "values"),
    [
        ("DAVIS", "DAVIS346", DAVIS_VALUES),
        ("DAVIS", "DAVIS240C", DAVIS_VALUES),
        ("DAVIS", "CDAVIS", DAVIS_VALUES),
        ("DVXplorer", "DAVIS346", {"contrast_on": 3, "contrast_off": 17}),
        ("DVXplorerM", "DAVIS346", {"contrast_on": 0, "contrast_off": 12}),
        ("DVS128", "DAVIS346", {name: index for index, name in enumerate(sorted(BIASES))}),
    ],
)
def test_each_model_has_its_own_settings(opened, model, sensor, values):
    controls = opened(DvCamera(model, sensor)).controls()
    values = {**values, "crop": [10, 20, 336, 240]}
    assert set(controls) == set(values) <= set(CONTROL_NAMES)
    for name, value in values.items():
        assert controls[name].get() != value
        controls[name].set(value)
    assert {name: control.get() for name, control in controls.items()} == values


def test_settings_reach_the_camera_in_its_own_terms(opened):
    controls = opened(camera := DvCamera("DAVIS")).controls()
    controls["bias_diff_on"].set([6, 255])
    controls["crop"].set([1, 2, 3, 4])
    controls["frame_rate"].set(20)
    assert camera.state["Davis346BiasCoarseFine", "On"] == (6, 255)
    assert camera.state["CropAreaEvents"] == (1, 2, 3, 4)
    assert camera.state["FrameInterval"] == timedelta(milliseconds=50)
    controls["exposure"].set(0.001)
    for name, value in {"exposure": "auto", "frame_rate": 0, "crop": None}.items():
        controls[name].set(value)
        assert controls[name].get() == ([0, 0, *RESOLUTION] if value is None else value)
    assert not camera.state["FramesRunning"]


@pytest.mark.parametrize(
    ("model", "name", "values"),
    [
        ("DAVIS", "crop", [5, "all", [0, 0, 10], [0, 0, 0, 10], [1, 0, 346, 10], [-1, 0, 5, 5]]),
        ("DAVIS", "bias_pr", [3, [8, 0], [0, 256], [1.5, 0], [True, 1], ["a", "b"]]),
        ("DAVIS", "exposure", [0, -1, 5000, math.nan, "fast", True, None, [1, 2]]),
        ("DAVIS", "frame_rate", [-1, 0.01, math.inf, "auto", False, None]),
        ("DVXplorer", "contrast_on", [-1, 18, 2.5, math.nan, True, "9"]),
    ],
)
def test_an_impossible_value_is_refused_and_changes_nothing(opened, model, name, values):
    control = opened(camera := DvCamera(model)).controls()[name]
    before = dict(camera.state)
    for value in values:
        with pytest.raises(ValueError, match=r"^give .*, not .*$"):
            control.set(value)
    assert camera.state == before


def test_a_sensor_that_cannot_crop_has_no_such_setting(opened):
    camera = DvCamera("DAVIS", "DAVIS240C")
    camera.refusals["getCropAreaEvents"] = RuntimeError("ROI filter feature not available.")
    assert set(opened(camera).controls()) == set(DAVIS_VALUES)


def test_the_librarys_errors_are_cut_to_their_cause(tmp_path):
    with pytest.raises((RuntimeError, ValueError)) as caught:
        dv.camera.CalibrationSet().writeToFile(str(tmp_path / "wrong.txt"))
    assert "\n" in str(caught.value)
    assert cause_of(caught.value).startswith("Output file path must have")


def test_other_streams_come_in_si_units_from_a_real_reader(tmp_path):
    path = str(tmp_path / "davis.aedat4")
    writer = dv.io.MonoCameraWriter(path, dv.io.MonoCameraWriter.DAVISConfig("D", RESOLUTION))
    events = make_events(range(1000, 1500))
    grey = np.arange(260 * 346).reshape(260, 346).astype(np.uint8)
    images = [grey, np.dstack([grey, grey // 2, grey // 3])]
    writer.writeEvents(event_store(events))
    writer.writeImu(imu_packet(1100)[0])
    writer.writeTrigger(dv.Trigger(1200, dv.TriggerType.EXTERNAL_SIGNAL_FALLING_EDGE))
    for index, image in enumerate(images):
        writer.writeFrame(dv.Frame(1300 + index, 2500, 0, 0, image, dv.FrameSource.SENSOR))
    del writer
    device = DvDevice(dv.io.MonoCameraRecording(path), queue_length=256, when_gone="ended")
    device.wanted = frozenset(device.streams)
    chunk = device.read()
    assert chunk.events.tolist() == events.tolist()
    (sample,) = chunk.imu
    assert (sample["t"], sample["temperature"]) == (1100, 30)
    assert sample["acceleration"].tolist() == [0, 0, 9.80665]
    assert sample["angular_velocity"].tolist() == pytest.approx([math.pi, 0, 0])
    assert chunk.triggers.tolist() == [(1200, 2, 0)]
    assert [(frame.t, frame.exposure) for frame in chunk.frames] == [(1300, 0.0025), (1301, 0.0025)]
    assert all(map(np.array_equal, [frame.image for frame in chunk.frames], images))


def test_streams_that_nobody_wants_are_emptied_and_not_given(opened):
    device = opened(camera := DvCamera("DAVIS"))
    device.wanted = frozenset({"triggers"})
    camera.queues["ImuBatch"].extend(imu_packet(t) for t in range(50))
    camera.queues["Frame"].append(dv.Frame(0, np.zeros((260, 346), np.uint8)))
    assert [device.read() for _ in range(100)] == [None] * 100
    assert not any(camera.queues.values())
    device.wanted = frozenset({"imu"})
    camera.queues["ImuBatch"].append(imu_packet(77))
    assert device.read().imu["t"].tolist() == [77]


@pytest.mark.parametrize(("waiting", "overflows"), [(255, 0), (256, 1)])
def test_a_full_queue_is_reported_once_it_has_been_read(opened, waiting, overflows):
    device = opened(camera := DvCamera("DAVIS"))
    camera.queues["EventBatch"].extend(event_store(make_events([t])) for t in range(waiting))
    assert len(list(iter(device.read, None))) == waiting
    assert device.overflows == 0
    list(iter(device.read, None))
    assert device.overflows == overflows


def test_a_camera_is_let_go_at_once_when_it_fails_or_is_closed(bus, opened, monkeypatch):
    cameras = []

    def open_one(descriptor):
        camera = DvCamera("DAVIS")
        camera.state["EventStreamAvailable"] = bool(cameras)
        cameras.append(weakref.ref(camera))
        return camera

    monkeypatch.setattr(dv.io.camera, "open", open_one)
    gc.disable()
    try:
        with pytest.raises(DeviceError, match=r"cannot be opened \(it gives no events") as _kept:
            open_camera(None, 0.001)
        device = open_camera(None, 0.001)
        _controls = device.controls()
        device.close()
        assert [camera() for camera in cameras] == [None, None]
    finally:
        gc.enable()
