"""The first release's own client and daemon, built from the history, beside today's."""

import shutil
import subprocess
import sys

import pytest

from asap_client import Budget, FixedSize, FixedTime, Latest, RefusedError
from daemon.test_other_streams import START, write_recording
from formats.calibration.test_layouts import CAMERA
from support.doc_blocks import ROOT
from support.events import make_events
from support.installing import run

RELEASE = "e435b06"
IDENTITY = [[int(row == column) for column in range(4)] for row in range(4)]


@pytest.fixture(scope="module")
def released(made_once):
    """The environment of a process that is to import the released packages."""

    def install(folder):
        archive = ["git", "-C", ROOT, "archive", RELEASE, "--output", folder / "source.tar"]
        if not shutil.which("git"):
            pytest.skip("needs git")
        if subprocess.run(archive, capture_output=True).returncode:
            pytest.skip("needs a clone with its whole history")
        shutil.unpack_archive(folder / "source.tar", folder / "source")
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        run(*pip, "--target", folder / "site", folder / "source")

    return {"PYTHONPATH": str(made_once("released", install) / "site"), "PYTHONSAFEPATH": "1"}


@pytest.mark.parametrize("policy", ["Asap(gamma_min=1)", "Budget(0.05)", "FixedTime(0.02)"])
def test_a_released_client_gets_every_event_and_sample(processes, released, tmp_path, policy):
    events = make_events(range(START, START + 85_000, 100))
    path = write_recording(tmp_path / "a.aedat4", events, 100_000)
    processes.daemon(path, "--speed", "max")
    client = processes.script(
        f"""
        assert not hasattr(asap_client, "Latest")
        packages = list(connect({policy}, streams=["imu"], timeout=30))
        say([sum(len(p.events) for p in packages), sum(len(p.imu) for p in packages)])
        """,
        env=released,
        cwd=tmp_path,
    )
    assert client.read() == [850, 100]


def test_a_released_client_takes_a_calibration_that_has_extrinsics(processes, released, tmp_path):
    chain = tmp_path / "camchain.yaml"
    chain.write_text(f"{CAMERA.partition('  T_cam')[0]}  T_cam_imu: {IDENTITY}\n")
    daemon = processes.daemon("synthetic", "--calibration", chain)
    with daemon.connect() as stream:
        assert stream.calibration.camera_from_imu.tolist() == IDENTITY
    script = "say(connect(timeout=30).calibration.camera_matrix[0, 0])"
    assert processes.script(script, env=released, cwd=tmp_path).read() == 250.5


def test_a_released_daemon_refuses_each_newer_feature_by_name(processes, released, tmp_path):
    daemon = processes.daemon("synthetic", env=released, cwd=tmp_path)
    newer = {
        "latest": Latest(0.01),
        "aligned": FixedTime(0.01, aligned=True),
        "mark": Budget(0.01, mark=True),
        "structure": Budget(0.01, choose="structure"),
    }
    with daemon.connect(FixedSize(100)) as stream:
        for name, policy in newer.items():
            with pytest.raises(RefusedError, match=rf"lacks \['{name}'\]"):
                daemon.connect(policy)
            with pytest.raises(RefusedError, match=rf"lacks \['{name}'\]"):
                stream.set_policy(policy)
        package = next(stream)
        assert package.chosen.sum() == len(package.events) == 100
        with pytest.raises(RefusedError, match="spans"):
            _ = package.start
        with pytest.raises(RefusedError, match="host_time"):
            stream.host_time(0)
        stream.set_policy(Budget(0.01))
