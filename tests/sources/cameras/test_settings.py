"""Settings, by the register writes that reach the simulated camera."""

import pytest

from asap_client import FixedSize, RefusedError
from support.processes import PATIENCE, run_asapd, wait_until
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
EVK4 = [
    ("crop", [10, 20, 30, 40], {0x2000: 2**10 - 1, 0x2004: 2**32 - 2**8}),  # masked columns
    ("bias_diff_on", 5, {0x1010: 0x11A10060 + 5}),
]
LIMITER_PERIOD, LIMITER_EVENTS = 0x6008, 0x600C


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
    wait_until(lambda: registers[0x1010] == 0x11A10065, "the bias, set again")
