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
# The encoding and the sensor of each system_ID, for headers that give neither.
_SYSTEMS = {
    ("evt2", "Gen3"): (21, 23, 25, 28, 29, 33, 34, 35, 41, 151, 153, 161, 162),
    ("evt2", "Gen4"): (26, 31, 39),
    ("evt3", "Gen3"): (40,),
    ("evt3", "Gen4"): (30, 46, 48),
    ("evt3", "IMX636"): (49, 50),
    ("", "Gen4"): (32, 154),
    ("", "IMX636"): (58,),
    ("", "IMX637"): (52,),
    ("", "IMX646"): (53,),
    ("", "IMX647"): (54,),
    ("", "GenX320"): (64,),
}
_SYSTEM_WITH_ID = {str(number): system for system, ids in _SYSTEMS.items() for number in ids}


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

    @property
    def system(self) -> tuple[str, str]:
        """The encoding and the sensor that the system_ID implies. Either may be empty."""
        return _SYSTEM_WITH_ID.get(self.fields.get("system_id", ""), ("", ""))

    @property
    def t0(self) -> int:
        """The microseconds that faery has taken off every time."""
        stated = self.fields.get("t0", "")
        return int(stated) if re.fullmatch(r"[0-9]{1,18}", stated) else 0


def read_header(file: RecordingFile) -> Header:
    with file.path.open("rb") as source:
        header = parse_header(source.read(LONGEST_HEADER))
        if not header.is_whole and source.read(1):
            raise file.long_header(LONGEST_HEADER)
    if header.fields.get("t0", "").strip("0") and not header.t0:
        file.warn("its t0 is not a number of microseconds, and is not added to its times")
    return header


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
        if parse_header(lines[0]).fields.keys() & {"evt", "format", "system_id"}:
            return lines.start()
    return None


def resolution(file: RecordingFile, header: Header) -> tuple[int, int] | None:
    fields = header.fields
    for text in (f"{fields.get('width')}x{fields.get('height')}", fields.get("geometry", "")):
        if match := re.fullmatch(r"(\d{1,9})x(\d{1,9})", text):
            return int(match[1]), int(match[2])
    generation = f"Gen{fields.get('sensor_generation', '')}"
    # One plugin serves several sensors, so its name says the least.
    for name in (header.model, header.system[1], generation, fields.get("plugin_name")):
        if size := size_from_name(file, name or ""):
            return size
    return None
