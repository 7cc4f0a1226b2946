import json

import pytest

from asapd.commands import main
from support.cameras import EVK_ID, Bus


@pytest.fixture
def bus(tmp_path, monkeypatch):
    fake = Bus(tmp_path)
    fake.install(monkeypatch.setattr)
    monkeypatch.setattr("asapd.commands.set_up_logging", lambda: None)
    return fake


@pytest.fixture
def cameras(bus, capsys):
    def run(*arguments):
        assert main(["cameras", *arguments]) == 0
        return capsys.readouterr().out

    return run


def test_no_camera_is_not_an_error(cameras):
    assert "`asapd demo` needs no camera" in cameras()
    assert json.loads(cameras("--json")) == []


def test_each_camera_is_listed_with_what_keeps_it_from_opening(bus, cameras):
    bus.plug(1)
    bus.plug(2, EVK_ID, "EVK4", None)
    bus.claim(2)
    busy = "EVK4 on USB port 2-2 is in use by another program; close that program"
    assert cameras().splitlines() == [
        "camera    serial    USB id     port  link   state",
        "DAVIS346  00000001  152a:841a  2-1   USB 3  ready",
        "EVK4      -         04b4:00f5  2-2   USB 3  busy",
        "",
        busy,
    ]
    first, second = json.loads(cameras("--json"))
    assert first == {
        "model": "DAVIS346",
        "serial": "00000001",
        "usb_id": "152a:841a",
        "port": "2-1",
        "state": "ready",
        "problem": None,
        "link_megabits": 5000,
        "warning": None,
    }
    assert (second["serial"], second["state"], second["problem"]) == (None, "busy", busy)


def test_a_devices_name_cannot_act_on_the_terminal(bus, cameras):
    bus.plug(1, product="\x1b[2J")
    bus.claim(1)
    assert cameras().count(r"\x1b[2J") == 2
