"""Reads a camera's tuning: a settings file, or Metavision's .bias file or settings JSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from asapd.settings.document import read_document, read_text
from asapd.sources.cameras.controls import CONTROL_NAMES, is_number

_BIAS_LINE = re.compile(r"([-+]?(?:0x[0-9a-f]{1,8}|\d{1,9}))\s*%\s*(\w+)\s*(?:[%#].*)?", re.I)
_BIAS_FILE = re.compile(r"\s*(?:%|[-+]?\w+[ \t]*%)")
_RATE_PERIODS_IN_A_SECOND = 5000  # of the sensor's rate control, but for a GenX320's
_GENX320_DIFF = range(41, 52)  # no other sensor takes such a bias_diff, and files name no sensor


class Tuning(NamedTuple):
    document: dict[str, Any]  # as of a settings file
    left_out: list[str]
    is_metavision: bool = True


def read_tuning(path: Path) -> Tuning:
    """Raises ValueError, with one line that does not repeat the path."""
    text = read_text(path)
    if text.lstrip().startswith("{"):
        tuning = _from_json(text)
    elif _BIAS_FILE.match(text) or path.suffix.lower() == ".bias":
        tuning = _from_bias_file(text)
    elif text.lstrip().startswith("<"):
        raise ValueError("it is XML: give a TOML settings file, or Metavision's .bias or JSON")
    else:
        return Tuning(read_document(path), [], is_metavision=False)
    if not tuning.document["camera"]:
        raise ValueError("it has no bias, nor any other setting that asapd takes")
    return tuning


def _from_bias_file(text: str) -> Tuning:
    biases: list[tuple[str, int]] = []
    left_out, has_ended = [], False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith(("%", "#")):
            has_ended |= bool(biases) and not line
        elif has_ended:
            left_out.append(f"all from line {number} on (in Metavision too, an empty line ends it)")
            break
        elif match := _BIAS_LINE.fullmatch(line):
            biases.append((match[2], int(match[1], 16 if "x" in match[1].lower() else 10)))
        else:
            raise ValueError(f"line {number} ({line:.80}) is not like `25 % bias_diff_on`")
    camera, unknown = _known(biases)
    return Tuning({"camera": camera}, unknown + left_out)


def _known(biases: list[tuple[str, int]]) -> tuple[dict[str, Any], list[str]]:
    """Those that asapd has, and the names of the rest."""
    levels: dict[str, int] = {}
    for name, level in biases:
        if levels.setdefault(name.lower(), level) != level:
            raise ValueError(f"{name:.60} is given twice, as {levels[name.lower()]} and {level}")
    # In our order, since the limits of a Gen4.1's thresholds depend on its bias_diff.
    known = {name: levels[name] for name in CONTROL_NAMES if name in levels and "bias" in name}
    return known, [f"{name:.60}" for name in levels if name not in known]


def _from_json(text: str) -> Tuning:
    try:
        # Protobuf's JSON allows a last comma, and keys in camelCase.
        parts = json.loads(re.sub(r",(?=\s*[]}])", " ", text), object_hook=_in_snake_case)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise ValueError("it is nested too deeply, or has too long a number") from error
    camera, left_out = _known(list(_biases_in(parts.pop("ll_biases_state", None) or {})))
    for name, part in parts.items():
        is_on = isinstance(part, dict) and part.get("enabled") is True
        if is_on and name == "roi_state" and (crop := _crop_in(part)):
            camera["crop"] = crop
        elif is_on and name == "event_rate_control_state" and (rate := _rate_in(part, camera)):
            camera["max_rate"] = rate
        else:
            is_off = isinstance(part, dict) and part.get("enabled") is False
            left_out.append(f"{name:.60}{' (which is off)' * is_off}")
    return Tuning({"camera": camera}, left_out)


def _in_snake_case(fields: dict[str, Any]) -> dict[str, Any]:
    return {re.sub(r"(?<=[a-z])(?=[A-Z])", "_", key).lower(): fields[key] for key in fields}


def _biases_in(state: object) -> Iterator[tuple[str, int]]:
    entries = state.get("bias", []) if isinstance(state, dict) else None
    for entry in entries if isinstance(entries, list) else [None]:
        if not isinstance(entry, dict) or not isinstance(entry.get("name"), str):
            raise ValueError("ll_biases_state.bias must be a list, with a name and a value in each")
        if "value" not in entry and (stray := entry.keys() - {"name"}):  # it would be read as 0
            raise ValueError(f"{entry['name']:.60} has the key {min(stray)!r:.60}: use value")
        yield entry["name"], _whole(entry, "value", entry["name"])


def _crop_in(state: dict[str, Any]) -> list[int] | None:
    """None unless it keeps a single rectangle."""
    match state:
        case {"window": [dict() as window]} if state.get("mode") in (None, 0, "ROI"):
            return [_whole(window, key, "roi_state") for key in ("x", "y", "width", "height")]
    return None


def _rate_in(state: dict[str, Any], biases: dict[str, Any]) -> int | None:
    if biases.get("bias_diff") in _GENX320_DIFF:
        return None
    return _whole(state, "cd_event_count", "event_rate_control_state") * _RATE_PERIODS_IN_A_SECOND


def _whole(fields: dict[str, Any], key: str, owner: str) -> int:
    """Protobuf leaves out a zero, and may put a number in quotes."""
    value = fields.get(key, 0)
    if isinstance(value, str) and re.fullmatch(r"-?\d{1,9}", value):
        return int(value)
    if not is_number(value, -1e9, 1e9) or value % 1:
        raise ValueError(f"the {key} of {owner:.60} must be a whole number, not {value!r:.60}")
    return int(value)
