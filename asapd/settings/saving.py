"""Turns settings back into a file that gives them."""

import json
import os
from dataclasses import asdict
from typing import Any

from asapd.settings import Settings
from asapd.settings.cameras import ALONE, OF_BOTH, SECTION, Cameras, Values
from asapd.settings.keys import OFF, SECTIONS, can_be_off
from asapd.sources.catalogue import DEVICES


def document_of(cameras: Cameras) -> Values:
    """Without the keys that are at their defaults. Paths are absolute, so it can go anywhere."""
    documents = {name: _document(settings) for name, settings in cameras.items()}
    if ALONE in documents:
        return documents[ALONE]
    common = {key: own.pop(key) for own in documents.values() for key in OF_BOTH if key in own}
    return {**common, SECTION: documents}


def _document(settings: Settings) -> Values:
    defaults = asdict(Settings())
    document = {"source": "", **_differences(asdict(settings), defaults)}
    document.pop("file", None)
    document["source"] = _absolute(settings.source)
    if settings.calibration:
        document["calibration"] = os.path.abspath(settings.calibration)
    if settings.lossless:
        document["speed"] = "max"
    for section in SECTIONS:
        own = _differences(document.pop(section, {}), defaults[section])
        values = {
            name: OFF if value is None else value
            for name, value in own.items()
            if value is not None or can_be_off(f"{section}.{name}")
        }
        if values:
            document[section] = values
    return document


def _differences(values: Values, defaults: Values) -> Values:
    return {key: value for key, value in values.items() if (key, value) not in defaults.items()}


def _absolute(source: str) -> str:
    kind, _, place = source.partition(":")
    if kind not in (*DEVICES, "synthetic"):
        return os.path.abspath(source)
    if kind == "raw" and place != "-" and not place.startswith("//"):
        return f"raw:{os.path.abspath(os.path.expanduser(place))}"
    return source


def to_toml(table: Values, header: str = "") -> str:
    lines = [
        f"{_key(name)} = {_value(value)}\n"
        for name, value in table.items()
        if not isinstance(value, dict)
    ]
    text = f"\n[{header}]\n" * bool(header and lines) + "".join(lines)
    for name, value in table.items():
        if isinstance(value, dict):
            text += to_toml(value, f"{header}.{_key(name)}".lstrip("."))
    return text


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    quoted = json.dumps(str(value), ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in quoted)
