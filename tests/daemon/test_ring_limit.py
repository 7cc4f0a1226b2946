"""The rings of all clients together stay within a limit."""

import resource

import psutil
import pytest

from asap_client import FixedSize, RefusedError
from asap_client._protocol import LARGEST_PACKAGE, OTHER_STREAMS
from asapd.lanes.ring import MemoryQuota
from asapd.lanes.subscription import CAPACITIES
from asapd.settings import Limits
from support.processes import error_line, run_asapd, wait_until
from support.witness import SOURCE, witnessed


def test_a_client_over_the_limit_is_refused_and_room_comes_back(processes):
    file = processes.folder / "robot.toml"
    file.write_text("limits.total_ring_mib = 90")
    daemon = processes.daemon(SOURCE, "--config", file)
    with witnessed(daemon.socket):
        with pytest.raises(RefusedError, match="needs 258 MiB of shared memory, and 72 of 90 are"):
            daemon.connect(FixedSize(LARGEST_PACKAGE))

        limit = resource.prlimit(daemon.pid, resource.RLIMIT_AS)
        cap = psutil.Process(daemon.pid).memory_info().vms + 2**24
        resource.prlimit(daemon.pid, resource.RLIMIT_AS, (cap, limit[1]))
        with pytest.raises(RefusedError, match="cannot make a ring"):
            daemon.connect(FixedSize(2**20))
        resource.prlimit(daemon.pid, resource.RLIMIT_AS, limit)

        for _ in range(2):
            with daemon.connect(FixedSize(2**20)):
                taken = sum(client["ring_bytes"] for client in daemon.status()["clients"])
                assert 80 < taken / 2**20 <= 90
                with pytest.raises(RefusedError, match="total_ring_mib"):
                    daemon.connect()
            wait_until(lambda: len(daemon.status()["clients"]) == 1)


@pytest.mark.parametrize("limits", [Limits(), Limits(1024, 16), Limits(3, 3000)], ids=repr)
def test_by_default_every_client_can_have_every_stream(limits):
    events = 1 << (limits.ring_mib * 2**16 - 1).bit_length()
    capacities, allowance = [events, *(CAPACITIES[name] for name in OTHER_STREAMS)], MemoryQuota()
    for _ in range(limits.clients):
        allowance.take(capacities, limits.most_ring_mib)
    with pytest.raises(ValueError, match="total_ring_mib"):
        allowance.take([4 * events * limits.clients], limits.most_ring_mib)


def test_the_defaults_are_those_of_the_docs():
    assert (Limits().most_ring_mib, Limits(clients=1).most_ring_mib) == (2624, 1024)


def test_a_limit_under_which_it_could_never_start_is_a_mistake(tmp_path):
    (tmp_path / "robot.toml").write_text("wait_for = 2\nlimits.total_ring_mib = 30")
    result = run_asapd("run", "synthetic", "--config", tmp_path / "robot.toml")
    assert "total_ring_mib must be at least 36" in error_line(result)
