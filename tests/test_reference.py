"""That the tables of the client's, C's and the settings' reference pages agree with the code.

test_manual.py checks the keywords of `connect`, and the page of commands.
"""

import ast
import dataclasses
import inspect
import json
import math
import re
from operator import attrgetter
from typing import get_args

import pytest

import asap_client
from asapd.daemon.reload import _FIXED_AT_START
from asapd.settings import Settings
from asapd.settings.keys import _FIXED_KEYS
from asapd.sources.thresholds import Thresholds
from support.doc_blocks import ROOT

CLIENT, C, SETTINGS = (
    (ROOT / f"docs/reference/{name}.md").read_text() for name in ("client", "c-and-cpp", "settings")
)
HEADER = re.sub(r"/\*.*?\*/", "", (ROOT / "client/include/asap/client.h").read_text(), flags=re.S)


def section(page, heading):
    """Up to the next heading of any level."""
    (text,) = re.findall(rf"^#+ {heading}\n(.*?)(?=^#+ |\Z)", page, re.S | re.M)
    return text


def code_in(text):
    return re.findall(r"`([^`\n]+)`", text)


def rows(text):
    """The cells of each row that starts with code."""
    lines = re.findall(r"^\| (`.*) \|$", text, re.M)
    return [[cell.strip() for cell in line.split("|")] for line in lines]


def first_column(text):
    return sorted(name for row in rows(text) for name in code_in(row[0]))


def test_each_public_name_is_on_the_clients_page():
    named = {re.match(r"\w*", code)[0] for code in code_in(CLIENT)}
    assert set(asap_client.__all__) - named == set()


def test_connect_has_its_default_policy():
    (policy,) = re.findall(r"`connect\(policy=(.+?), \.\.\.\)`", section(CLIENT, "connect"))
    default = inspect.signature(asap_client.connect).parameters["policy"].default
    assert eval(f"asap_client.{policy}") == default


@pytest.mark.parametrize("policy", get_args(asap_client.Policy))
def test_a_policy_has_its_arguments_in_order_with_their_defaults(policy):
    listed = [
        (name, dataclasses.MISSING if default == "required" else ast.literal_eval(default[1:-1]))
        for names, defaults, _ in rows(section(CLIENT, policy.__name__))
        for name, default in zip(code_in(names), defaults.split(", "), strict=True)
    ]
    assert listed == [(field.name, field.default) for field in dataclasses.fields(policy)]


def as_listed(kind, name):
    """Such as `counts` or `receive(timeout=None)`."""
    if not callable(member := getattr(kind, name, None)):
        return name
    _self, *parameters = inspect.signature(member).parameters.values()
    arguments = [str(each.replace(annotation=each.empty)) for each in parameters]
    return f"{name}({', '.join(arguments)})"


@pytest.mark.parametrize("name", ["Stream", "Counts", "Output", "Package", "Frame", "Calibration"])
def test_a_class_has_its_members_with_their_arguments(name):
    kind = getattr(asap_client, name)
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    expected = sorted(as_listed(kind, each) for each in members if not each.startswith("_"))
    assert first_column(section(CLIENT, name)) == expected


@pytest.mark.parametrize(
    ("heading", "name"),
    [("Events", "EVENT_DTYPE"), ("IMU samples", "IMU_DTYPE"), ("Triggers", "TRIGGER_DTYPE")],
)
def test_a_record_has_its_fields_with_their_types_and_offsets(heading, name):
    expected = [
        [f"`{field}`", " × ".join(map(str, [*kind.shape, kind.base])), str(offset)]
        for field, (kind, offset) in getattr(asap_client, name).fields.items()
    ]
    assert [row[:3] for row in rows(section(CLIENT, heading))] == expected


def c_fields(struct):
    body = re.search(rf"\{{([^{{}}]*)\}} asap_client_{struct};", HEADER)[1]
    body = re.sub(r"\(\*(\w+)\)\(.*?\)", r"\1", body)  # a pointer to a function
    return sorted(re.findall(r"(\w+)[,;]", body))


def test_each_c_function_is_listed_with_its_arguments():
    declared = []
    for name, parameters in re.findall(r"^\w[\w *]*\b(asap_client_\w+)\(([^)]*)\)", HEADER, re.M):
        names = re.findall(r"[ *](\w+)(?:,|$)", parameters)
        declared.append(f"{name}({', '.join(names)})")
    listed = [call.replace("&", "") for call in first_column(C) if call.startswith("asap_client_")]
    assert sorted(listed) == sorted(declared)


@pytest.mark.parametrize(
    ("heading", "struct"),
    [("Options", "options"), ("Packages", "package"), ("Statuses", "status")],
)
def test_a_c_type_has_its_fields(heading, struct):
    assert first_column(section(C, heading)) == c_fields(struct)


def test_the_fields_of_cs_policies_and_counts_are_listed():
    fields = {name for row in rows(section(C, "Policies")) for name in code_in(row[2])}
    assert sorted({"kind", *fields}) == c_fields("policy")
    (counts,) = [row[2] for row in rows(C) if "get_counts" in row[0]]
    assert sorted(code_in(counts)) == c_fields("counts")


def test_each_c_option_has_its_default():
    source = (ROOT / "client/src/defaults.c").read_text().split("(asap_client_options){")[1]
    defaults = dict(re.findall(r"\.(\w+) = ([^,}]+)", source))
    for name, default, _ in rows(section(C, "Options")):
        if name != "`on_warning`":  # a private function, which the page describes in words
            assert default == f"`{defaults.get(name[1:-1], 'NULL')}`", name


KEYS = {row[0][1:-1]: row[1:] for row in rows(SETTINGS)}


def test_each_key_of_the_settings_is_listed():
    others = ["camera.auto_threshold", "camera.*", "filters.*", "pair.NAME.*"]
    assert sorted(KEYS) == sorted([*_FIXED_KEYS, *others])


def default_of(key):
    if key.startswith("camera."):
        return Settings().camera.get(key.removeprefix("camera."))
    value = attrgetter(key.replace("total_ring_mib", "most_ring_mib"))(Settings())
    return None if value == math.inf else value


@pytest.mark.parametrize("key", _FIXED_KEYS)
def test_a_setting_has_its_default_its_range_and_whether_it_reloads(key):
    default, span, reloads, _ = KEYS[key]
    assert (None if default == "none" else json.loads(default[1:-1])) == default_of(key)
    assert (reloads == "no") == (key.partition(".")[0] in _FIXED_AT_START)

    check = _FIXED_KEYS[key]
    if not span:
        assert "least" not in getattr(check, "keywords", ())
        return
    least, most = map(float, span.split(" to "))
    assert (check(key, least), check(key, most)) == (least, most)
    step = 1 if isinstance(check(key, least), int) else math.ulp(most)
    for beyond in (least - step, most + step):
        with pytest.raises(ValueError, match=key):
            check(key, beyond)


def test_auto_threshold_has_its_default():
    assert json.loads(KEYS["camera.auto_threshold"][0][1:-1]) == Thresholds().is_on
