"""A client's own filters: in the turn, in a replay, and with a real daemon."""

import json
from importlib.metadata import EntryPoint, EntryPoints
from types import SimpleNamespace

import numpy as np
import pytest

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, RefusedError
from asap_client._protocol import downsampled
from asapd.commands import main
from asapd.daemon.client import Client
from asapd.daemon.controls import change_filters
from asapd.filters import FILTERS
from asapd.filters.own import own_filters
from asapd.formats.calibration import load_calibration
from asapd.lanes.ring import MemoryQuota
from asapd.lanes.subscription import Hello
from asapd.settings import Limits, plugin_loader
from formats.calibration.test_extrinsics import kalibr
from support.events import RESOLUTION, all_events, make_events
from support.processes import run_asapd, wait_until
from support.recordings import SIZE, random_events, read_whole, write_aedat4
from support.rig import Rig
from support.whole_camera import write_davis

SCENE = "synthetic:rate=2e5,duration=0.1"
EVERY = {
    "roi": [10, 10, 300, 200],
    "hot_pixels": 500,
    "flicker": 100,
    "refractory": 1e-4,
    "background": 0.01,
    "polarity": "on",
    "threshold": 2,
}


def replayed(policy=None, **options):
    with asapd.replay(SCENE, policy or FixedSize(1000), speed="max", **options) as stream:
        return all_events(stream)


@pytest.fixture(scope="module")
def scene():
    events = replayed()
    events["t"] -= events["t"][0]
    return events


@pytest.fixture
def make_rig():
    rigs = []
    yield lambda **settings: rigs.append(Rig(**settings)) or rigs[-1]
    for rig in rigs:
        rig.close()


def play(rig, events):
    """Gives each client's events."""
    taken = [[] for _ in rig.clients]
    for _ in range(130):
        rig.turn(events=events[slice(*events["t"].searchsorted([rig.until, rig.until + 1000]))])
        for packages, client in zip(taken, rig.clients, strict=True):
            packages += client.take_all()
    return [all_events(packages).tolist() for packages in taken]


@pytest.mark.parametrize("policy", [FixedTime(0.001), Asap(), Budget(0.005, choose="structure")])
def test_a_client_gets_what_the_daemons_filters_would_give_and_others_lose_nothing(
    make_rig, scene, policy
):
    for_all, for_one = make_rig(filters=EVERY), make_rig()
    for_all.connect(policy)
    clients = [for_one.connect(policy, filters=EVERY) for _ in range(2)]
    for_one.connect(FixedTime(0.001))
    (wanted,), (first, second, unfiltered) = play(for_all, scene), play(for_one, scene)
    assert 100 < len(wanted) < len(scene) / 2
    assert first == second == wanted
    assert unfiltered == scene.tolist()
    assert clients[0].counts == for_all.clients[0].counts


def test_equal_filters_share_a_set_and_one_too_many_is_refused_until_one_is_free(make_rig):
    rig = make_rig()
    clients = [rig.connect(FixedSize(1), filters={"threshold": k}) for k in range(1, 9)]
    twin = rig.connect(FixedSize(1), filters={"threshold": 8.0})
    assert twin.lane.filters is clients[-1].lane.filters
    rig.connect(FixedSize(1))
    clients[-1].leave()
    with pytest.raises(ValueError, match=r"limit of 8 different sets.*limits.filter_sets"):
        rig.connect(FixedSize(1), filters={"polarity": "on"})
    twin.leave()
    rig.connect(FixedSize(1), filters={"polarity": "on"})


def test_a_shared_set_sees_each_event_once(make_rig):
    rig = make_rig()
    first = rig.connect(FixedSize(1), filters={"threshold": 2})
    rig.turn(1)
    second = rig.connect(FixedSize(1), filters={"threshold": 2})
    rig.turn(1)
    assert len(first.take_all()) == len(second.take_all()) == 1


@pytest.mark.parametrize("policy", [FixedTime(0.001), Budget(0.005, choose="structure")])
def test_a_pool_has_its_first_members_filters(make_rig, scene, policy):
    rig, filters = make_rig(), {"background": 0.002, "downsample": 2}
    alone = rig.connect(FixedTime(0.001), filters=filters)
    members = [rig.connect(policy, filters=filters, pool="both") for _ in range(2)]
    with pytest.raises(ValueError, match=r"the pool 'both' has filters=.*asks for None"):
        rig.connect(policy, pool="both")
    wanted, first, second = play(rig, scene)
    assert sorted(first + second) == sorted(wanted)
    assert members[0].lane.pool.lane.filters is alone.lane.filters


def test_a_change_of_the_daemons_filters_reaches_a_set(make_rig):
    rig = make_rig()
    client = rig.connect(FixedSize(1), filters={"downsample": 2})
    change_filters(rig.dispatcher, {"roi": [4, 0, 4, 1]})
    rig.turn(10)
    assert all_events(client.take_all())["x"].tolist() == [2, 2, 3, 3]
    change_filters(rig.dispatcher, {"roi": None})
    rig.turn(10)
    assert len(client.take_all()) == 10


def test_a_set_is_fitted_to_a_camera_that_comes_later(make_rig):
    rig = make_rig()
    rig.source.resolution = (0, 0)
    rig.turn()
    filters = {"roi": [0, 0, 500, 9], "downsample": 4, "threshold": 1}
    clients = [rig.connect(Budget(0.01, choose="structure"), filters=filters) for _ in range(2)]
    assert clients[0].resolution == (0, 0)
    rig.source.resolution = RESOLUTION
    corner = make_events([1500])
    corner["x"], corner["y"] = 345, 259
    rig.turn(events=corner)
    for client in clients:
        assert client.resolution == (87, 65)
        assert all_events(client.take_all()).tolist() == [(1500, 86, 64, 1)]
        assert client.warnings == [
            "roi: 500×9 at 0,0 does not fit the 346×260 sensor; the filter is now off"
        ]


def test_a_region_is_in_the_downsampled_pixels():
    wanted = replayed(roi=(100, 60, 80, 80))
    wanted["x"], wanted["y"] = wanted["x"] // 2, wanted["y"] // 2
    assert len(wanted) > 100
    assert replayed(roi=(50, 30, 40, 40), filters={"downsample": 2}).tolist() == wanted.tolist()
    with pytest.raises(ValueError, match="does not fit the 173×130 sensor that downsample makes"):
        replayed(roi=(0, 0, 174, 9), filters={"downsample": 2})


def test_a_replay_takes_plug_ins_beside_downsample_and_a_client_does_not(monkeypatch):
    monkeypatch.setitem(FILTERS, "left", lambda value, _: lambda events: events["x"] < value)
    events = replayed(filters={"downsample": 2, "left": 100, "threshold": 2, "roi": "none"})
    assert 40 < events["x"].max() < 50
    with pytest.raises(ValueError, match="left is a plug-in"):
        own_filters({"left": 100})


def test_a_plug_in_keeps_a_name_that_a_built_in_filter_took_later(monkeypatch):
    entries = [EntryPoint(name, "builtins:max", "asapd.filters") for name in ("flicker", "roi")]
    monkeypatch.setattr(plugin_loader, "entry_points", lambda: EntryPoints(entries))
    monkeypatch.setattr(plugin_loader, "FILTERS", table := dict(FILTERS))
    plugin_loader.load_plugins.__wrapped__()
    assert list(table.items())[-1] == ("flicker", max)
    assert table["roi"] is FILTERS["roi"]


def test_a_calibration_that_comes_later_is_scaled(make_rig, tmp_path):
    sent, rig = [], make_rig()
    hello = Hello(FixedSize(1), filters={"downsample": 2})
    connection = SimpleNamespace(send=sent.append)
    client = Client(1, hello, connection, rig.dispatcher, Limits(), MemoryQuota())
    calibration = load_calibration(kalibr(tmp_path), "cam1")
    client.tell_calibration(calibration)
    client.close()
    assert sent[0]["calibration"]["resolution"] == (173, 130)
    assert sent[0]["calibration"]["camera_matrix"][0][0] == calibration.camera_matrix[0, 0] / 2


def test_simulate_takes_filters(capsys):
    def mean_size(*flags):
        assert main(["simulate", SCENE, "--policy", "FixedTime(0.01)", *flags]) == 0
        return float(capsys.readouterr().out.split()[-3].replace("k", "e3"))

    assert mean_size("--filter", "polarity=on") == pytest.approx(mean_size() / 2, rel=0.2)
    assert main(["simulate", SCENE, "--filter", "roi=0,0,999,9"]) == 1
    assert "does not fit" in capsys.readouterr().err


def test_a_daemon_scales_shows_and_refuses(processes, tmp_path, capsys):
    (settings := tmp_path / "settings.toml").write_text("[limits]\nfilter_sets = 1")
    calibration = ["--calibration", kalibr(tmp_path), "--calibration-camera", "cam1"]
    daemon = processes.daemon("synthetic:rate=1e4", "--config", settings, *calibration)
    filters = {"downsample": np.int64(4), "hot_pixels": np.array([[1, 2], [3, 4]]), "roi": None}
    with daemon.connect(name="small", filters=filters) as small, daemon.connect() as whole:
        assert (small.resolution, whole.resolution) == ((87, 65), RESOLUTION)
        assert small.calibration.resolution == (87, 65)
        wanted = downsampled(whole.calibration, 4).camera_matrix
        assert np.array_equal(small.calibration.camera_matrix, wanted)
        assert next(small).events["x"].max() < 87
        assert daemon.client("small")["filters"] == {"hot_pixels": "2 pixels", "downsample": 4}
        address = ["--socket", str(daemon.socket)]
        assert main(["status", *address]) == main(["get", "--muted", "small", *address]) == 0
        printed = capsys.readouterr().out
        assert "small has its own filters: hot_pixels=2 pixels downsample=4" in printed
        assert printed.endswith("\nhot_pixels=1,2,3,4\n")
        for wrong, cause in [
            ({"backgound": 1}, "there is no filter 'backgound': use one of roi, "),
            ({"background": -1}, "background: expected 1e-06 to 10 seconds, not -1"),
            ({"downsample": 0, "threshold": 2}, "downsample: the factor must be a whole number"),
            ({"threshold": 10**30}, "threshold: the count must be a whole number"),
            ({"polarity": "on"}, "limit of 1 different sets"),
        ]:
            with pytest.raises(RefusedError, match=cause):
                daemon.connect(filters=wrong)
        for wrong in ("background=1", {1: 2}, {"roi": object()}):
            with pytest.raises(TypeError, match="filter"):
                daemon.connect(filters=wrong)
        assert main(["set", "downsample=2", *address]) == 1
        assert "for one client only" in capsys.readouterr().err
    wait_until(lambda: not daemon.status()["clients"], "the clients to leave")
    daemon.connect(filters={"polarity": "on"}).close()


def test_the_muted_pixels_are_found_with_no_client_and_can_be_kept(processes, tmp_path, capsys):
    events = random_events(2000, RESOLUTION)
    events["x"][::2], events["y"][::2] = 12, 40
    daemon = processes.daemon(write_aedat4(tmp_path / "a.aedat4", events, RESOLUTION), "--loop")
    address = ["--socket", str(daemon.socket)]
    assert main(["get", "--muted", *address]) == 1
    assert "hot_pixels is off" in capsys.readouterr().err
    assert main(["set", "hot_pixels=2000", *address]) == main(["get", "--muted", *address]) == 0
    assert (found := capsys.readouterr().out.split()[-1]) == "hot_pixels=12,40"
    with daemon.connect():
        assert main(["set", found, *address]) == 0
        capsys.readouterr()
        assert main(["get", "--muted", "--json", *address]) == 0
    assert json.loads(capsys.readouterr().out) == {"hot_pixels": [[12, 40]]}


@pytest.mark.parametrize("command", ["record", "convert"])
def test_a_downsampled_recording_has_its_size_and_no_frames(processes, tmp_path, command):
    source, output = tmp_path / "davis.aedat4", tmp_path / "small.aedat4"
    write_davis(source, random_events(5000), np.zeros(SIZE[::-1], np.uint8))
    whole = read_whole(source)
    if command == "record":
        daemon = processes.daemon(source, "--speed", "max")
        flags = ["--socket", daemon.socket, "--filter", "downsample=2", "--filter", "polarity=on"]
    else:
        flags = ["--set", "downsample=2", "--set", "polarity=on"]
    result = run_asapd(command, *[source] * (command == "convert"), output, *flags)
    assert result.returncode == 0, result.stderr
    assert "frame" in result.stderr
    small, wanted = read_whole(output), whole.events[whole.events["p"] == 1]
    wanted["x"], wanted["y"] = wanted["x"] // 2, wanted["y"] // 2
    assert small.events.tolist() == wanted.tolist()
    assert len(whole.frames) > len(small.frames) == 0
    assert len(small.imu) == len(whole.imu)
    with asapd.open(source) as before, asapd.open(output) as after:
        assert after.resolution == tuple(-(-side // 2) for side in before.resolution)
