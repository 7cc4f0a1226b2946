"""client/ installs alone, into other Pythons, and streams from this environment's daemon."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import asap_client
from support.doc_blocks import ROOT
from support.events import make_events
from support.installing import commit_all, run
from support.recordings import write_aedat4

INSTALLED = """
import importlib.metadata, json
print(json.dumps({each.name: each.version for each in importlib.metadata.distributions()}))
"""

CAN_BUILD = """
import ensurepip, os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))
"""

RECEIVE = """
import importlib.resources, importlib.util, sys
import numpy as np
import asap_client

assert asap_client.__file__.startswith(sys.prefix)
assert importlib.util.find_spec("asapd") is None
assert (importlib.resources.files("asap_client") / "py.typed").is_file()
with asap_client.connect(asap_client.FixedSize(1000), timeout=30) as stream:
    np.save(sys.argv[1], np.concatenate([package.events for package in stream]))
"""


def find_python(version):
    """Each is tried, because pyenv puts a shim on PATH even for a version that it will not run."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    name = f"python{version}"
    for python in filter(None, [shutil.which(name), *pyenv.glob(f"versions/*/bin/{name}")]):
        if subprocess.run([python, "-c", CAN_BUILD], capture_output=True).returncode == 0:
            return python
    pytest.skip(f"needs {name}, with its headers and venv, on PATH or under pyenv")


def as_folder(clone):
    return "./client"


def as_git_url(clone):
    return f"git+{commit_all(clone)}#subdirectory=client"


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    ("version", "numpy", "requirement"), [("3.10", "1.26", as_folder), ("3.13", "2", as_git_url)]
)
def test_the_client_installs_with_numpy_and_msgpack_only_and_streams(
    processes, tmp_path, version, numpy, requirement
):
    run(find_python(version), "-m", "venv", tmp_path / "venv")
    python = [tmp_path / "venv/bin/python", "-I"]
    clone = tmp_path / "clone"
    built = shutil.ignore_patterns("build", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT / "client", clone / "client", ignore=built)

    before = json.loads(run(*python, "-c", INSTALLED))
    # A constraint installs nothing, so numpy must come as the client's own dependency.
    (tmp_path / "numpy.txt").write_text(f"numpy=={numpy}.*\n")
    install = ["-m", "pip", "install", "--no-compile", "--constraint", tmp_path / "numpy.txt"]
    run(*python, *install, requirement(clone), cwd=clone)
    after = json.loads(run(*python, "-c", INSTALLED))
    assert after.keys() - before.keys() == {"asap-client", "msgpack", "numpy"}
    assert after["asap-client"] == asap_client.__version__
    assert after["numpy"].startswith(f"{numpy}.")

    events = make_events(np.arange(20_500) * 3)
    recording = write_aedat4(tmp_path / "events.aedat4", events)
    processes.daemon(recording, "--speed", "max", "--wait-for", 1)
    client = processes.start([*python, "-c", RECEIVE, tmp_path / "received.npy"])
    assert client.wait() == 0, client.log
    assert np.load(tmp_path / "received.npy").tolist() == events.tolist()
