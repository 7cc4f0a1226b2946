"""NAME=VALUE, as the command line and the C client write a setting."""

import contextlib
import math
from typing import Any

from asapd.base.text import printable

_WORDS = {"none": None, "true": True, "false": False}


def parse_assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise ValueError(f"expected NAME=VALUE, not {text!r:.200}")
    if "," in value:
        return name, [_scalar(item.strip("[]() ")) for item in value.split(",")]
    return name, _scalar(value)


def _scalar(text: str) -> Any:
    with contextlib.suppress(ValueError):
        if abs(whole := int(text)) < 2**63:
            return whole
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    return _WORDS.get(text.lower(), text)


def _written(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_written, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def assignments(settings: dict[str, Any]) -> list[str]:
    return [printable(f"{name}={_written(value)}") for name, value in settings.items()]
