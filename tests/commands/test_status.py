import fcntl
import json
import os
import pty
import re
import select
import signal
import struct
import subprocess
import termios
import time
from pathlib import Path

import pyte
import pytest

from asap_client import FixedSize
from asapd.apps.status.records import fetch_records
from asapd.commands import main
from support.processes import ASAPD, error_line, run_asapd, wait_until
from support.witness import SOURCE, witnessed

# It would clear the screen, set the title, start a line of its own, and turn the rest round.
ODD_NAME = "a\x1b[2J\x1b]0;b\x07\n\x9bc\u202e%s"
ODD_NAME_SHOWN = r"a\x1b[2J\x1b]0;b\x07\n\x9bc\u202e%s"

DOCS = (Path(__file__).parents[2] / "docs/reference/status.md").read_text()

CLIENT = """
    name, cost, options = sys.argv[1], float(sys.argv[2]), eval(f"dict({sys.argv[3]})")
    for package in connect(name=name, timeout=30, reconnect=True, **options):
        time.sleep(cost)
"""


class Terminal:
    """`asapd status --watch` on a pseudo-terminal, and what an emulator makes of its output."""

    def __init__(self, socket):
        self._near, far = pty.openpty()
        self.screen = pyte.Screen(80, 24)
        self._stream = pyte.ByteStream(self.screen)
        self.resize(80, 24)
        unset = ("COLUMNS", "LINES", "NO_COLOR")
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        self.popen = subprocess.Popen(
            ["env", "--default-signal", *ASAPD, "status", "--watch", "--socket", socket],
            stdout=far,
            stderr=far,
            env={**environment, "TERM": "xterm", "PYTHONUTF8": "1"},
        )
        os.close(far)

    def resize(self, columns, lines):
        fcntl.ioctl(self._near, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))
        self.screen.resize(lines, columns)

    def text(self):
        while select.select([self._near], [], [], 0.02)[0]:
            self._stream.feed(os.read(self._near, 65536))
        return " ".join(" ".join(self.screen.display).split())

    def wait_for(self, *patterns):
        def is_shown():
            text = self.text()
            return all(re.search(pattern, text) for pattern in patterns)

        try:
            wait_until(is_shown)
        except AssertionError:
            pytest.fail("\n".join(self.screen.display))

    def close(self):
        self.popen.kill()
        self.popen.wait()
        os.close(self._near)


@pytest.fixture
def daemon(processes):
    return processes.daemon("synthetic:rate=2e4")


@pytest.fixture
def terminal(daemon):
    opened = Terminal(daemon.socket)
    yield opened
    opened.close()


def start_client(processes, name, cost, options=""):
    return processes.script(CLIENT, name, cost, options)


def test_watch_says_who_is_in_trouble_and_why_in_80_columns(processes, daemon, terminal):
    start_client(processes, "healthy", 0, "policy=FixedTime(0.02), max_delay=None")
    start_client(processes, "heavy", 0.02, "policy=FixedSize(50)")
    frozen = start_client(processes, "frozen", 0)
    wait_until(lambda: (daemon.client("frozen") or {}).get("size"))
    frozen.freeze()
    terminal.wait_for(
        r"kept.* frozen Asap\(\) STALLED .* heavy FixedSize\(50\) OVERLOADED .* healthy \S+ ok ",
        r"frozen: (packages are waiting and it is not reading them|it has been on one package)",
        r"heavy: it is sent \S+ events/s and can process \d+, using .* would thin them to fit",
    )
    colours = {
        line.split()[0]: terminal.screen.buffer[row][0].fg
        for row, line in enumerate(terminal.screen.display[4:7], 4)
    }
    assert colours == {"frozen": "red", "heavy": "red", "healthy": "default"}

    terminal.resize(160, 9)
    terminal.wait_for(r"^synthetic.* delivered frozen .* and 2 more: 1 overloaded, 1 ok frozen: ")
    frozen.resume()
    terminal.resize(80, 24)
    terminal.wait_for(r"frozen Asap\(\) ok ")
    terminal.popen.send_signal(signal.SIGINT)
    assert terminal.popen.wait(30) == 0


def test_overload_is_seen_when_nothing_is_dropped_or_a_budget_cannot_be_met(processes, terminal):
    start_client(processes, "lagging", 0.02, "policy=FixedSize(50), max_delay=None")
    start_client(processes, "hopeful", 0.02, "policy=Budget(0.002)")
    terminal.wait_for(
        r"lagging \S+ OVERLOADED [^%]*(%[^%]*)?100% ",
        r"hopeful: a package takes \S+ ms, which is over its budget of 2 ms",
    )


def test_watch_outlives_the_daemon(processes, daemon, terminal):
    terminal.wait_for("no clients")
    daemon.kill()
    terminal.wait_for("^no daemon at .* start one with `asapd run`$")
    processes.daemon("synthetic:rate=3e4")
    terminal.wait_for("^synthetic:rate=3e4: 346×260, .* no clients$")


def test_a_name_stays_text_in_the_terminal_the_log_and_the_json(processes, daemon, terminal):
    with daemon.connect(name=ODD_NAME), daemon.connect(name="追跡" * 50):
        terminal.wait_for(
            r"^synthetic", re.escape(ODD_NAME_SHOWN[:23]) + r"… .*STALLED", r"追跡追… .*STALLED"
        )
        assert terminal.screen.title == ""
        report = json.loads(run_asapd("status", "--json", "--socket", daemon.socket).stdout)
    assert report["clients"][0]["name"] == ODD_NAME
    daemon.wait_for_log(f'asapd: "{ODD_NAME_SHOWN}" left\n')
    daemon.wait_for_log(f'asapd: "{ODD_NAME_SHOWN}" joined')


def test_piped_output_is_plain_and_tells_namesakes_apart(processes, daemon):
    twins = [start_client(processes, "twin", 0) for _ in range(2)]
    wait_until(lambda: len(daemon.status()["clients"]) == 2)
    output = run_asapd("status", "--socket", daemon.socket).stdout
    assert all(f"twin [{twin.pid}]" in output for twin in twins)
    assert "filtered  thinned  dropped  delivered" in output
    assert "\x1b" not in output


def test_watch_prints_a_line_of_json_with_the_keys_that_the_docs_list(processes, daemon):
    with daemon.connect():
        watcher = processes.start([*ASAPD, "status", "--watch", "--json"])
        first, second = watcher.read(), watcher.read()
    assert second["source"]["events"] >= first["source"]["events"] > 0
    assert first["time"] < second["time"] == pytest.approx(time.time(), abs=30)
    (client,) = second["clients"]
    keys = {*second, *second["daemon"], *second["source"], *client, *client["counts"]}
    assert not {key for key in keys if f"`{key}`" not in DOCS}


def test_no_daemon_gets_one_line(processes):
    line = error_line(run_asapd("status", "--watch", "--socket", processes.socket))
    assert f"no daemon at {processes.socket}" in line


def test_absurd_times_from_a_client_still_make_valid_json(processes):
    daemon = processes.daemon(SOURCE)
    with witnessed(daemon.socket), daemon.connect(FixedSize(100)) as stream:
        for _ in range(4):
            next(stream)
            stream.report(1e308)
        next(stream)  # the median of four such times is infinite
        result = run_asapd("status", "--json", "--socket", daemon.socket)
    assert result.stderr == ""
    _, client = json.loads(result.stdout, parse_constant=pytest.fail)["clients"]
    assert client["processing_time"] is None


def test_the_history_tells_afterwards_what_nobody_watched(processes, daemon, capsys):
    def printed(*flags):
        assert main(["status", "--history", *flags, "--socket", daemon.socket]) == 0
        return capsys.readouterr().out

    def recorded(name):
        clients = (
            each for _, record in fetch_records([daemon.socket]) for each in record["clients"]
        )
        return [client for client in clients if client["name"] == name]

    victim = start_client(processes, "victim", 0, "policy=FixedTime(0.02)")
    with daemon.connect(FixedSize(100), name=ODD_NAME) as stream:
        for seconds in [0.002, 0.002, 0.7] + [0.002] * 100:  # more than a status looks back
            next(stream)
            stream.report(seconds)
        next(stream)
    wait_until(lambda: any(each["worst_latency"] for each in recorded("victim")))
    victim.freeze()
    daemon.wait_for_log('"victim" is stalled: ')
    victim.kill()
    daemon.wait_for_log('"victim" left: it ended without closing its stream')
    wait_until(lambda: recorded("victim")[-1]["left"])

    assert (recorded("victim")[-1]["left"], recorded(ODD_NAME)[-1]["left"]) == ("died", "closed")
    assert max(each["worst_processing_time"] or 0 for each in recorded(ODD_NAME)) == 0.7
    medians = [each["median_processing_time"] for each in recorded(ODD_NAME)]
    assert pytest.approx(0.002, rel=0.1) in medians
    table = printed()
    assert re.search(r"victim +\w+ with .*victim +STALLED: .*victim +left: it ended", table, re.S)
    assert ODD_NAME_SHOWN[:23] in table
    records = [json.loads(line) for line in printed("--json").splitlines()]
    assert records[0]["time"] < records[-1]["time"] == pytest.approx(time.time(), abs=30)
    events = sum(record["source"]["rate"] * record["interval"] for record in records)
    assert 0 < round(events) <= daemon.status()["source"]["events"]
    keys = {*records[0], *records[0]["source"], *recorded("victim")[0]}
    assert not {key for key in keys if f"`{key}`" not in DOCS.partition("## History")[2]}
