"""A calibration file's text, and the mappings in it if it is YAML or JSON."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from asapd.formats.calibration.values import Fields
from asapd.formats.unreadable import why_unreadable

FOREIGN = (
    "not a calibration; asapd reads ROS camera_info, Kalibr's camchain, dv-processing's JSON and "
    "XML, Metavision's JSON, and a line of fx fy cx cy k1 k2 p1 p2 k3"
)
_LARGEST_FILE = 1 << 20


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if not data:
        raise ValueError("the file is empty; check that it was copied whole")
    if cause := why_unreadable(data):
        raise ValueError(cause)
    # Numbers are the same in every legacy code page; only a name or a comment could come out wrong.
    text = data.decode(json.detect_encoding(data), "replace").rstrip("\0\x1a")
    if len(data) > _LARGEST_FILE or "\0" in text:
        raise ValueError(FOREIGN)
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("−", "-").expandtabs(2)
    return re.sub(r"(?m)^ *(```|//).*", "", text)  # as pasted from a page, or annotated


def documents(text: str) -> list[Fields]:
    try:
        if text.lstrip().startswith("{"):
            text = re.sub(r",(?=\s*[]}])", "", text)
            found = [json.loads(text, object_pairs_hook=_without_repeats)]
        else:
            # OpenCV begins its YAML with a directive that is not YAML.
            found = list(yaml.load_all(re.sub(r"(?m)^ *%YAML:.*", "", text), _TextLoader))
    except json.JSONDecodeError as error:
        raise damaged("JSON", error.lineno) from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        if mark is None or not re.search("distortion|intrinsics:|camera_matrix", text):
            return []
        raise damaged("YAML", mark.line + 1) from error
    return [document for document in found if isinstance(document, dict)]


def damaged(language: str, line: int) -> ValueError:
    return ValueError(
        f"its {language} is broken or cut short at line {line}; mend or save it again"
    )


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> Fields:
    fields: Fields = {}
    for name, value in pairs:
        if fields.setdefault(name, value) != value:
            raise ValueError(f"it gives {name} twice; remove one")
    return fields


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text: YAML 1.1 would take a serial number for an octal one."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        pairs = self.construct_pairs(node, deep)
        return _without_repeats((str(name), value) for name, value in pairs)
