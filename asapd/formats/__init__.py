"""Recordings, recognised by their content and read in constant memory.

A format is one module with `open_file(file: RecordingFile) -> Contents`, and one line in FORMATS.
"""

import importlib
import re
from pathlib import Path
from typing import NamedTuple

from asapd.base.chunk import Recording
from asapd.base.libraries import install_advice
from asapd.formats.checks import checked_recording
from asapd.formats.file import RecordingFile
from asapd.formats.options import ReadOptions, add_read_arguments, read_options

__all__ = ["ReadOptions", "add_read_arguments", "open_recording", "read_options"]


class Format(NamedTuple):
    module: str  # imported only when its format is met, as are its libraries
    signature: bytes  # a pattern for the start of the file
    libraries: tuple[str, ...] = ()  # the optional ones, as pip names them


# The first match wins. Text has no signature, and refuses what is not a recording at all.
FORMATS = (
    Format("aedat.aedat4", rb"#!AER-DAT4\."),
    Format("aedat.aedat3", rb"#!AER-DAT3\."),
    Format("aedat.aedat2", rb"#!AER-DAT2\."),
    Format("prophesee.raw", rb"(%[^\n]*\n)*?% (evt \d|format (EVT|HISTO|DIFF))"),
    Format("prophesee.dat", rb"(%[^\n]*\n)+[\x00\x0c\x0e]\x08"),
    Format("event_stream", rb"Event Stream[\x00-\x08]", ("faery",)),
    Format("bags", rb"#ROSBAG V|\x89MCAP0|SQLite format 3\x00|rosbag2_bagfile_information:"),
    Format("tables.hdf5", rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n", ("h5py", "hdf5plugin")),
    Format("tables.numpy_arrays", rb"\x93NUMPY|PK\x03\x04"),
    Format("tables.text", rb""),
)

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
        return next(known for known in FORMATS if known.module == "bags")
    if file.path.exists() and not file.path.is_file():
        raise file.error("it is not a regular file; save the stream to a file first")
    with file.path.open("rb") as stream:
        start = stream.read(_SIGNATURE_BYTES)
    if not start:
        raise file.error("the file is empty; check that it was copied whole")
    return next(known for known in FORMATS if re.match(known.signature, start, re.DOTALL))
