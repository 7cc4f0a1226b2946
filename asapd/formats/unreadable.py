"""Files that people take for recordings or calibrations, with what each really is."""

import re

_EVENT_STREAM = rb"Event Stream\x02.."
_CAUSES = {
    rb"version https://git-lfs": "it is a Git LFS pointer, not the data; run git lfs pull",
    rb"[./]*(git/)?annex/objects/": "it is a git-annex pointer, not the data; run git annex get",
    rb"(?i)\s*<(!doctype html|html)": "it is a web page, not the data; download the file itself",
    _EVENT_STREAM + rb"\x00": "it is a generic Event Stream, whose events have no pixel",
    _EVENT_STREAM + rb"\x03": "it is an Event Stream for a display, not from a camera",
    _EVENT_STREAM + rb"\x04": "it is a colour Event Stream, whose events have no polarity",
    rb"-?\d+( [\d.]+){1,2} \(?[A-Z][A-Z0-9]+ [(\"\d-]*[(\"]|Type: Bottle;": (
        "it is a YARP log; export its events as text or NumPy, for example with bimvee"
    ),
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|.{257}ustar[\0 ]": "it is an archive; unpack it first",
    rb"\x28\xb5\x2f\xfd": "it is compressed with zstd; run unzstd on it first",
    rb"PAR1\x15|ARROW1": "it is a Parquet or Arrow table; save it as CSV, NumPy or HDF5",
    rb"\x80[\x04\x05]\x95.{4}\0{4}": "it is a pickle, which can run code; save a plain array",
    rb"# Created by Octave[^\n]*\n# name:": "it is in Octave's own format; save it with -v7",
}


def why_unreadable(start: bytes) -> str | None:
    """`start` is the first few hundred bytes of a file, or more."""
    found = (cause for sign, cause in _CAUSES.items() if re.match(sign, start, re.DOTALL))
    return next(found, None)
