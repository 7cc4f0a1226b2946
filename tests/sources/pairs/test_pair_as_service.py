"""A pair from a settings file: reloads, and the sockets that systemd holds for it."""

import shutil

import pytest

from asap_client._protocol import ask
from support.pairs import cameras_of
from support.processes import ASAPD, PATIENCE, Daemon, error_line, run_asapd

PAIR = 'source = "synthetic:rate=1e4"\n[pair.front]\n[pair.rear]\n'
NAMES = ("front", "rear")


@pytest.fixture
def file(processes):
    (path := processes.folder / "rig.toml").write_text(PAIR)
    return path


def activate(processes, file, names):
    if not (activator := shutil.which("systemd-socket-activate")):
        pytest.skip("needs systemd-socket-activate, from the package systemd")
    paths = [processes.socket, *(processes.folder / f"{name}.sock" for name in names)]
    command = [activator, *(f"--listen={path}" for path in paths), *ASAPD, "run", "--config", file]
    daemon = processes.start(command, Daemon)
    daemon.socket = processes.socket
    daemon.wait_for_log(f"Listening on {paths[-1]}")
    return daemon


def polarities(daemon):
    replies = [ask([each.socket], {"type": "get"}, PATIENCE) for each in cameras_of(daemon, NAMES)]
    return [reply["settings"]["polarity"] for reply in replies]


def test_a_client_of_either_camera_starts_it_and_a_reload_is_for_both_or_neither(processes, file):
    daemon = activate(processes, file, reversed(NAMES))
    rear = cameras_of(daemon, NAMES)[1]
    with rear.connect() as stream:
        assert len(next(stream).events)
    assert rear.status()["source"]["pair"]["name"] == "rear"

    def reload(text):
        file.write_text(text)
        return run_asapd("reload", "--socket", daemon.socket)  # as the unit does

    result = reload(f"tick = 0.01\n{PAIR}[pair.rear.filters]\npolarity = 'on'")
    assert "a restart is needed for tick\n" in result.stderr
    assert polarities(daemon) == [None, "on"]
    filters = "[pair.front.filters]\npolarity = 'off'\n[pair.rear.filters]\nroi = [900, 0, 9, 9]"
    assert "rear: roi" in error_line(reload(PAIR + filters))
    assert "needs a restart" in error_line(reload(PAIR.replace("rear", "back")))
    assert polarities(daemon) == [None, "on"]


def test_a_socket_unit_from_before_the_pair_is_explained(processes, file):
    daemon = activate(processes, file, ())
    processes.script("connect(timeout=30)")
    assert daemon.wait() == 1
    daemon.wait_for_log("are for front and rear: run `asapd service install` again")
