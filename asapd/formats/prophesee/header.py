"""The lines of "% keyword value" that begin Prophesee's RAW and DAT files."""

import re
from dataclasses import dataclass

from asapd.formats.file import RecordingFile
from asapd.formats.sensors import size_from_name

# Old files have no "% end", and their first word can begin with "%" too.
_LINE = re.compile(rb"% ([A-Za-z_][\w.-]+)[ \t]*([^\x00-\x08\x0e-\x1f]*?)\r?\n")
_LONGEST_LINE = 1 << 16


@dataclass(frozen=True)
class Header:
    fields: dict[str, str]  # keywords are in lower case
    size: int


def read_header(file: RecordingFile) -> Header:
    fields: dict[str, str] = {}
    size = 0
    with file.path.open("rb") as source:
        while "end" not in fields and (line := _LINE.fullmatch(source.readline(_LONGEST_LINE))):
            fields[line[1].decode().lower()] = line[2].decode(errors="replace").strip()
            size = source.tell()
    # Such as "% format EVT3;height=720;width=1280".
    fields.update(re.findall(r";(\w+)=([^;]*)", fields.get("format", "")))
    return Header(fields, size)


def resolution(file: RecordingFile, header: Header) -> tuple[int, int] | None:
    fields = header.fields
    for text in (f"{fields.get('width')}x{fields.get('height')}", fields.get("geometry", "")):
        if match := re.fullmatch(r"(\d{1,9})x(\d{1,9})", text):
            return int(match[1]), int(match[2])
    for keyword in ("sensor_name", "plugin_name"):
        if size := size_from_name(file, fields.get(keyword, "")):
            return size
    return None
