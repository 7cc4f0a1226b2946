import subprocess
import sys

import pytest


@pytest.mark.parametrize("arguments", [["--help"], ["status", "--socket", "nowhere.sock"]])
def test_a_command_that_handles_no_events_does_not_load_numpy(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "asapd", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stderr
    assert "asap_client" in imports
    assert "numpy" not in imports
    assert "dataclasses" not in imports
