"""A wheel, an sdist and a git URL each give a working asapd, away from the checkout."""

import shutil
import sys
import sysconfig

import pytest

import asap_client
from support.doc_blocks import ROOT
from support.installing import commit_all, run

pytestmark = pytest.mark.timeout(600)

RECEIVE = """
import importlib.resources, sys
import asap_client, asapd._core

assert asap_client.__file__.startswith(sys.prefix) and asapd._core.__file__.startswith(sys.prefix)
for package, name in [
    ("asap_client", "py.typed"),
    ("asap_client", "_native.pyi"),
    ("asapd.systemd", "asapd@.service"),
    ("asapd.apps.viewer", "static/index.html"),
]:
    assert (importlib.resources.files(package) / name).is_file(), name
print(sum(len(p.events) for p in asap_client.connect(asap_client.FixedSize(100), timeout=30)))
"""


def clone_into(folder):
    built = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    return shutil.copytree(ROOT, folder / "clone", ignore=built)


def build_distributions(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, clone_into(folder))


@pytest.mark.parametrize("way", ["git", "*.whl", "*.tar.gz"])
def test_an_installation_serves_a_client(made_once, processes, tmp_path, way):
    if way == "git":
        requirement = f"git+{commit_all(clone_into(tmp_path))}"
    else:
        (requirement,) = made_once("dist", build_distributions).glob(way)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python, asapd = tmp_path / "venv/bin/python", tmp_path / "venv/bin/asapd"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    if way == "*.whl":  # this one also shows that the declared dependencies are enough
        run(*pip, requirement)
    else:
        run(*pip, "--no-deps", requirement)
        (site,) = (tmp_path / "venv").glob("lib/*/site-packages")
        (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    assert asap_client.__version__ in run(asapd, "--version", cwd=tmp_path)
    source = "synthetic:rate=1e5,duration=0.1"
    daemon = processes.start([asapd, "run", source, "--speed", "max"], cwd=tmp_path)
    client = processes.start([python, "-c", RECEIVE], cwd=tmp_path)
    assert client.read() == 10_000
    assert daemon.wait() == 0
