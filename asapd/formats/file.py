"""What a format's module is given, and what it gives back."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from asap_client import Calibration
from asapd.base.chunk import Chunk, Index, no_index
from asapd.base.errors import UserError
from asapd.formats.options import ReadOptions

_log = logging.getLogger(__name__)

_Choice = TypeVar("_Choice")
_MOST_CHOICES_SHOWN = 12
_FIRST_PROGRESS, _PROGRESS_INTERVAL = 1.0, 5.0


@dataclass(frozen=True)
class Contents:
    """A recording as decoded: its chunks may be of any size, and are not yet checked."""

    format: str
    resolution: tuple[int, int] | None  # None if the file does not say
    streams: tuple[str, ...]
    read: Callable[[], Iterator[Chunk]]
    is_table: bool = False  # whether --columns and --time-unit mean anything
    read_from: Callable[[int], Iterator[Chunk]] | None = None  # by an index; see Reader
    model: str | None = None  # of the camera
    serial: str | None = None
    calibration: Calibration | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    index: Callable[[], Index] = no_index
    colour_filter: str | None = None


class RecordingFile:
    """A file with the user's options. It says each thing once, however often the file is read."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.offered_a_choice = False
        self.is_quiet = False
        self._said: set[str] = set()
        self._progress_due = time.monotonic() + _FIRST_PROGRESS

    def note(self, message: str) -> None:
        self._say(logging.INFO, message)

    def warn(self, message: str) -> None:
        self._say(logging.WARNING, message)

    def show_progress(self, doing: str, share: float) -> None:
        """For a pass over the file that holds up the start."""
        if (now := time.monotonic()) >= self._progress_due:
            self._progress_due = now + _PROGRESS_INTERVAL
            _log.info("%s: %s: %.0f%%", self.path, doing, 100 * share)

    def show_search_for_size(self, share: float) -> None:
        self.show_progress("reading it to find the sensor's size, which --resolution skips", share)

    def show_indexing(self, share: float) -> None:
        self.show_progress("reading it once, to index it", share)

    def warn_cut_short(self, where: str) -> None:
        self.warn(f"the file is cut short or damaged {where}; everything before that is read")

    def warn_skipped(self, where: str) -> None:
        self.warn(f"a damaged stretch {where} is left out, so its events have a gap")

    def error(self, message: str) -> UserError:
        return UserError(f"{self.path}: {' '.join(message.split())}")

    def broken_header(self) -> UserError:
        return self.error("its header is cut short or damaged; copy or record the file again")

    def past_limit(self, what: str) -> UserError:
        return self.error(f"{what}, which is past asapd's limit; check that it is a recording")

    def long_header(self, limit: int) -> UserError:
        return self.past_limit(f"its header is longer than {limit >> 10:,} kB")

    def foreign(self) -> UserError:
        return self.error(
            "not an event recording in a format that asapd recognises (AEDAT, Prophesee RAW and "
            "DAT, Event Stream, ROS bags, HDF5, MATLAB, NumPy, text); if it is events with no "
            "header, give their --format, such as nmnist, evt2, evt21, evt3 or aedat1"
        )

    def choose(self, kind: str, choices: Mapping[str, _Choice]) -> _Choice:
        """The only choice, or the one that --select names. `kind` is a plural noun."""
        self.offered_a_choice = True
        wanted = self.options.select
        if wanted is None and len(choices) == 1:
            return next(iter(choices.values()))
        for name, choice in choices.items():
            if wanted is not None and name.strip("/") == wanted.strip("/"):
                return choice
        names = ", ".join(list(choices)[:_MOST_CHOICES_SHOWN])
        if len(choices) > _MOST_CHOICES_SHOWN:
            names += f" and {len(choices) - _MOST_CHOICES_SHOWN} more"
        if wanted is None:
            raise self.error(f"it has {len(choices)} {kind} ({names}); pick one with --select")
        raise self.error(f"{wanted!r} is not among its {kind} ({names}); give one to --select")

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError as error:
            raise self.error("no such file; check the path") from error
        except ModuleNotFoundError as error:
            if (module := (error.name or "").lstrip("_")) not in ("bz2", "lzma", "sqlite3"):
                raise
            raise self.error(f"this Python was built without {module}; use one with it") from error
        except OSError as error:
            reason = error.strerror or error
            raise self.error(f"cannot read it ({reason}); check the file and its access") from error

    def _say(self, level: int, message: str) -> None:
        if message not in self._said and not self.is_quiet:
            self._said.add(message)
            _log.log(level, "%s: %s", self.path, message)
