"""Settings, by the register writes that reach the simulated camera."""

import json
import math
import signal

import pytest

from asap_client import FixedSize, RefusedError
from support.processes import PATIENCE, error_line, run_asapd, wait_until
from support.simulated_camera import change, receive_events, streaming_daemon, wait_for_state

CYCLES = 30e6  # of a DAVIS's clock in a second
DAVIS = [
    ("crop", [10, 20, 30, 40], {0x129: 10, 0x12A: 20, 0x12B: 39, 0x12C: 59}),
    ("bias_diff_on", [6, 63], {0x50B: 6 << 12 | 63 << 4 | 0xF}),
    ("exposure", 0.004, {0x20C: 0.004 * CYCLES}),
    ("frame_rate", 20, {0x20D: CYCLES / 20}),
    ("sensor_background", 0.002, {0x11F: 1, 0x120: 8}),
    ("sensor_refractory", 0.001, {0x121: 1, 0x122: 4}),
    ("sensor_refractory", None, {0x121: 0}),
    ("sensor_skip", 3, {0x133: 1, 0x134: 3}),
]
DVXPLORER = [
    ("contrast_on", 3, {0x51C: 3}),
    ("contrast_off", 12, {0x51E: 17 - 12}),
    ("subsample", [2, 8], {0xB204: 0b111_001}),
]
FACTORY_BIAS = 0x11A10060
EVK4 = [
    ("crop", [10, 20, 30, 40], {0x2000: 2**10 - 1, 0x2004: 2**32 - 2**8}),  # masked columns
    ("crop", [0, 20, 30, 40], {0x4000: 2**20 - 1, 0x4004: 2**32 - 2**28}),  # and rows
    ("crop", [1279, 719, 1, 1], {0x209C: 2**31 - 1, 0x4058: 0xFF7FFF}),
    ("bias_fo", -35, {0x1004: FACTORY_BIAS - 35}),
    ("bias_fo", 55, {0x1004: FACTORY_BIAS + 55}),
    ("bias_hpf", 3, {0x100C: FACTORY_BIAS + 3}),
    ("bias_diff_on", 5, {0x1010: FACTORY_BIAS + 5}),
    ("bias_diff", 6, {0x1014: FACTORY_BIAS + 6}),
    ("bias_diff_off", 7, {0x1018: FACTORY_BIAS + 7}),
    ("bias_refr", 8, {0x1020: FACTORY_BIAS + 8}),
]
LIMITER_PERIOD, LIMITER_EVENTS = 0x6008, 0x600C
# For each setting, the ends of its range, and values that are impossible.
RANGES = {
    "davis346": {
        "crop": (
            [[0, 0, 1, 1], [345, 259, 1, 1]],
            [5, "all", [0, 0, 10], [0, 0, 0, 10], [1, 0, 346, 10], [-1, 0, 5, 5]],
        ),
        "bias_pr": ([[0, 0], [7, 255]], [3, [8, 0], [0, 256], [1.5, 0], [True, 1], ["a", "b"]]),
        "exposure": ([1e-6, 4.194303, "auto"], [0, -1, 5000, math.nan, "fast", True, None, [1, 2]]),
        "frame_rate": ([0.125, 1000, 0], [-1, 0.01, math.inf, "auto", False, None]),
        "sensor_background": ([0.00025, 1.02375, None], [1.03]),
        "sensor_refractory": ([0.00025, 1.02375, None], [-1, 0.0001, 5, True, "on", [1]]),
        "sensor_skip": ([2, 255, None], [1, 256, 2.5, True]),
    },
    "dvxplorer": {
        "crop": ([[0, 0, 1, 1], [639, 479, 1, 1]], [[639, 479, 2, 1]]),
        "subsample": ([[8, 8], [1, 1]], [0, 3, [2], [2, 5], [2, 2, 2], True, "2", [[2], 2]]),
        "contrast_on": ([0, 17], [-1, 18, 2.5, math.nan, True, "9"]),
    },
}
OPEN_INIVATION = """
    from asapd.sources.cameras.inivation import open_inivation
    from asapd.sources.cameras.usb import attached_cameras
"""


def assert_written(daemon, camera, cases):
    for name, value, writes in cases:
        camera.take_writes()
        assert change(daemon, **{name: value})[name] == value
        seen = {}
        wait_until(
            lambda s=seen, w=writes: s.update(camera.take_writes()) or w.items() <= s.items()
        )


@pytest.mark.parametrize(("model", "cases"), [("davis346", DAVIS), ("dvxplorer", DVXPLORER)])
def test_an_inivation_camera_is_told_in_its_own_terms(processes, usb, model, cases):
    camera = usb.plug(model, rate=1000)
    daemon = streaming_daemon(processes, usb)
    assert_written(daemon, camera, cases)
    (name, value, _), before = cases[1], change(daemon)
    with pytest.raises(RefusedError, match=f"{name}: give .*, not -1"):
        change(daemon, crop=[0, 0, 8, 8], **{name: -1})
    assert change(daemon) == before
    assert before[name] == value


@pytest.mark.parametrize("model", RANGES)
def test_the_library_takes_the_ends_of_each_range_and_never_sees_what_is_beyond(
    processes, usb, model
):
    camera = usb.plug(model, rate=1000)
    setter = """
    controls = open_inivation(attached_cameras()[0], 0.0005).controls()
    for name, value in map(json.loads, sys.stdin):
        try:
            controls[name].set(value)
            say(controls[name].get())
        except ValueError as error:
            say(str(error))
    """
    script = processes.script(OPEN_INIVATION + setter, prefix=usb.prefix)
    for name, (ends, impossible) in RANGES[model].items():
        for value in ends:
            script.tell(json.dumps([name, value]))
            assert script.read() == value
        camera.take_writes()
        for value in impossible:
            script.tell(json.dumps([name, value]))
            assert script.read().startswith("give ")
        assert dict(camera.take_writes()).keys() <= {0x20C}  # auto-exposure writes when it likes


@pytest.mark.parametrize(
    ("model", "tick", "usb_delay", "readout"),
    [
        ("davis346", 0.00001, 125, None),
        ("dvxplorer", 0.0001, 125, "VARIABLE_10000"),
        ("dvxplorer", 0.01, 1000, "VARIABLE_5000"),
    ],
)
def test_every_wait_is_lowered_to_the_tick(processes, usb, model, tick, usb_delay, readout):
    camera = usb.plug(model, rate=1000)
    reader = f"""
    camera = open_inivation(attached_cameras()[0], {tick})._camera
    say(camera.getTimeInterval().total_seconds())
    say(camera.getReadoutFPS().name if hasattr(camera, "getReadoutFPS") else None)
    input()
    """
    script = processes.script(OPEN_INIVATION + reader, prefix=usb.prefix)
    assert (script.read(), script.read()) == (tick, readout)
    assert camera.state.registers[0x0901] == usb_delay * 80  # cycles of the USB clock


def test_a_ueye_takes_settings_and_is_opened_again_for_a_new_max_rate(processes, usb, tmp_path):
    camera = usb.plug("evk4", rate=10_000, usb_id="1409:8e00", product="UE-39B0XCP")
    registers, file = camera.state.registers, tmp_path / "settings.toml"
    file.write_text("[camera]\nmax_rate = 2e7\n")
    daemon = streaming_daemon(processes, usb, "--config", file)
    assert (registers[LIMITER_PERIOD], registers[LIMITER_EVENTS]) == (200, 4000)
    assert "opening it again" not in daemon.log
    assert_written(daemon, camera, EVK4)
    with pytest.raises(RefusedError, match="max_rate: give 5000 to 1e9 events a second"):
        change(daemon, max_rate=20)

    with daemon.connect(FixedSize(100), max_delay=None) as stream:
        receive_events(stream, 1)
        file.write_text("[camera]\nmax_rate = 5e6\n")
        assert run_asapd("reload", "--socket", daemon.socket).returncode == 0
        wait_for_state(daemon, "takes max_rate only as it opens; opening it again")
        wait_for_state(daemon, "streaming")
        assert any(package.after_gap for package in iter(lambda: stream.receive(PATIENCE), None))
    assert registers[LIMITER_EVENTS] == 1000
    wait_until(lambda: registers[0x1010] == FACTORY_BIAS + 5, "the bias, set again")


def test_an_evk4s_tuning_is_loaded_saved_and_kept_within_the_makers_ranges(processes, usb):
    registers, folder = usb.plug("evk4", rate=1000).state.registers, processes.folder
    (file := folder / "old.toml").write_text("[camera]\nbias_pr = 9\nbias_diff = 60\nbias_hpf = 4")
    daemon = streaming_daemon(processes, usb, "--config", file)
    daemon.wait_for_log("bias_diff on Prophesee EVK4 00000001: 60 is outside the maker's range")
    # The factory's value of 96 ends some ranges sooner.
    beyond = {"diff": (-26, 24), "diff_on": (-86, 141), "diff_off": (-36, 160), "pr": (-1, 1)}
    beyond |= {"fo": (-36, 56), "hpf": (-1, 121), "refr": (-21, 160)}
    for bias, (under, over) in beyond.items():
        for level, nearest in ((under, under + 1), (over, over - 1)):
            assert change(daemon, **{f"bias_{bias}": nearest})[f"bias_{bias}"] == nearest
            with pytest.raises(RefusedError, match=f"{level} is outside the maker's range"):
                change(daemon, **{f"bias_{bias}": level})

    def asapd(*arguments):
        return run_asapd(*arguments, "--socket", daemon.socket)

    reloaded = asapd("reload")
    assert (reloaded.returncode, change(daemon)["bias_hpf"]) == (0, 4)
    assert "`asapd set`: camera.bias_hpf=120\n" in reloaded.stderr
    assert "left out camera.bias_diff: 60 is outside" in reloaded.stderr

    (bias := folder / "gen41.bias").write_text("0 % bias_hpf\n80 % bias_diff\n")
    assert "80 is outside" in error_line(asapd("set", "--from", bias))
    bias.write_text("0 % bias_diff\n30 % bias_diff_on\n-10 % bias_fo\n")
    assert asapd("set", "--from", bias, "crop=1,2,30,40").returncode == 0
    wait_until(lambda: registers[0x1004] == FACTORY_BIAS - 10)
    tuned = change(daemon)
    file.write_text(asapd("get", "--toml").stdout)
    daemon.signal(signal.SIGTERM)
    daemon.wait()
    assert registers[0x1004] == FACTORY_BIAS  # or the next driver would count from the tuned value
    daemon = streaming_daemon(processes, usb, "--config", file)
    assert change(daemon) == tuned
    assert "warning" not in daemon.log


@pytest.mark.parametrize(("model", "cases"), [("davis346", DAVIS), ("dvxplorer", DVXPLORER)])
def test_an_inivation_camera_takes_back_what_was_saved(processes, usb, model, cases):
    usb.plug(model, rate=1000)
    daemon, file = streaming_daemon(processes, usb), processes.folder / "saved.toml"
    before = change(daemon)
    file.write_text(run_asapd("get", "--toml", "--socket", daemon.socket).stdout)
    assert change(daemon, **{name: value for name, value, _ in cases}) != before
    result = run_asapd("set", "--from", file, "--socket", daemon.socket)
    assert (result.stderr, change(daemon)) == ("", before)
