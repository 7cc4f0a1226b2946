"""Metavision's files, through `camera.biases`."""

import json

import pytest

from asapd.base.errors import UserError
from asapd.settings.file import load_settings

BIASES = {"bias_diff": 0, "bias_diff_on": 26, "bias_fo": -8}
TEXT = "0    % bias_diff\n26   % bias_diff_on\n-8   % bias_fo\n"
STATE = {"ll_biases_state": {"bias": [{"name": key, "value": BIASES[key]} for key in BIASES]}}
RATE = {"event_rate_control_state": {"enabled": True, "cd_event_count": 4000}}
WINDOW = {"y": 2, "width": 30, "height": 40}


@pytest.fixture
def load(tmp_path):
    def camera_of(content, more="", encoding="utf-8", flags=None):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "tuned").write_bytes(text.encode(encoding))
        (file := tmp_path / "robot.toml").write_text(f'[camera]\n{more}\nbiases = "tuned"')
        return load_settings(file, flags).camera

    return camera_of


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        f"% gen 4.2\n% saved today\n\n{TEXT}\n\n".replace("\n", "\r\n"),
        "-08%bias_fo\n\t0x1A\t% bias_diff_on % v\n+0 % bias_diff\n26 % bias_diff_on",
        json.dumps(STATE, indent=1),
        """{"llBiasesState": {"bias": [{"name": "bias_diff"},
            {"name": "bias_diff_on", "value": "26"}, {"name": "bias_fo", "value": -8.0},],}}""",
        "[camera]\nbias_diff = 0\nbias_diff_on = 26\nbias_fo = -8",
    ],
)
def test_each_way_to_save_the_biases_gives_them(load, caplog, text, encoding):
    assert load(text, encoding=encoding) == BIASES
    assert not caplog.messages


def test_keys_and_flags_override_the_file(load):
    camera = load(TEXT, "bias_fo = 3", flags={"camera.bias_diff": 4})
    assert camera == {"bias_diff": 4, "bias_diff_on": 26, "bias_fo": 3}


def test_a_window_and_a_rate_limit_are_taken(load):
    region = {"roiState": {"enabled": True, "window": [WINDOW]}}
    assert load(STATE | RATE | region) == BIASES | {"crop": [0, 2, 30, 40], "max_rate": 20_000_000}


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        (f"{TEXT}7 % bias_blk", "bias_blk"),
        (f"{TEXT}\n7 % bias_hpf", "all from line 5 on"),
        (STATE | {"afk_state": {"enabled": True}}, "afk_state"),
        (STATE | {"roi_state": {"enabled": False, "window": [WINDOW]}}, "roi_state (which is off)"),
        (STATE | {"roi_state": {"enabled": True, "window": [WINDOW] * 2}}, "roi_state"),
        (STATE | {"roi_state": {"enabled": True, "mode": "RONI", "window": [WINDOW]}}, "roi_state"),
    ],
)
def test_what_is_left_out_is_named(load, caplog, content, left_out):
    assert load(content) == BIASES
    assert f"tuned: left out {left_out}" in caplog.text


def test_a_genx320s_rate_limit_is_not_read_in_another_sensors_units(load):
    state = {"ll_biases_state": {"bias": [{"name": "bias_diff", "value": 51}]}}
    assert load(state | RATE) == {"bias_diff": 51}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"{TEXT}1.5 % bias_hpf", r"line 4 \(1.5 % bias_hpf\) is not like"),
        (f"{TEXT}9 % bias_fo", "bias_fo is given twice, as -8 and 9"),
        ("", "it has no setting of a camera"),
        ("% only a header", "it has no bias"),
        ({"camera_matrix": [1]}, "it has no bias"),
        (json.dumps(STATE)[:-9], "line 1 is not valid JSON"),
        pytest.param('{"a":' + "[" * 500_000, "nested too deeply", id="deep"),
        ({"ll_biases_state": {"bias": 5}}, "must be a list"),
        ({"ll_biases_state": {"bias": [{"name": "bias_fo", "valeu": 1}]}}, "the key 'valeu'"),
        ({"ll_biases_state": {"bias": [{"name": "bias_fo", "value": 0.5}]}}, "a whole number"),
        ("<?xml version='1.0'?>", "it is XML"),
    ],
)
def test_a_wrong_file_gets_one_line_that_names_both_files(load, content, cause):
    with pytest.raises(UserError, match=f"robot.toml: camera.biases: .*tuned: .*{cause}"):
        load(content)
