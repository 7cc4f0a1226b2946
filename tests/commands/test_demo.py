import os
import pty
import signal
import subprocess

import psutil
import pytest

from support.events import make_events
from support.processes import ASAPD, PATIENCE, spawn_asapd
from support.recordings import write_aedat4


@pytest.mark.slow
def test_the_demo_needs_nothing_shows_adaptation_and_ends_with_a_summary(tmp_path):
    result = spawn_asapd("demo", cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    live, summary = result.stdout.split("Summary")
    last = [line.split() for line in live.strip().splitlines()[-4:]]
    assert [row[0] for row in last] == ["light", "medium", "heavy", "heavy"]
    assert int(last[0][2]) < int(last[2][2])
    assert all(text in summary for text in ("light", "Asap()", "Budget(0.005)"))


def test_on_a_terminal_it_redraws_and_ctrl_c_leaves_no_process(tmp_path):
    write_aedat4(tmp_path / "a.aedat4", make_events(range(0, 10**5, 10)))
    screen, terminal = pty.openpty()
    command, environment = [*ASAPD, "demo", tmp_path / "a.aedat4"], {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as demo:
        os.close(terminal)
        shown = b""
        while b"\x1b[6F" not in shown:
            shown += os.read(screen, 4096)
        children = psutil.Process(demo.pid).children()
        demo.send_signal(signal.SIGINT)
        while b"Summary" not in shown:
            shown += os.read(screen, 4096)
        assert demo.wait(PATIENCE) == 0
    os.close(screen)
    assert len(children) == 5
    assert not any(child.is_running() for child in children)
