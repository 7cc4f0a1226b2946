import math
import os
import re

import pytest

from asapd.base.errors import UserError
from asapd.formats import ReadOptions
from asapd.host.layout import shipped
from asapd.settings import Limits, RateSettings, Settings
from asapd.settings.file import load_settings
from asapd.sources.catalogue import DEVICES
from support.processes import error_line, run_asapd

# Users have files like these. They must open in every release, so add to them and change nothing.
STORED_FOR_A_RECORDING = """
source = "flight.csv"
tick = 0.001
speed = "max"
loop = true
wait_for = 2
priority = 20
calibration = "lens/left.yaml"
calibration_camera = "left"
admin_group = "root"
[filters]
roi = [0, 0, 200, 100]
hot_pixels = [[1, 2], [3, 4]]
refractory = 0.001
background = 0.002
polarity = "on"
[reading]
select = "/dvs/events"
columns = ["x", "y", "_", "p", "t"]
time_unit = "ms"
resolution = [346, 260]
[rate]
window = 0.002
alpha = 0.999
first_max = 1e6
[limits]
clients = 8
ring_mib = 32
"""
STORED_FOR_A_CAMERA = """
source = "camera:00000123"
[camera]
crop = [0, 0, 320, 240]
bias_diff = [4, 39]
bias_diff_on = [5, 255]
bias_diff_off = [4, 0]
bias_pr = [2, 58]
bias_fo = [1, 16]
bias_hpf = 10
bias_refr = [4, 25]
contrast_on = 9
contrast_off = 9
exposure = "auto"
frame_rate = 20
"""


@pytest.fixture
def load(tmp_path):
    def load(content, flags=None):
        file = tmp_path / "robot.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(file, flags)

    return load


def test_a_stored_file_gives_every_setting(load, tmp_path):
    (tmp_path / "lens").mkdir()
    (tmp_path / "lens/left.yaml").touch()
    (tmp_path / "flight.csv").touch()
    core = min(os.sched_getaffinity(0))
    assert load(f"core = {core}" + STORED_FOR_A_RECORDING) == Settings(
        source=str(tmp_path / "flight.csv"),
        tick=0.001,
        speed=math.inf,
        loop=True,
        wait_for=2,
        core=core,
        priority=20,
        calibration=str(tmp_path / "lens/left.yaml"),
        calibration_camera="left",
        admin_group="root",
        filters={
            "roi": [0, 0, 200, 100],
            "hot_pixels": [[1, 2], [3, 4]],
            "refractory": 0.001,
            "background": 0.002,
            "polarity": "on",
        },
        reading=ReadOptions("/dvs/events", ("x", "y", "_", "p", "t"), "ms", (346, 260)),
        rate=RateSettings(0.002, 0.999, 1e6),
        limits=Limits(8, 32),
        file=str(tmp_path / "robot.toml"),
    )


def test_a_stored_file_gives_the_cameras_settings(load):
    settings = load(STORED_FOR_A_CAMERA)
    assert settings.source == "camera:00000123"
    assert len(settings.camera) == 12
    assert (settings.camera["bias_pr"], settings.camera["exposure"]) == ([2, 58], "auto")


def test_the_example_as_shipped_is_the_defaults(load, tmp_path):
    assert load(shipped("settings.toml")) == load("") == Settings(file=str(tmp_path / "robot.toml"))


def test_every_line_of_the_example_can_be_switched_on(load, tmp_path):
    (tmp_path / "calibration.yaml").touch()
    text = re.sub(r"(?m)^#(?=\w)", "", shipped("settings.toml")).replace('"adm"', '"root"')
    settings = load(text, {"core": 0})
    assert (len(settings.filters), len(settings.camera), settings.priority) == (7, 6, 20)
    assert (settings.tick, settings.rate, settings.limits) == (0.0005, RateSettings(), Limits())


def test_flags_override_the_file_key_by_key(load):
    text = 'source = "gone.raw"\ntick = 0.01\n[filters]\npolarity = "on"\nrefractory = 0.1\n'
    settings = load(text, {"source": "synthetic", "filters.polarity": None})
    assert (settings.source, settings.tick) == ("synthetic", 0.01)
    assert settings.filters == {"polarity": None, "refractory": 0.1}


def test_a_cameras_file_also_serves_a_stand_in_source(load, caplog):
    assert load(STORED_FOR_A_CAMERA, {"source": "synthetic"}).camera == {}
    assert "synthetic has no use for camera.crop" in caplog.text
    assert load("speed = 2\nloop = true").speed == 1


def test_a_plug_in_source_may_have_settings_of_any_name(load, monkeypatch):
    monkeypatch.setitem(DEVICES, "lidar", lambda argument, tick: None)
    assert load('source = "lidar:0"\n[camera]\nspin = 10').camera == {"spin": 10}


SAMPLE = '# Caméra à gauche\ntick = 0.002\n[filters]\npolarity = "on"  # 5 µs\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_on_windows_mean_the_same(load, encoding, line_end):
    settings = load((SAMPLE.replace("\n", line_end) + "\x1a").encode(encoding))
    assert (settings.tick, settings.filters) == (0.002, {"polarity": "on"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("tik = 0.1", "no key tik: did you mean tick?"),
        ("Source = 'camera'", "did you mean source?"),
        ("wait-for = 1", "did you mean wait_for?"),
        ("zzz = 1", "use one of source, tick"),
        ("[filter]\nroi = 1", "no section [filter]: did you mean [filters]?"),
        ("[filters]\nbackgrund = 1", "no key filters.backgrund: did you mean background?"),
        ("[camera]\nexposur = 1", "no key camera.exposur: did you mean exposure?"),
        ("[limits]\ncore = 1", "core, which goes above the first [section]"),
        ("roi = [0, 0, 9, 9]", "roi, which goes under [filters]"),
        ("camera = 'left'", "camera is a section"),
        ("[source]\nname = 'camera'", "source is not a section"),
        ("source = 'camrea:12'", "did you mean camera:12?"),
        ("source = 'synthetic:rat=1'", "source: synthetic: there is no option 'rat'"),
        ("source = 'dv://host'", "source: dv://host is no stream's address"),
        ("source = 'flight.aedat4'", "source: cannot read "),
        ("calibration = 'lens.yaml'", "calibration: cannot read "),
        ("source = 3", "source must be text"),
        ("tick = 5", "tick must be a number from 1e-05 to 1 seconds, not 5"),
        ("tick = nan", "tick must be a number"),
        ("tick = true", "tick must be a number"),
        ("speed = 'fast'", 'or "max"'),
        ("loop = 'yes'", "loop must be true or false"),
        ("core = 8000", "core cannot be 8000: this process has cores"),
        ("core = 1" + "0" * 400, "core must be a whole number"),
        ("priority = 100", "priority must be a whole number from 1 to 99"),
        ("admin_group = 'rooot'", "no group 'rooot': did you mean root?"),
        ("wait_for = 3\n[limits]\nclients = 2", "wait_for is over the limit of 2"),
        ("[limits]\nclients = 1.5", "limits.clients must be a whole number"),
        ("[filters]\nrefractory = 50", "filters.refractory: expected 1e-06 to 10 seconds"),
        ("[camera]\nexposure = 'Auto'", 'camera.exposure must be "auto" or seconds'),
        ("[camera]\ncrop = [0, 0, 9]", "camera.crop must be [x, y, width, height]"),
        ("[camera]\nbias_pr = 2026-01-01", "camera.bias_pr must be a number or a list"),
        ("tick = '0.001'", "not the text '0.001'"),
        ("[reading]\ntime_unit = 'msec'", "did you mean ms?"),
        ("[reading]\ncolumns = ['t', 'x']", "reading.columns: "),
        ("\ntick = 0,001", "line 2 (tick = 0,001) is not valid TOML: write a decimal point"),
        ("tick = 1ms", "in seconds"),
        ("source = camera", "text needs quotes"),
        ("source = “camera”", "straight quotes"),
        ('source = "C:\\Users\\a.raw"', "write a path with /"),
        ("loop = True", "lower case"),
        ("tick = 1\ntick = 1\n", "given twice"),
        ("tick\xa0= 1", "no-break space"),
        ("source = 'vidéo.raw'".encode("cp1252"), "line 1 is not UTF-8"),
        (b"\x7fELF\x02\x01\x01\0\0\0\x03", "not a TOML settings file"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "{b.c = " * 17, "nested too deeply at line 1"),
        ("a" + ".a" * 30_000 + " = 1", "line 1 has a key of over 16 parts"),
        ("b = '''\n'''\n[a" + ".a" * 2000 + "]", "line 3 has a key of over 16 parts"),
        ("[[a" + ' . \'#\' . "=\\""' * 8 + "]]", "over 16 parts"),
        ('b = {c = """\'"""", a' + ".a" * 16 + " = 1}", "over 16 parts"),
        (f"# {'.[' * 20}\ntik = ['{'.[' * 20}', {'0.5, ' * 20}]", "tik"),  # none of these counts
        ("".join(f"[a.b.c{n}]\n" for n in range(5001)), "over 10,000 dots"),
        ("#" * 2**20 + "\n", "over 1 MiB"),
    ],
    ids=lambda value: f"{value!r:.30}",
)
def test_a_mistake_names_the_file_and_the_way_out(load, tmp_path, content, message):
    with pytest.raises(UserError) as caught:
        load(content)
    assert str(caught.value).startswith(f"{tmp_path / 'robot.toml'}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--config", "absent.toml"], "absent.toml: cannot read it (No such file"),
        (["--config", "."], "not a regular file"),
        (["--config", "wide.toml"], "wide.toml or --set: roi: 999×9 at 0,0 does not fit"),
        (["--set", "exposre=1"], "did you mean exposure?"),
    ],
)
def test_run_stops_with_one_line(tmp_path, arguments, message):
    (tmp_path / "wide.toml").write_text("source = 'synthetic'\nfilters.roi = [0, 0, 999, 9]")
    result = run_asapd("run", "--socket", tmp_path / "s", *arguments, cwd=tmp_path)
    assert message in error_line(result)
