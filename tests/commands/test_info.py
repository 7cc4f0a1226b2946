import argparse
import json
import struct
import subprocess

import dv_processing as dv
import numpy as np
import pytest

from asapd.base.errors import UserError
from asapd.commands import info
from support.processes import ASAPD, error_line
from support.recordings import random_events, write_aedat4


def run_info(capsys, *arguments):
    parser = argparse.ArgumentParser()
    info.add_arguments(parser)
    assert info.run(parser.parse_args([str(argument) for argument in arguments])) == 0
    output = capsys.readouterr()
    assert not output.err
    return output.out


@pytest.fixture
def burst(tmp_path):
    """Two seconds, with 500 events in one millisecond that span several packets."""
    events = random_events(1000)
    events["t"] = 5000 + np.sort(np.r_[np.arange(499) * 4000, 2_000_000, 1000 + np.arange(500)])
    return write_aedat4(tmp_path / "a.aedat4", events, packet=200)


def test_json_gives_every_figure(capsys, burst):
    assert json.loads(run_info(capsys, burst, "--json")) == {
        "format": "AEDAT 4.0",
        "width": 346,
        "height": 260,
        "streams": {"events": 1000},
        "events": 1000,
        "first_timestamp": 5000,
        "last_timestamp": 2_005_000,
        "duration": 2.0,
        "mean_rate": 500.0,
        "peak_rate": 500_000.0,
    }


def test_the_plain_form_is_for_people(capsys, burst):
    assert run_info(capsys, burst, "--resolution", "640x480").splitlines() == [
        "format      AEDAT 4.0",
        "resolution  640x480",
        "events      1,000",
        "duration    2.000000 s",
        "mean rate   500 events/s",
        "peak rate   500,000 events/s, in the busiest millisecond",
    ]


@pytest.mark.parametrize("count", [0, 1])
def test_a_recording_with_no_duration_has_no_rate(capsys, tmp_path, count):
    path = write_aedat4(tmp_path / "a.aedat4", random_events(1)[:count])
    summary = json.loads(run_info(capsys, path, "--json"))
    assert (summary["events"], summary["mean_rate"], summary["peak_rate"]) == (count, None, None)
    assert "rate" not in run_info(capsys, path)


def test_a_missing_file_is_the_users_error(capsys, tmp_path):
    with pytest.raises(UserError, match="no such file"):
        run_info(capsys, tmp_path / "missing")


def test_a_full_disk_under_the_output_gets_one_line(tmp_path):
    path = write_aedat4(tmp_path / "events.aedat4", random_events())
    with open("/dev/full", "w") as full:
        result = subprocess.run(
            [*ASAPD, "info", path], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert "No space left" in error_line(result)


def test_a_camera_that_the_file_names_is_shown(capsys, tmp_path):
    path = tmp_path / "a.raw"
    path.write_text("% evt 3.0\n% sensor_name IMX636\n% serial_number 0042\n% end\n")
    assert run_info(capsys, path).splitlines()[2:4] == ["model       IMX636", "serial      0042"]
    summary = json.loads(run_info(capsys, path, "--json"))
    assert (summary["model"], summary["serial"]) == ("IMX636", "0042")


@pytest.mark.parametrize(("number", "name"), [(-1, None), (0, "RGBG"), (3, "BGRG")])
def test_an_aedat4s_colour_filter(capsys, tmp_path, number, name):
    path = tmp_path / "a.aedat4"
    config = dv.io.MonoCameraWriter.EventOnlyConfig("camera", (346, 260))
    config.addStreamMetadata("events", ("colorFilter", number))
    writer = dv.io.MonoCameraWriter(str(path), config)
    del writer  # closes the file
    assert json.loads(run_info(capsys, path, "--json")).get("colour_filter") == name


def test_the_older_aedats_colour_filters(capsys, tmp_path):
    frame = struct.pack("<I8xiiii8xH", 1 | 1 << 1 | 2 << 4, 0, 1, 1, 1, 0)
    packet = struct.pack("<Hhi4xiii4x", 2, 1, len(frame), 0, 1, 1) + frame
    path = tmp_path / "a.aedat"
    path.write_bytes(b"#!AER-DAT3.1\r\n#Source 1: DAVIS346B\r\n#!END-HEADER\r\n" + packet)
    assert "colour      GRGB filter, with the rows GR and BG" in run_info(capsys, path)
    for chip, colour_filter in (("Davis346redColor", "unnamed"), ("Davis346red", None)):
        path.write_text(f"#!AER-DAT2.0\r\n# AEChip: eu.seebetter.ini.chips.davis.{chip}\r\n")
        assert json.loads(run_info(capsys, path, "--json")).get("colour_filter") == colour_filter
