"""Steps that the tests of packaging share."""

import os
import shutil
import subprocess

import pytest


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def commit_all(folder):
    """Makes a repository of the folder, and returns its URL."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    # Neither the user's settings nor a repository named by a hook's variables may be used.
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy the sources"]):
        run("git", *arguments, cwd=folder, env=environment)
    return folder.as_uri()
