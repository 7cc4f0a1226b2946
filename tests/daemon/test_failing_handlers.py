"""Whatever a request or a background job raises, the daemon serves on."""

import contextlib
import json
import os
import resource
import socket

import pytest

import asap_client
from asap_client import Asap, RefusedError
from asap_client._protocol import ask
from asapd.base.errors import UserError
from asapd.daemon.event_loop import EventLoop
from support.processes import PATIENCE, run_asapd, wait_until
from support.witness import SOURCE, witnessed

WITH_BAD_PLUG_INS = f"""
    from asapd.commands import main
    from asapd.filters import FILTERS
    from asapd.policies.phi import PHIS
    from asapd.sources.playback.source import Playback
    def raising(error):
        def function(*_):
            raise error
        return function
    FILTERS["exits"] = PHIS["exits"] = raising(SystemExit(3))
    PHIS["divides"] = raising(ZeroDivisionError("oops"))
    def read_settings(self):
        if os.path.exists("unplugged"):
            raise OSError("no such device")
        return {{"odd": object()}} if os.path.exists("odd") else {{}}
    Playback.read_settings = read_settings
    main(["run", "{SOURCE}"])
"""


def test_a_plug_in_that_raises_or_exits_fails_only_its_request(processes):
    def refusal(request):
        with pytest.raises(RefusedError) as raised:
            ask([processes.socket], request, PATIENCE)
        return str(raised.value)

    daemon = processes.script(WITH_BAD_PLUG_INS, cwd=processes.folder)
    with witnessed(processes.socket):
        assert "SystemExit(3)" in refusal({"type": "set", "settings": {"exits": 1}})
        for phi, cause in [("exits", "SystemExit"), ("divides", "oops")]:
            with pytest.raises(RefusedError, match=cause):
                asap_client.connect(Asap(phi=phi), socket=processes.socket)
            with asap_client.connect(socket=processes.socket) as stream:
                with pytest.raises(RefusedError, match=cause):
                    stream.set_policy(Asap(phi=phi))
                assert stream.receive(PATIENCE)
        (processes.folder / "odd").touch()
        assert "can not serialize" in refusal({"type": "get"})
        (processes.folder / "unplugged").touch()
        assert "no such device" in refusal({"type": "get"})
        daemon.wait_for_log("unexpected OSError('no such device'), at <string>:")


def test_the_loop_and_its_worker_outlive_what_they_run(caplog):
    loop, done = EventLoop(), []
    loop.call_soon(lambda: 1 / 0)
    loop.in_background(lambda: {}["job"])
    loop.in_background(exit)
    loop.in_background(list, lambda result: result.result()[0])
    loop.in_background(lambda: 7, lambda result: done.append(result.result()))
    wait_until(lambda: loop.wait(0) or done)
    assert done == [7]
    for kind in ("ZeroDivisionError", "KeyError", "SystemExit", "IndexError"):
        assert f"unexpected {kind}" in caplog.text


def test_a_source_that_has_failed_for_good_still_ends_the_loop():
    def fail():
        raise UserError("its decoder died")

    loop = EventLoop()
    loop.call_soon(fail)
    with pytest.raises(UserError):
        loop.wait(PATIENCE)


def test_status_answers_when_descriptors_have_run_out(processes):
    daemon = processes.daemon(SOURCE)
    with witnessed(daemon.socket) as witness, contextlib.ExitStack() as stack:
        limit = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
        stack.callback(resource.prlimit, daemon.pid, resource.RLIMIT_NOFILE, limit)
        most = max(map(int, os.listdir(f"/proc/{daemon.pid}/fd"))) + 1
        resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (most, limit[1]))
        for _ in range(most - len(os.listdir(f"/proc/{daemon.pid}/fd")) + 3):
            stack.enter_context(socket.socket(socket.AF_UNIX)).connect(daemon.socket)

        result = run_asapd("status", "--json", "--socket", daemon.socket)
        assert result.returncode == 0, result.stderr
        report = json.loads(result.stdout)
        assert [client["name"] for client in report["clients"]] == ["witness"]
        assert report["daemon"]["cpu"] is None
        with pytest.raises(RefusedError, match=r"cannot make a ring.*files"):
            daemon.connect()
        witness.check()
    assert "unexpected" not in daemon.log
