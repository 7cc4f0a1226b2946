import dataclasses

import numpy as np
import pytest

from asap_client import Asap, Budget, FixedSize, FixedTime, Latest
from asap_client._protocol import Decoder, decode_policy, describe_policy, encode, encode_policy


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Asap, {"kappa": 0.5}, "kappa"),
        (Asap, {"kappa": float("nan")}, "kappa"),
        (Asap, {"size_min": 0}, "size_min"),
        (Asap, {"size_min": 1.5}, "size_min"),
        (Asap, {"size_min": 2000}, "above size_max"),
        (Asap, {"size_max": 10**400}, "size_max"),
        (Asap, {"time_min": 0}, "time_min"),
        (Asap, {"time_min": 0.1}, "below time_max"),
        (Asap, {"time_max": float("inf")}, "time_max"),
        (Asap, {"gamma_max": 1.1}, "at most 1"),
        (Asap, {"gamma_min": -0.1}, "gamma_min"),
        (Asap, {"gamma_min": 0}, "gamma_min"),
        (Asap, {"gamma_max": 0.1}, "above gamma_max"),
        (Asap, {"max_wait": -1}, "max_wait"),
        (Budget, {"latency": 0}, "latency"),
        (Budget, {"latency": 10**400}, "latency"),
        (FixedSize, {"events": -5}, "events"),
        (FixedTime, {"period": 1e-9}, "period"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_impossible_value_is_refused_by_name(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(**arguments)


@pytest.mark.parametrize(
    "make", [lambda: FixedSize("9"), lambda: Budget(True), lambda: Asap(phi=abs)]
)
def test_a_value_of_the_wrong_type_is_refused(make):
    with pytest.raises(TypeError, match="must be"):
        make()


def test_policies_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Asap().kappa = 3


@pytest.mark.parametrize(
    ("policy", "text"),
    [
        (Asap(), "Asap()"),
        (Asap(size_min=np.int64(1000), max_wait=None), "Asap(size_min=1000, max_wait=None)"),
        (Budget(np.float32(0.5)), "Budget(0.5)"),
        (FixedSize(1e4), "FixedSize(10000)"),
        (Budget(0.5, np.True_, "structure"), "Budget(0.5, mark=True, choose='structure')"),
        (FixedTime(0.5, aligned=True), "FixedTime(0.5, aligned=True)"),
        (Latest(0.5), "Latest(0.5)"),
    ],
)
def test_a_policy_crosses_the_wire_even_a_byte_at_a_time(policy, text):
    decoder, messages = Decoder(1000), []
    for byte in encode(encode_policy(policy)) * 2:
        decoder.feed(bytes([byte]))
        messages += filter(None, [decoder.next_message()])
    assert [decode_policy(message) for message in messages] == [policy, policy]
    assert describe_policy(policy) == text


@pytest.mark.parametrize(
    ("make", "field", "value"),
    [
        (Budget, "latency", 5),
        (FixedTime, "period", 33),
        (Latest, "period", 33),
        (Asap, "max_wait", 10),
    ],
)
def test_milliseconds_by_mistake_get_one_warning_and_are_obeyed(make, field, value):
    with pytest.warns(RuntimeWarning, match=f"for {value} ms, write {value / 1000}") as caught:
        policy = decode_policy(encode_policy(make(**{field: value})))
    assert [each.filename for each in caught if each.category is RuntimeWarning] == [__file__]
    assert getattr(policy, field) == value


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (lambda: Budget(0.01, "structure"), TypeError),
        (lambda: Budget(0.01, choose="best"), ValueError),
        (lambda: FixedTime(0.01, aligned="no"), TypeError),
        (lambda: Latest(0), ValueError),
    ],
)
def test_a_wrong_option_is_refused(make, error):
    with pytest.raises(error, match="must be"):
        make()
