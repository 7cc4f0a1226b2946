"""Finds the atomic accesses in the protocol's headers and in the model, which spells them alike."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
READER, WRITER = ROOT / "client/include/asap/reader.h", ROOT / "asapd/core/ring/writer.h"

_FUNCTION = re.compile(r"(?:static inline .*?|inline |proctype )(\w+)\(")
_ACCESS = re.compile(r"ASAP_(LOAD|STORE|ACQUIRE|RELEASE|FENCE)\((?:\w+(?:->|\.))*(\w*)")
_LETTER = re.compile(r"/\* ([A-Z])\b")


class Access(NamedTuple):
    function: str
    kind: str
    field: str
    letter: str | None
    line: int

    @property
    def is_barrier(self):
        return self.kind not in ("LOAD", "STORE")

    def __str__(self):
        return f"{self.letter}-{self.function}-{self.field or 'fence'}"


def accesses(path):
    found, function = [], None
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if start := _FUNCTION.match(line):
            function = start[1]
        letter = _LETTER.search(line)
        for kind, field in _ACCESS.findall(line):
            found.append(Access(function, kind, field, letter and letter[1], number))
    return found


def barriers(path):
    return [access for access in accesses(path) if access.is_barrier]
