"""Recordings, recognised by their content and read in constant memory.

A format is one module with `open_file(file: RecordingFile) -> Contents`, and a line in kinds.py.
"""

import importlib
from pathlib import Path

from asapd.base.chunk import Recording
from asapd.base.libraries import install_advice
from asapd.formats.checks import checked_recording
from asapd.formats.file import RecordingFile
from asapd.formats.kinds import BAG, FOLDERS, FORMAT_NAMED, FORMATS, TEXT, Format
from asapd.formats.options import ReadOptions, add_read_arguments, read_options
from asapd.formats.unreadable import why_unreadable

__all__ = ["ReadOptions", "add_read_arguments", "open_recording", "read_options"]

_SIGNATURE_BYTES = 4096
_NO_OPTIONS = ReadOptions()


def open_recording(path: Path, options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Open a recording of any format. This and `read()` raise UserError for what is wrong."""
    file = RecordingFile(path, options)
    with file.explaining_errors():
        found = _recognise(file)
        try:
            module = importlib.import_module(f"{__name__}.{found.module}")
        except ModuleNotFoundError as error:
            if not found.libraries:
                raise
            raise file.error(f"reading it {install_advice(*found.libraries)}") from error
        return checked_recording(file, module.open_file(file))


def _recognise(file: RecordingFile) -> Format:
    if file.path.is_dir():
        return next((known for name, known in FOLDERS if any(file.path.glob(name))), BAG)
    if file.path.exists() and not file.path.is_file():
        raise file.error("it is not a regular file; save the stream to a file first")
    with file.path.open("rb") as stream:
        start = stream.read(_SIGNATURE_BYTES)
    if not start:
        raise file.error("the file is empty; check that it was copied whole")
    if cause := why_unreadable(start):
        raise file.error(cause)
    found = next((known for known in FORMATS if known.matches(start)), None)
    if file.options.format is None:
        return found or TEXT
    named = FORMAT_NAMED[file.options.format]
    if found and found.name != named.name and found.module != named.module:
        raise file.error(f"its header says {found.name}, not {named.name}; leave out --format")
    if named.needs_header and not found:
        raise file.error(f"it does not begin as {named.name} does; check the file and the --format")
    return found or named
