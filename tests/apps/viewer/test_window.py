import numpy as np
import pytest

from asap_client._protocol import ask
from asapd.apps.viewer.window import MOST_EVENTS, SPAN, WHOLE, Window
from support.processes import PATIENCE, wait_until


def follow(stream, window, condition):
    def is_met():
        for _ in range(5):
            window.add(stream.receive(PATIENCE))
        return condition(window.events()["t"])

    wait_until(is_met)


def covers_the_span(times):
    """With events in every fifth of it, and none before."""
    if not len(times):
        return False
    assert np.ptp(times) <= SPAN
    return np.histogram(times.max() - times, 5, (0, SPAN))[0].min() > len(times) / 20


def test_at_a_high_rate_it_takes_a_sample_of_the_whole_span_and_then_all_again(processes):
    daemon = processes.daemon("synthetic:rate=2.5e7")
    with daemon.connect(WHOLE, copy=False, max_delay=None) as stream:
        window = Window(stream, may_rest=True)
        follow(stream, window, lambda _: stream.counts.thinned > 5 * stream.counts.delivered)
        follow(stream, window, lambda t: covers_the_span(t) and 0.3 < len(t) / MOST_EVENTS < 1.5)

        ask([daemon.socket], {"type": "set", "settings": {"roi": [0, 0, 346, 4]}}, PATIENCE)
        follow(
            stream, window, lambda _: daemon.status()["clients"][0]["policy"] == "FixedTime(0.025)"
        )
        follow(stream, window, covers_the_span)


def test_it_never_rests_while_the_daemon_waits_for_it(processes, monkeypatch):
    daemon = processes.daemon("synthetic:rate=8e6,duration=0.5", "--speed", "max", "--wait-for", 1)
    assert daemon.status()["lossless"]
    with daemon.connect(WHOLE, copy=False) as stream:
        window = Window(stream, may_rest=False)
        monkeypatch.setattr("time.sleep", pytest.fail)
        for package in stream:
            window.add(package)
            assert len(window.events()) <= 2 * MOST_EVENTS
        assert stream.counts.delivered > 3e6
