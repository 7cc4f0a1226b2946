"""A calibration file's text, and the mappings in it if it is YAML or JSON."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from asapd.formats.calibration.values import Fields
from asapd.formats.unreadable import why_unreadable

FOREIGN = (
    "not a calibration; asapd reads ROS camera_info, Kalibr's camchain, dv-processing's JSON and "
    "XML, the files of Metavision, Basalt, VINS and Ultimate SLAM, and a line of "
    "fx fy cx cy k1 k2 p1 p2 k3"
)
_LARGEST_FILE = 1 << 20
_MOST_VALUES = 200_000  # in YAML, which is slow to read; OpenCV may save every corner that it saw
_DEEPEST = 32
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if not data:
        raise ValueError("the file is empty; check that it was copied whole")
    if cause := why_unreadable(data):
        raise ValueError(cause)
    # Numbers are the same in every legacy code page; only a name or a comment could come out wrong.
    text = data.decode(json.detect_encoding(data), "replace").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(FOREIGN)
    if len(data) > _LARGEST_FILE:
        raise too_much("is over 1 MiB")
    text = re.sub(r"\r+\n?", "\n", text)
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("−", "-").expandtabs(2)
    return re.sub(r"(?m)^ *(```|//).*", "", text)  # as pasted from a page, or annotated


def documents(text: str) -> list[Fields]:
    try:
        if text.lstrip().startswith("{"):
            found = [_json_document(re.sub(r",(?=\s*[]}])", "", text))]
        else:
            # OpenCV begins its YAML with a directive that is not YAML.
            found = _YamlReader(re.sub(r"(?m)^ *%YAML[: ].*", "", text)).documents()
    except json.JSONDecodeError as error:
        raise damaged("JSON", error.lineno) from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        if mark is None or not re.search("distortion|intrinsics:|camera_matrix", text):
            return []
        raise damaged("YAML", min(mark.line, text.count("\n")) + 1) from error
    return [document for document in found if isinstance(document, dict)]


def damaged(language: str, line: int) -> ValueError:
    return ValueError(
        f"its {language} is broken or cut short at line {line}; mend or save it again"
    )


def too_much(excess: str) -> ValueError:
    return ValueError(f"not a calibration that asapd reads: it {excess}; check the file")


def _too_deep() -> ValueError:
    return too_much(f"is nested over {_DEEPEST} deep")


def _json_document(text: str) -> Any:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=str)
    except RecursionError as error:
        raise _too_deep() from error
    level = [document]
    for _ in range(_DEEPEST):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if isinstance(item, (dict, list))]
    if level:
        raise _too_deep()
    return document


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> Fields:
    fields: Fields = {}
    for name, value in pairs:
        if fields.setdefault(name, value) != value:
            raise ValueError(f"it gives {name:.40} twice; remove one")
    return fields


class _YamlReader:
    """Leaves every value as text: YAML 1.1 would take a serial number for an octal one.

    It builds from the parser's events, so that it stops as soon as a limit is passed. An alias
    counts as all that it stands for.
    """

    def __init__(self, text: str) -> None:
        self._events: Iterator[yaml.Event] = yaml.parse(text, _PARSER)
        self._values = self._characters = 0
        self._reached = 0  # the greatest depth in the value that is being read
        # Each anchor's value, with its count of values, its count of characters and its height.
        self._anchors: dict[str | None, tuple[Any, int, int, int]] = {}

    def documents(self) -> list[Any]:
        return [
            self._value(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent)
        ]

    def _value(self, event: yaml.NodeEvent, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise damaged("YAML", event.start_mark.line + 1 if event.start_mark else 1)
            value, values, characters, height = self._anchors[event.anchor]
            self._count(values, characters, depth + height)
            return value
        values, characters, reached = self._values, self._characters, self._reached
        self._reached = 0
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
            self._count(1, len(value), depth)
        else:
            self._count(1, 0, depth + 1)
            value = []
            while isinstance(inner := next(self._events), yaml.NodeEvent):
                value.append(self._value(inner, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                value = _without_repeats(zip(map(str, value[::2]), value[1::2], strict=True))
        if event.anchor:
            size = self._values - values, self._characters - characters, self._reached - depth
            self._anchors[event.anchor] = (value, *size)
        self._reached = max(self._reached, reached)
        return value

    def _count(self, values: int, characters: int, depth: int) -> None:
        self._values += values
        self._characters += characters
        self._reached = max(self._reached, depth)
        if depth > _DEEPEST:
            raise _too_deep()
        if self._values > _MOST_VALUES or self._characters > 2 * _LARGEST_FILE:
            raise too_much(f"has over {_MOST_VALUES:,} values or 2 MiB, with its aliases expanded")
