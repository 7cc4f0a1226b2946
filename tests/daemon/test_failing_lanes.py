"""An error in one lane ends that lane alone, and its client is told why."""

import contextlib
import itertools

import pytest

import asap_client
from asap_client import Asap, Budget, FixedSize, RefusedError
from asap_client._protocol import ask
from support.processes import PATIENCE, wait_until
from support.witness import SOURCE, witnessed

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the daemon's advice

# Each Φ is sound at its ends, where it is tried when a client joins, and fails in between.
WITH_BAD_PHIS = """
    from asapd.commands import main
    from asapd.policies.phi import PHIS
    class Panic(BaseException):
        pass
    def throw(error): raise error
    for name, fail in {
        "raises": lambda: 1 / 0,
        "exits": lambda: sys.exit(3),
        "panics": lambda: throw(Panic("in Rust")),
        "nan": lambda: float("nan"),
        "text": lambda: "x",
    }.items():
        PHIS[name] = lambda policy, fail=fail: lambda time: fail() if 0.04 < time < 0.06 else time
    main(["run", *sys.argv[1:]])
"""
CAUSES = {
    "raises": "ZeroDivisionError",
    "exits": "SystemExit",
    "panics": "in Rust",
    "nan": "NaN|nan",
    "text": "TypeError",
}


def feed_back(stream, times, packages):
    for seconds in itertools.islice(itertools.cycle(times), packages):
        assert stream.receive(PATIENCE)
        stream.report(seconds)


def client_names(socket):
    return [client["name"] for client in ask([socket], {"type": "status"}, PATIENCE)["clients"]]


@pytest.mark.parametrize("reconnect", [False, True])
def test_a_plug_in_phi_that_fails_later_ends_only_its_own_stream(processes, reconnect):
    daemon = processes.script(WITH_BAD_PHIS, SOURCE)
    with witnessed(processes.socket) as witness:
        for phi, cause in CAUSES.items():
            options = {"socket": processes.socket, "reconnect": reconnect, "name": phi}
            with asap_client.connect(Asap(phi=phi), **options) as stream:
                with pytest.raises(RefusedError, match=f"ended this stream.*({cause})"):
                    feed_back(stream, [0.05], 1000)
                counts = stream.counts
                assert counts.source == counts.thinned + counts.dropped + counts.delivered
                daemon.wait_for_log(f'"{phi}" was dismissed')
                wait_until(lambda: client_names(processes.socket) == ["witness"])
            witness.check()


def test_under_speed_max_the_others_get_the_whole_recording(processes):
    processes.script(WITH_BAD_PHIS, "synthetic:rate=1e5,duration=1", "--speed=max", "--wait-for=2")
    address = {"socket": processes.socket, "timeout": PATIENCE}
    with (
        asap_client.connect(FixedSize(1000), **address) as witness,
        asap_client.connect(Asap(phi="raises"), **address) as stream,
    ):
        with pytest.raises(RefusedError, match="ZeroDivisionError"):
            feed_back(stream, [0.05], 1000)
        assert sum(len(package.events) for package in witness) == 100_000


def test_absurd_numbers_are_served_or_end_only_their_own_stream(processes):
    daemon = processes.daemon(SOURCE)
    policies = [
        Budget(0.005),
        Budget(0.005, mark=True),
        Asap(kappa=1e150, phi="taylor", size_max=10),
        Asap(kappa=1.7e308, size_max=10),
    ]
    feedback = [[1e200], [1e-4, 1.7e308, 0, 5e-324], [1e-3, 1e-5, 0.05]]
    with witnessed(daemon.socket) as witness:
        for policy, times in itertools.product(policies, feedback):
            with contextlib.suppress(RefusedError), daemon.connect(policy) as stream:
                feed_back(stream, times, 12)
            witness.check()
    assert "Traceback" not in daemon.log
