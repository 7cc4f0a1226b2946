"""The package of docs/how-to/extending.md, installed by pip and used by a real daemon."""

import math
import subprocess
import sys

import pytest

from asap_client import Asap, FixedSize, RefusedError
from support.doc_blocks import code_block
from support.processes import error_line, run_asapd

PAGE = "docs/how-to/extending.md"
BROKEN = '\n[project.entry-points."asapd.phi"]\nbroken = "no_such_module:phi"\natan = "math:sqrt"\n'


@pytest.fixture(scope="module")
def with_plugins(tmp_path_factory):
    source, target = (tmp_path_factory.mktemp(name) for name in ("source", "target"))
    project = code_block(PAGE, "The package", "toml")
    (source / "pyproject.toml").write_text(project.replace(BROKEN.split("broken")[0], BROKEN))
    (source / "my_parts.py").write_text(code_block(PAGE, "The code", "python"))
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", target, source]
    subprocess.run(install, check=True)
    return {"PYTHONPATH": str(target)}


@pytest.fixture
def daemon(processes, with_plugins):
    arguments = code_block(PAGE, "Using them", "sh").split()[2:]
    return processes.daemon(*arguments, env=with_plugins)


def test_a_source_and_a_filter_from_another_package(daemon):
    with daemon.connect(FixedSize(16)) as stream:
        events = next(stream).events
        assert stream.resolution == (64, 64)
        assert stream.counts.filtered >= 48
    assert events["x"].tolist() == list(range(0, 64, 4))
    assert set(events["y"]) == {7}


def test_a_phi_from_another_package(daemon):
    share = (math.sqrt(1e-3) - math.sqrt(1e-6)) / (math.sqrt(0.1) - math.sqrt(1e-6))
    with daemon.connect(Asap(phi="root", max_wait=None), max_delay=None) as stream:
        for _ in range(3):
            size = len(next(stream).events)
            stream.report(1e-3)
    assert size == math.ceil(1 + 999 * share)


def test_a_filters_refusal_reaches_the_user(daemon):
    refusal = error_line(run_asapd("set", "every_nth_column=0", "--socket", daemon.socket))
    assert "every_nth_column: expected a whole number, not 0" in refusal


def test_a_plug_in_that_is_broken_or_has_a_taken_name_is_left_out(daemon):
    daemon.wait_for_log("ignoring no_such_module:phi, which failed to load")
    daemon.wait_for_log("already has a 'atan'")
    with pytest.raises(RefusedError, match="this daemon has atan, taylor, root"):
        daemon.connect(Asap(phi="broken"))
