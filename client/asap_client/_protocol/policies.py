"""A policy as it is sent, and as it is shown."""

import dataclasses
from typing import Any

from .._policies import Asap, Budget, FixedSize, FixedTime, Latest, Policy, is_being_decoded

_POLICIES: dict[str, type[Policy]] = {
    "asap": Asap,
    "budget": Budget,
    "fixed_size": FixedSize,
    "fixed_time": FixedTime,
    "latest": Latest,
}

# A daemon ignores a field that it does not know, so a client asks for each of these by name.
POLICY_FEATURES = ("latest", "aligned", "mark", "structure")


def features_of(fields: dict[str, Any]) -> list[str]:
    """What a daemon must have to serve an encoded policy."""
    named = (fields["kind"], fields.get("choose"))
    return [name for name in POLICY_FEATURES if name in named or fields.get(name)]


def encode_policy(policy: Policy) -> dict[str, Any]:
    for kind, policy_type in _POLICIES.items():
        if isinstance(policy, policy_type):
            return {"kind": kind, **dataclasses.asdict(policy)}
    raise TypeError(f"policy must be one such as Asap() or Budget(0.005), not {policy!r}")


def decode_policy(fields: object) -> Policy:
    kind = fields.get("kind") if isinstance(fields, dict) else None
    if not isinstance(fields, dict) or not isinstance(kind, str) or kind not in _POLICIES:
        raise ValueError(f"unknown policy {kind!r}: this daemon has {', '.join(_POLICIES)}")
    known = {field.name for field in dataclasses.fields(_POLICIES[kind])}
    token = is_being_decoded.set(True)
    try:
        return _POLICIES[kind](**{name: value for name, value in fields.items() if name in known})
    finally:
        is_being_decoded.reset(token)


def describe_policy(policy: Policy) -> str:
    """The policy as a user would write it, without the defaults."""
    arguments = []
    for field in dataclasses.fields(policy):
        value = getattr(policy, field.name)
        if field.default is dataclasses.MISSING:
            arguments.append(repr(value))
        elif value != field.default:
            arguments.append(f"{field.name}={value!r}")
    return f"{type(policy).__name__}({', '.join(arguments)})"
