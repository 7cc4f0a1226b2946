"""Reads a TOML file, however its editor saved it."""

import json
import re
import sys
from pathlib import Path
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_LARGEST_FILE = 1 << 20
_DEEPEST = 16  # parts of a dotted key, or brackets within brackets; the settings need four
_MOST_DOTS = 10_000  # each makes a table
# Each ends at the end of the text if it is not closed, so that none is tried twice.
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*"?|'''
    r"""'''[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*'?|#.*"""
)
_UNDECODED = "\ufffd"
_HINTS = (
    (r"[\u2018-\u201f]", 'use straight quotes (")'),
    (r"\\", "write a path with / and not \\"),
    (r"=\s*\d+,\d+\s*(#|$)", "write a decimal point, not a comma"),
    (r"=\s*\d+\s*,", "a list needs brackets, as in [1, 2]"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[\d.]+\s*[mµun]?s\b", "write a duration in seconds, with no unit"),
    (r"=\s*(?!true\b|false\b)[A-Za-z/]", "text needs quotes around it"),
    (r"^\s*\w+\s*:", "write NAME = VALUE"),
)


def read_document(path: Path) -> dict[str, Any]:
    """Raises ValueError, with one line that does not repeat the path."""
    text = read_text(path)
    _check_nesting(text)
    try:
        document: dict[str, Any] = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explain(str(error), text.split("\n"))) from error
    # A comment may be in any code page. In a value, a guess could name the wrong file.
    if _UNDECODED in repr(document):
        lines = enumerate(text.split("\n"), 1)
        number = next((n for n, line in lines if _UNDECODED in line and line.lstrip()[0] != "#"), 1)
        raise ValueError(f"line {number} is not UTF-8: save the file as UTF-8")
    return document


def read_text(path: Path) -> str:
    """Raises ValueError, likewise."""
    try:
        if path.exists() and not path.is_file():  # a reload could wait on a pipe for ever
            raise ValueError("it is not a regular file")
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ValueError(
            f"cannot read it ({error.strerror}); check the path and its access"
        ) from error
    text = data.decode(json.detect_encoding(data), "replace").rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in text:
        raise ValueError("it is not a TOML settings file")
    if len(data) > _LARGEST_FILE:
        raise ValueError("it is not a TOML settings file: it is over 1 MiB")
    return re.sub(r"\r+\n?", "\n", text)


def _check_nesting(text: str) -> None:
    """Before it is parsed, since the parser's memory grows with the square of a key's length."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    line, dots, depth, parts = 1, 0, 0, 0
    for mark in re.findall(r"[][{}.,=\n]", bare):
        line += mark == "\n"
        parts += dots if mark in "=]" else 0
        dots = dots + 1 if mark == "." else 0
        depth = max(depth + (mark in "[{") - (mark in "]}"), 0)
        if dots >= _DEEPEST:
            raise ValueError(f"line {line} has a key of over {_DEEPEST} parts")
        if parts > _MOST_DOTS:
            raise ValueError(f"its keys have over {_MOST_DOTS:,} dots in all")
        if depth > _DEEPEST:
            raise ValueError(f"its brackets are nested too deeply at line {line}: over {_DEEPEST}")


def _explain(error: str, lines: list[str]) -> str:
    cause, _, place = error.rpartition(" (at ")
    match = re.match(r"line (\d+)", place)
    number = int(match[1]) if match else len(lines)
    line = lines[number - 1].strip(" \t")
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        hint = "that is given twice"
    elif "\xa0" in line:
        hint = "it has a no-break space; type an ordinary one"
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), cause or error)
    return f"line {number} ({line:.80}) is not valid TOML: {hint}"
