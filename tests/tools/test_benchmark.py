"""That each benchmark runs and fills in its part of the page. No figure is judged here."""

import re
import shutil
import subprocess
import sys

import pytest

from support.cameras import without_network
from support.doc_blocks import ROOT
from tools.benchmark.__main__ import BENCHMARKS

PAGE = ROOT / "docs/reports/performance.md"
NEEDS_RECORDING = {"cost", "overload", "sources", "files"}
NEEDS_CAMERA = {"cost", "sources"}
NEEDS_PROGRAMS = {"delivery": ["rosmaster"], "bridges": ["rosmaster", "cmake", "ip"]}
PACKAGES = {"rosmaster": "python3-rosmaster", "ip": "iproute2"}


@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_quick_run_fills_in_its_result(request, tmp_path, name):
    if name in NEEDS_RECORDING:
        request.getfixturevalue("real_recordings")
    if name in NEEDS_CAMERA:
        request.getfixturevalue("usb")
    for program in NEEDS_PROGRAMS.get(name, []):
        if not shutil.which(program):
            pytest.skip(f"needs {PACKAGES.get(program, program)}")
    command = [sys.executable, "-m", "tools.benchmark", name, "--quick", "--output", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    places = f"<!-- {name} -->\n(.*?)<!-- /{name} -->"
    filled = re.findall(places, (tmp_path / PAGE.name).read_text(), re.S)
    assert f"{name} --quick` on " in filled[-1]
    for part in filled:  # each stands under its own prose
        assert part in result.stdout
        assert len(re.findall(r"\| --- \|.*\n\|.*\d|^!\[", part)) == 1
        assert not re.search(r"\b(nan|inf)\b", part)


@pytest.mark.parametrize(
    ("module", "sending"), [("zenoh_peers", {"shared": True}), ("iceoryx", {})]
)
def test_a_peer_s_shared_memory_is_never_in_the_machine_s(processes, module, sending):
    """So nothing can stay behind there, however the peer ends."""
    own_shm = 'mount -t tmpfs tmpfs /dev/shm && exec "$@"'  # which no other test writes to
    script = processes.script(
        f"""
        import psutil
        from tools.benchmark.pairs import Pair, Transport
        from tools.benchmark.stage import Stage
        with Stage() as stage:
            Pair(stage, Transport("", {module!r}, {sending}), 1000)
            say(os.listdir(f"/proc/{{psutil.Process().children()[-1].pid}}/root/dev/shm"))
            say(os.listdir("/dev/shm"))
        say(os.listdir("/dev/shm"))
        """,
        prefix=[*without_network(as_root=True), "--mount", "sh", "-c", own_shm, "sh"],
        cwd=ROOT,
    )
    assert script.read()
    assert script.read() == []
    assert script.read() == []
