import math

from asapd.base.text import to_json


def test_json_has_null_for_what_is_not_a_finite_number():
    value = {"a": [math.inf, (-math.inf, 1.5)], "b": {"c": math.nan}, "d": "NaN"}
    assert to_json(value) == '{"a": [null, [null, 1.5]], "b": {"c": null}, "d": "NaN"}'
