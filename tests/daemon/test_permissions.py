"""Who may read, and who may change the camera."""

import grp
import os
import stat
import uuid

import pytest

import asap_client
from asap_client._protocol import address
from asapd.base.errors import UserError
from asapd.daemon import listener
from support.processes import PATIENCE, wait_until

STRANGER = 65534

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")

# Everything is imported first: the other user may not be able to read this Python.
AS_STRANGER = f"""
    import mmap
    from asap_client._protocol import ask
    os.setgroups(json.loads(sys.argv[1])); os.setgid({STRANGER}); os.setuid({STRANGER})
    def outcome(action):
        try:
            action()
        except OSError as error:
            return str(error)
        return "allowed"
"""


def share_with_group(processes, group):
    os.chmod(processes.folder, 0o755)
    os.chown(processes.socket, -1, group)


@as_root
def test_reading_needs_the_sockets_group(processes):
    processes.daemon("synthetic")
    share_with_group(processes, 4242)
    script = AS_STRANGER + "    say(outcome(lambda: next(connect())))"
    assert processes.script(script, [4242]).read() == "allowed"
    assert "no permission to connect" in processes.script(script, []).read()


@as_root
def test_a_pools_name_is_private_to_its_user(processes):
    daemon = processes.daemon("synthetic")
    share_with_group(processes, STRANGER)
    script = """
    stream = connect(FixedSize(7), pool="team")
    say([len(next(stream).events), stream.counts.shared])
    input()
    """
    with daemon.connect(asap_client.FixedSize(100), pool="team") as ours:
        assert processes.script(AS_STRANGER + script, []).read() == [7, 0]
        assert (len(next(ours).events), ours.counts.shared) == (100, 0)
        pools = daemon.status()["pools"]
    assert [(pool["name"], pool["user"]) for pool in pools] == [("team", 0), ("team", STRANGER)]


@as_root
def test_another_user_cannot_reopen_its_ring_to_write(processes):
    processes.daemon("synthetic")
    share_with_group(processes, STRANGER)
    script = """
    stream = connect()
    path = f"/proc/self/fd/{stream._control.descriptors[1]}"
    say([outcome(lambda: os.open(path, os.O_RDWR)), outcome(lambda: os.chmod(path, 0o666))])
    """
    reopening, changing_mode = processes.script(AS_STRANGER + script, []).read()
    assert "Permission denied" in reopening
    assert "not permitted" in changing_mode


@as_root
def test_changing_settings_needs_the_configured_group(processes, tmp_path):
    group = next(each for each in grp.getgrall() if each.gr_gid not in (0, STRANGER))
    (tmp_path / "a.toml").write_text(f'admin_group = "{group.gr_name}"\n')
    processes.daemon("synthetic", "--config", tmp_path / "a.toml")
    share_with_group(processes, STRANGER)
    script = """
    paths = [os.environ["ASAP_SOCKET"]]
    change = {"type": "set", "settings": {"polarity": "on"}}
    say([outcome(lambda: ask(paths, change)), ask(paths, {"type": "get"})["settings"]["polarity"]])
    """
    refusal, value = processes.script(AS_STRANGER + script, []).read()
    assert f"or group {group.gr_name} may change" in refusal
    assert value is None
    assert processes.script(AS_STRANGER + script, [group.gr_gid]).read() == ["allowed", "on"]

    script = '    say(outcome(lambda: ask([os.environ["ASAP_SOCKET"]], {"type": "reload"})))'
    assert "may change" in processes.script(AS_STRANGER + script, []).read()
    assert processes.script(AS_STRANGER + script, [group.gr_gid]).read() == "allowed"


@pytest.mark.parametrize("trap", [pytest.param("owner", marks=as_root), "mode", "link"])
def test_a_socket_folder_that_others_control_is_refused_by_both_sides(tmp_path, monkeypatch, trap):
    folder = tmp_path / "asapd-user"
    for module in (address, listener):
        monkeypatch.setattr(module, "user_folder", lambda: str(folder))
    if trap == "link":
        folder.symlink_to(tmp_path)
    else:
        folder.mkdir()
        os.chown(folder, STRANGER, -1) if trap == "owner" else folder.chmod(0o777)
    path = str(folder / "default.sock")
    with pytest.raises(asap_client.RefusedError, match=str(folder)):
        asap_client.connect(socket=path)
    with pytest.raises(UserError, match=str(folder)), listener.listening([path]):
        pass


def test_daemon_and_client_meet_by_name_whatever_their_environments(processes, monkeypatch):
    name = f"test-{uuid.uuid4().hex}"
    environment = {"ASAP_SOCKET": None, "XDG_RUNTIME_DIR": "/nowhere", "TMPDIR": "/nowhere"}
    daemon = processes.daemon("synthetic", "--camera", name, env=environment)
    monkeypatch.delenv("ASAP_SOCKET", raising=False)
    monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
    try:
        with asap_client.connect(camera=name) as stream:
            assert stream.receive(PATIENCE)
            assert stat.S_IMODE(os.stat(stream._control.path).st_mode) == 0o660
    finally:
        daemon.popen.terminate()
        wait_until(lambda: daemon.popen.poll() == 0)
