"""What tools/test relies on to run tests side by side, and to say what it skipped."""

import os
import subprocess
import sys

from support.doc_blocks import ROOT

TESTS = """
import os, time, pytest

@pytest.mark.parametrize("turn", range(4))
def test_shares_a_build(made_once, turn):
    def make(folder):
        with open("builds", "a") as builds:
            builds.write("built ")
        time.sleep(0.5)  # so that the other worker comes meanwhile
        (folder / "program").touch()

    assert (made_once("build", make) / "program").exists()

@pytest.mark.parametrize("reason", ["needs spin", "needs g++", "needs spin", "needs a moon"])
def test_skips(reason):
    pytest.skip(reason)
"""


def test_workers_build_once_and_skips_are_grouped_by_remedy(tmp_path):
    (tmp_path / "test_some.py").write_text(TESTS)
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-n2", "-pconftest", f"--basetemp={tmp_path / 'temp'}"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert (tmp_path / "builds").read_text() == "built "
    assert [line.strip() for line in result.stdout.splitlines() if "skipped:" in line] == [
        "3 skipped: needs system packages: sudo apt install g++ spin",
        "1 skipped: needs a moon",
    ]
