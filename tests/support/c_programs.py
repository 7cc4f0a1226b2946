"""Builds programs that use the C client, and drives tests/c_client/probe.c."""

import shutil
import subprocess

import pytest

from asap_client import Counts
from support.processes import PATIENCE, Process


def cmake(*arguments):
    for tool in ("cmake", "make", "g++"):
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    result = subprocess.run(["cmake", *map(str, arguments)], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def build(source, folder, *settings):
    cmake("-S", source, "-B", folder, *settings)
    cmake("--build", folder, "--parallel", 2)
    return folder


class Probe(Process):
    def ask(self, call, number=0):
        self.tell(f"{call} {number}")
        return self.read()

    def connected(self):
        assert self.read() == {"status": "OK", "error": ""}
        return self

    def failure(self):
        """Why it could not connect. The exit code shows that the sanitizers found nothing."""
        answer = self.read()
        assert self.wait() == 0, self.log
        return answer["status"], answer["error"]

    def package(self):
        package = self.ask("receive", PATIENCE)
        assert package["status"] == "OK", package
        return package

    def drain(self):
        """The remaining packages, and the answer that ended them."""
        answers = [self.ask("drain")]
        while answers[-1]["status"] == "OK":
            answers.append(self.read())
        return answers[:-1], answers[-1]

    def counts(self):
        return Counts(*self.ask("counts"))

    def finish(self):
        self.popen.stdin.close()
        assert self.wait() == 0, self.log
