"""Shows a block of lines again and again: in place on a terminal, one after another elsewhere."""

import os
import shutil
import sys

_WRAP_OFF, _WRAP_ON, _ERASE_LINE, _ERASE_BELOW = "\x1b[?7l", "\x1b[?7h", "\x1b[K", "\x1b[J"
_HOME = "\x1b[H"


class Screen:
    def __init__(self, *, whole: bool = False) -> None:
        """A `whole` screen is drawn from the top, so neither resizing nor typing upsets it."""
        self.is_terminal = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self.has_colour = self.is_terminal and not os.environ.get("NO_COLOR")
        self._is_whole = whole
        self._height = 0

    @property
    def size(self) -> os.terminal_size | None:
        return shutil.get_terminal_size() if self.is_terminal else None

    def show(self, lines: list[str]) -> None:
        if not (size := self.size):
            print(*lines, "", sep="\n", flush=True)
            return
        # A line that wrapped or scrolled away could not be drawn over.
        lines = lines[: max(size.lines - 1, 1)]
        if self._is_whole:
            back = _HOME if self._height else "\n" * size.lines + _HOME  # keeps the scrollback
        else:
            back = f"\x1b[{self._height}F" if self._height else ""
        body = "".join(f"{_ERASE_LINE}{line}\n" for line in lines)
        print(back + _WRAP_OFF + body + _ERASE_BELOW + _WRAP_ON, end="", flush=True)
        self._height = len(lines)
