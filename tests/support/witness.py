"""A well-behaved client that must lose nothing, whatever the test does beside it."""

import contextlib

import numpy as np

import asap_client
from support.processes import PATIENCE

SOURCE = "synthetic:rate=1e4"  # an event every 100 µs, so a missing one shows


class Witness:
    def __init__(self, stream):
        self.stream = stream
        self._last = None

    def check(self):
        """Takes all that waits, and one package that the daemon has yet to make."""
        packages = [*iter(lambda: self.stream.receive(0), None), self.stream.receive(PATIENCE)]
        assert packages[-1] is not None, "the daemon has stopped serving"
        assert not any(package.after_gap for package in packages)
        times = np.concatenate([package.events["t"] for package in packages])
        assert (np.diff(times, prepend=self._last or times[0] - 100) == 100).all()
        self._last = times[-1]


@contextlib.contextmanager
def witnessed(socket):
    """For a daemon that serves SOURCE. Afterwards, a newcomer must be served too."""
    address = {"socket": socket, "timeout": PATIENCE}
    policy = asap_client.FixedSize(100)
    with asap_client.connect(policy, max_delay=None, name="witness", **address) as stream:
        witness = Witness(stream)
        witness.check()
        yield witness
        witness.check()
    with asap_client.connect(**address) as newcomer:
        assert newcomer.receive(PATIENCE)
