"""Reads the text that defines a ROS message, with the definitions that it includes."""

import re
from typing import NamedTuple

# As the struct module names them.
NUMBER_CODES = {
    "bool": "B", "byte": "B", "char": "B", "octet": "B", "float32": "f", "float64": "d",
    "int8": "b", "int16": "h", "int32": "i", "int64": "q",
    "uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q",
}  # fmt: skip
_BUILT_IN = {"Header": "header", "Time": "time", "Duration": "time", "duration": "time"}
_FIELD = re.compile(r"(?:\S*/)?(\w+)(?:<=\d+)?(\[[<=\d]*\])?\s+(\w+)\b\s*(=?)")
# A message of events is far within these. Past them, a definition is as good as none.
_DEEPEST = 8
_MOST_FIELDS = 1000  # counting those of each nested message every time that it is used
_LONGEST_TEXT = 1 << 18


class Field(NamedTuple):
    name: str
    type: "str | tuple[Field, ...]"  # a key of NUMBER_CODES, string, time, header, or a message
    is_array: bool = False
    length: int | None = None  # of an array that does not store it


def is_readable(text: str) -> bool:
    try:
        return bool(parse_definition(text))
    except ValueError:
        return False


def parse_definition(text: str) -> tuple[Field, ...]:
    """Raises ValueError if it is not whole, or is in another language such as IDL."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError("it is too long")
    main, *included = re.split(r"(?m)^={3,}\s*$", text)
    bodies = {}
    for section in included:
        if named := re.match(r"\s*MSG: *(?:\S*/)?(\w+)", section):
            bodies[named[1]] = _lines(section[named.end() :])
    allowance = iter(range(_MOST_FIELDS, 0, -1))

    def parse(body: list[str], depth: int) -> tuple[Field, ...]:
        fields = []
        for line in body:
            found = _FIELD.match(line)
            if found is None or depth > _DEEPEST or not next(allowance, 0):
                raise ValueError(f"{line!r} is no field")
            type_, brackets, name, is_constant = found.groups("")
            type_ = _BUILT_IN.get(type_, type_)
            if is_constant:
                continue
            length = int(brackets[1:-1]) if brackets[1:-1].isdecimal() else None
            if type_ in (*NUMBER_CODES, "string", "time", "header"):
                fields.append(Field(name, type_, bool(brackets), length))
            elif type_ in bodies:
                fields.append(Field(name, parse(bodies[type_], depth + 1), bool(brackets), length))
            else:
                raise ValueError(f"{type_} is not defined")
        return tuple(fields)

    if fields := parse(_lines(main), 0):
        return fields
    raise ValueError("it has no field")


def _lines(body: str) -> list[str]:
    return [bare for line in body.splitlines() if (bare := line.partition("#")[0].strip())]
