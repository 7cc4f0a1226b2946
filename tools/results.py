"""What an experiment gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]

Table = Sequence[Sequence[str]]  # the first row is the heading


@dataclass(frozen=True)
class Result:
    parts: "Sequence[Figure | Table | str]"  # a figure's label is its description
    is_timed: bool = True
