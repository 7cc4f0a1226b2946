"""Splits the lines of a text table into numbers, however they were saved."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass

FEWEST_COLUMNS = 4
SEPARATORS = ("\t", ";", ",", "|", None)  # None is any white space

# A spreadsheet's error value is a broken cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|N[AUV]\w*[!?]|(?:VALUE|REF|DIV/0)!)|//|^\s*%")
_DECORATION = " \t\"'()[]=\ufeff\xa0\u200b"
# A spreadsheet writes true and false in its own language.
_WORDS = {
    **dict.fromkeys(
        ("on", "+", "true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), "1"
    ),
    **dict.fromkeys(("off", "false", "falsch", "faux", "falso", "onwaar"), "0"),
    "-": "-1",
}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([,.])\d{3}(?:\1\d{3})+|(?:[ '\u2019]\d{3})+)")
_NOT_A_NUMBER = "nan"


@dataclass(frozen=True)
class Dialect:
    separator: str | None

    def fields(self, line: str) -> list[str]:
        """The cells of a line, without the empty ones at its end."""
        if self.separator is None:
            cells = [cell for cell in line.split() if cell.strip(_DECORATION)]
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        cells = [cell.strip().strip(_DECORATION) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def numbers(self, line: str) -> list[str]:
        """Each cell as numpy can parse it, with "nan" for one that is no number."""
        cells = self.fields(without_comment(line))
        if not any(map(str.isdigit, line)):  # "-" and "on" are polarities only among numbers
            return [_NOT_A_NUMBER] * len(cells)
        return [_number(cell) for cell in cells]


def without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0].strip("\0\x1a\r\n")


def count_numbers(cells: list[str]) -> int:
    return len(cells) - cells.count(_NOT_A_NUMBER)


def _number(cell: str) -> str:
    if cell.isascii() and cell.isdigit():
        return cell
    cell = _WORDS.get(cell.lower(), cell).replace("−", "-").rstrip(",;")
    cell = unicodedata.normalize("NFKC", cell)
    if _GROUPED.fullmatch(cell):
        return re.sub(r"[^\d-]", "", cell)
    cell = cell.replace(",", ".")
    try:
        is_number = cell.isascii() and "_" not in cell and math.isfinite(float(cell))
    except ValueError:
        is_number = False
    return cell if is_number else _NOT_A_NUMBER
