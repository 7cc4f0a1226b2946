import json
import math
import re

import numpy as np
import pytest

from asap_client import Asap, FixedSize
from asapd.commands import main
from asapd.formats import ReadOptions
from asapd.settings import Limits, RateSettings, Settings
from asapd.settings.cameras import load_cameras
from asapd.settings.file import load_settings
from support.events import all_events
from support.processes import error_line, in_flight, run_asapd


def test_a_filter_changes_while_clients_stream_and_is_counted(processes):
    daemon = processes.daemon("synthetic:rate=1e5", "--set", "polarity=on")
    address = ("--socket", daemon.socket)
    with daemon.connect(FixedSize(500)) as stream:
        assert set(next(stream).events["p"]) == {1}
        result = run_asapd("set", "polarity=none", "roi=0,0,173,130", "background=2e-3", *address)
        assert result.stdout.split() == ["polarity=none", "roi=0,0,173,130", "background=0.002"]
        next(package for package in stream if 0 in package.events["p"])
        events = next(stream).events
        assert (events["x"].max() < 173, events["y"].max() < 130) == (True, True)
        assert stream.counts.filtered > 0
    assert run_asapd("get", "roi", *address).stdout == "roi=0,0,173,130\n"
    assert json.loads(run_asapd("get", "--json", *address).stdout) == {
        "roi": [0, 0, 173, 130],
        "hot_pixels": None,
        "refractory": None,
        "background": 0.002,
        "polarity": None,
        "flicker": None,
        "threshold": None,
    }


def test_a_refused_change_names_the_cause_and_changes_nothing(processes):
    address = ("--socket", processes.daemon("synthetic").socket)
    for change, cause in [
        ("exposure=0.01", "synthetic has no setting 'exposure'"),
        ("refactory=1", "did you mean refractory?"),
        ("refractory=soon", "refractory: expected"),
        ("refractory", "expected NAME=VALUE"),
    ]:
        assert cause in error_line(run_asapd("set", "polarity=on", change, *address))
    assert run_asapd("get", "polarity", *address).stdout == "polarity=none\n"
    assert "no setting 'gain'" in error_line(run_asapd("get", "gain", *address))


def test_one_clients_region_leaves_the_others_whole(processes):
    source = "synthetic:rate=4e6,duration=0.05"
    daemon = processes.daemon(source, "--wait-for", 3, "--set", "polarity=off")
    roi = (200, 10, 146, 120)
    with (
        daemon.connect(FixedSize(999), max_delay=None) as whole,
        daemon.connect(FixedSize(999), max_delay=None, roi=roi) as part,
        daemon.connect(Asap(size_min=999), max_delay=None, roi=roi) as thinned,
    ):
        everything, inside, some = map(all_events, (whole, part, thinned))
    x, y = everything["x"], everything["y"]
    assert np.array_equal(inside, everything[(x >= 200) & (y >= 10) & (y < 130)])
    assert part.counts.filtered == thinned.counts.filtered == 200_000 - len(inside)
    assert in_flight(part.counts) == in_flight(thinned.counts) == 0
    # The rate is the whole sensor's.
    assert len(some) / len(inside) == pytest.approx(1 - 0.8 * len(everything) / 50 / 8000, abs=0.03)


@pytest.fixture
def asapd(processes, monkeypatch, capsys, caplog):
    """Gives a command's output, and then its warnings or its error."""
    monkeypatch.setattr("asapd.commands.set_up_logging", lambda: None)

    def run(*arguments, socket=processes.socket):
        caplog.clear()
        main([*map(str, arguments), "--socket", socket])
        printed = capsys.readouterr()
        return printed.out, "\n".join(caplog.messages) + printed.err

    return run


def test_the_saved_settings_start_the_same_daemon_from_any_folder(processes, asapd, tmp_path):
    recording = processes.folder / 'a "vuelo" ñ\\\u202e.csv'
    recording.write_text("".join(f"{t % 9},{t % 7},{t % 2},{t}\n" for t in range(1000)))
    (file := processes.folder / "robot.toml").write_text("limits.clients = 3\nrate.alpha = 0.75")
    flags = ["--columns", "x,y,p,t", "--resolution", "9x7", "--time-unit", "ms", "--speed", "max"]
    flags += [recording.name, "--config", file, "--tick", 1e-5, "--loop", "--set", "polarity=on"]
    daemon = processes.daemon(*flags, cwd=processes.folder)
    asapd("set", "hot_pixels=1,2,3,4", "refractory=2e-5")
    (saved := tmp_path / "saved.toml").write_text(text := asapd("get", "--toml")[0], "utf-8")
    filters = {"roi": None, "hot_pixels": [1, 2, 3, 4], "refractory": 2e-5, "background": None}
    assert load_settings(saved) == Settings(
        str(recording),
        tick=1e-5,
        speed=math.inf,
        loop=True,
        filters=filters | {"polarity": "on", "flicker": None, "threshold": None},
        reading=ReadOptions(columns=("x", "y", "p", "t"), time_unit="ms", resolution=(9, 7)),
        rate=RateSettings(alpha=0.75),
        limits=Limits(clients=3),
        file=str(saved),
    )
    asapd("set", "polarity=none", "background=0.1")
    assert asapd("set", "--from", saved)[1] == ""
    assert asapd("get", "--toml")[0] == text
    daemon.kill()
    processes.daemon("--config", saved)
    assert asapd("get", "--toml")[0] == text


def test_a_file_says_what_it_leaves_out_and_a_wrong_one_changes_nothing(processes, asapd):
    processes.daemon("synthetic")
    file = processes.folder / "robot.toml"
    file.write_text(
        "tick = 0.01\ncamera.exposure = 0.1\n[filters]\npolarity = 'on'\nrefractory = 1"
    )
    printed, warning = asapd("set", "--from", file, "refractory=0.5")
    assert printed.split() == ["polarity=on", "refractory=0.5"]
    assert re.search(r"left out tick \(.*\), exposure \(synthetic has no such", warning)
    for text, cause in [
        ("[filters]\npolarity = 'off'\nroi = [0, 0, 999, 9]", "roi: 999×9"),
        ("[filters]\npolarity = 'off'\nbackgrund = 1", "did you mean background?"),
        ("tick = 0.01", "it has nothing to set: tick"),
        ("5 % bias_fo", "it is for a Prophesee sensor"),
        ("[pair.a]\n[pair.b]", "for the cameras a and b, and this camera is not one of a pair"),
    ]:
        file.write_text(text)
        assert cause in asapd("set", "--from", file)[1]
    assert asapd("get", "polarity")[0] == "polarity=on\n"
    assert "give NAME=VALUE or --from" in asapd("set")[1]


def test_a_pair_is_saved_whole_and_each_camera_takes_its_own_section(processes, asapd):
    processes.daemon("synthetic:rate=1000", "synthetic:rate=2000", "--tick", 0.01)
    asapd("set", "polarity=on")
    (file := processes.folder / "pair.toml").write_text(asapd("get", "--toml")[0])
    assert [
        (name, each.source, each.tick, each.filters["polarity"])
        for name, each in load_cameras(file).items()
    ] == [("left", "synthetic:rate=1000", 0.01, "on"), ("right", "synthetic:rate=2000", 0.01, None)]
    asapd("set", "polarity=off")
    printed, warning = asapd("set", "--from", file)
    assert ("polarity=on" in printed, warning) == (True, "")
