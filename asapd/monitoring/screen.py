"""Shows a block of lines again and again: in place on a terminal, one after another elsewhere."""

import os
import shutil
import sys

_WRAP_OFF, _WRAP_ON, _ERASE_LINE, _ERASE_BELOW = "\x1b[?7l", "\x1b[?7h", "\x1b[K", "\x1b[J"


class Screen:
    def __init__(self) -> None:
        self.is_terminal = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self._height = 0

    def show(self, lines: list[str]) -> None:
        if not self.is_terminal:
            print(*lines, "", sep="\n", flush=True)
            return
        # A line that wrapped or scrolled away could not be drawn over.
        lines = lines[: max(shutil.get_terminal_size().lines - 1, 1)]
        back = f"\x1b[{self._height}F" if self._height else ""
        body = "".join(f"{_ERASE_LINE}{line}\n" for line in lines)
        print(back + _WRAP_OFF + body + _ERASE_BELOW + _WRAP_ON, end="", flush=True)
        self._height = len(lines)
