"""The lines of "% keyword value" that begin Prophesee's RAW and DAT files."""

import re
from dataclasses import dataclass

from asapd.formats.file import RecordingFile
from asapd.formats.sensors import size_from_name

# Old files have no "% end", and their first word can begin with "%" too.
_LINE = re.compile(rb"% ([A-Za-z_][\w.-]{1,200})([^\n\x00-\x08\x0e-\x1f]*)\n")
_START_OF_LINE = re.compile(rb"(%( ([A-Za-z_][^\n\x00-\x08\x0e-\x1f]*)?)?)?")
_PLAIN_LINES = re.compile(rb"(% [A-Za-z_][ -~]{1,500}\r?\n)+")
LONGEST_HEADER = 1 << 18


@dataclass(frozen=True)
class Header:
    fields: dict[str, str]  # keywords are in lower case
    size: int
    is_whole: bool  # more bytes would not add to it

    @property
    def model(self) -> str | None:
        return self.fields.get("sensor_name") or None

    @property
    def serial(self) -> str | None:
        return self.fields.get("serial_number") or None


def read_header(file: RecordingFile) -> Header:
    with file.path.open("rb") as source:
        return parse_header(source.read(LONGEST_HEADER))


def parse_header(data: bytes) -> Header:
    fields: dict[str, str] = {}
    size = 0
    while "end" not in fields and (line := _LINE.match(data, size)):
        fields[line[1].decode().lower()] = line[2].decode(errors="replace").strip()
        size = line.end()
    is_whole = "end" in fields or not _START_OF_LINE.fullmatch(data, size)
    # Such as "% format EVT3;height=720;width=1280".
    fields.update(re.findall(r";(\w+)=([^;]*)", fields.get("format", "")))
    return Header(fields, size, is_whole)


def find_header(data: bytes) -> int | None:
    """Where a RAW header starts, in bytes that need not begin with it."""
    for lines in _PLAIN_LINES.finditer(data):
        if parse_header(lines[0]).fields.keys() & {"evt", "format"}:
            return lines.start()
    return None


def resolution(file: RecordingFile, header: Header) -> tuple[int, int] | None:
    fields = header.fields
    for text in (f"{fields.get('width')}x{fields.get('height')}", fields.get("geometry", "")):
        if match := re.fullmatch(r"(\d{1,9})x(\d{1,9})", text):
            return int(match[1]), int(match[2])
    for keyword in ("sensor_name", "plugin_name"):
        if size := size_from_name(file, fields.get(keyword, "")):
            return size
    return None
