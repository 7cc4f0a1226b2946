import pytest

import asapd
from asap_client import Asap, FixedSize, FixedTime

VARYING = "synthetic:rate=2e5,peak=6e5,profile=ramp,period=1,duration=4"


def advice(policy, cost, scene=VARYING):
    with pytest.warns(RuntimeWarning) as caught, asapd.replay(scene, policy) as stream:  # noqa: PT031
        for package in stream:
            stream.report(cost(len(package.events)))
    (warning,) = (each for each in caught if each.category is RuntimeWarning)
    return str(warning.message).partition(" s): ")[2]


def test_a_network_is_advised_to_take_the_latest_window():
    text = advice(FixedTime(0.033), lambda _: 0.05)
    assert "Latest(0.033)" in text
    assert "Budget" not in text


@pytest.mark.parametrize("policy", [FixedTime(0.033), FixedSize(1000), Asap(gamma_min=1)], ids=repr)
def test_a_cost_for_each_event_is_advised_to_set_a_budget(policy):
    text = advice(policy, lambda size: 8e-6 * size)
    assert "Budget" in text
    assert "Latest" not in text


def test_where_the_sizes_cannot_tell_both_are_named():
    text = advice(FixedTime(0.033), lambda _: 0.05, "synthetic:rate=2e5,duration=4")
    assert text.startswith("Latest(0.033) would give it fresh windows or, if its cost grows")
