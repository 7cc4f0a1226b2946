import psutil
import pytest

from asapd.base.errors import UserError
from asapd.sources.catalogue import DEVICES
from asapd.sources.live.device import DeviceError
from asapd.sources.mipi.search import check_choice, open_two_sensors
from asapd.sources.mipi.sensors import attached_sensors
from support.simulated_mipi import forbid


@pytest.mark.parametrize("address", ["11-003c", "/dev/media1", "/dev/by-path"])
def test_a_sensor_is_chosen_by_its_serial_or_its_media_device(mipi, opened, address):
    first, second = mipi.attach("pi", "genx320"), mipi.attach("pi", "imx636")
    (mipi.root / "dev/by-path").symlink_to("media1")
    device = opened(address)
    assert (device.model, device.serial) == ("IMX636", "11-003c")
    assert (first.state.starts, second.state.starts) == (0, 1)


@pytest.mark.parametrize(("serial", "found"), [("", "10-003c"), ("11-003c", "11-003c")])
def test_the_source_camera_finds_one(mipi, serial, found):
    mipi.attach("pi", "genx320"), mipi.attach("pi", "genx320")
    device = DEVICES["camera"](serial, 0.001)()
    device.close()
    assert device.serial == found


def test_a_busy_sensor_is_passed_over_and_not_disturbed(mipi, opened):
    sensor, _ = mipi.attach("pi", "genx320"), mipi.attach("pi", "genx320")
    opened().controls()["bias_fo"].set(20)
    assert [each.state for each in attached_sensors()] == ["busy", "ready"]
    assert opened().serial == "11-003c"
    with pytest.raises(DeviceError, match="GenX320 10-003c is in use by another program"):
        opened("", "evt3")
    assert (sensor.state.is_streaming, sensor.control("bias_fo").value) == (True, 20)


def test_each_missing_step_of_the_installation_is_named(mipi, opened):
    def said(words):
        with pytest.raises(DeviceError, match=words):
            opened()

    said("no MIPI sensor found, and no overlay.*; load its device tree overlay")
    mipi.boot("kria")
    said("xmutil loadapp")
    mipi.boot("pi")
    mipi.load_overlay("imx219", "11-0010")
    said("dtoverlay genx320")
    mipi.load_overlay("genx320")
    said("module genx320-driver is not loaded")
    mipi.load_module("genx320")
    said("did not answer; with the power off, check its cable")
    sensor = mipi.attach("pi", "genx320")
    sensor.nodes[1].unlink()
    said("/dev/video0 is missing")
    sensor.nodes[-1].unlink()
    said("its media device is missing")


@pytest.mark.parametrize("address", ["", "10-003c", "/dev/media0"])
@pytest.mark.parametrize("node", [0, 1, 2, -1])
def test_a_forbidden_node_is_named(mipi, opened, monkeypatch, node, address):
    path = mipi.attach("pi", "genx320").nodes[node]
    forbid(monkeypatch, path)
    with pytest.raises(DeviceError, match=f"may not open {path}; join the group video"):
        opened(address)


@pytest.mark.parametrize("address", ["/dev/media7", "12-003c", "/dev/null"])
def test_an_address_with_no_sensor_lists_those_that_there_are(mipi, opened, address):
    mipi.attach("pi", "genx320")
    with pytest.raises(DeviceError, match=rf"at {address}, only GenX320 10-003c \(.*/dev/media0"):
        opened(address)


def test_a_media_device_that_is_none_is_passed_over(mipi, opened):
    (mipi.root / "dev/media00").write_text("text")
    mipi.attach("pi", "genx320")
    assert opened().serial == "10-003c"


def test_a_refusal_leaves_no_file_open(mipi, opened):
    mipi.attach("pi", "imx636")
    before = psutil.Process().num_fds()
    with pytest.raises(DeviceError):
        opened("", "evt2")
    opened().close()
    assert psutil.Process().num_fds() <= before


@pytest.mark.parametrize(
    ("address", "asked", "said"),
    [
        ("0", None, "use mipi, mipi:/dev/mediaN"),
        ("/dev/video0", None, "use mipi, mipi:/dev/mediaN"),
        ("", "aedat4", "evt2, evt21 or evt3"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_opened(address, asked, said):
    with pytest.raises(UserError, match=said):
        check_choice(address, asked)


def test_a_pairs_follower_is_waiting_when_the_leader_starts(mipi):
    leader, follower = mipi.attach("pi", "genx320"), mipi.attach("pi", "genx320")
    for device in open_two_sensors(["/dev/media0", "11-003c"], [None, None]):
        assert device.synchronisation[0] is True
        device.close()
    assert [each.control("sync_mode").value for each in (leader, follower)] == [1, 2]
    assert follower.state.started < leader.state.started


def test_a_pair_is_not_called_synchronised_if_one_cannot_be(mipi):
    other, follower = mipi.attach("pi", "imx636"), mipi.attach("pi", "genx320")
    for device in open_two_sensors([other.serial, follower.serial], [None, None]):
        assert device.synchronisation[0] is None
        device.close()
    assert follower.control("sync_mode").value == 0


def test_one_sensor_under_two_names_is_no_pair(mipi):
    mipi.attach("pi", "genx320")
    with pytest.raises(DeviceError, match="both cameras of the pair are GenX320 10-003c"):
        open_two_sensors(["/dev/media0", "10-003c"], [None, None])
