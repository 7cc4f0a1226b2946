"""The bytes of a text file, which may be in gzip, bzip2, xz or a zip archive."""

import importlib
import io
import posixpath
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from asapd.formats.file import RecordingFile
from asapd.formats.kinds import FORMATS
from asapd.formats.limits import Allowance
from asapd.formats.unreadable import why_unreadable

# Some builds of Python lack the last two.
_MODULES = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".log", "")
_START_BYTES = 4096
_FREE_BYTES = 16 << 20  # text is slow to parse


@contextmanager
def open_archive(file: RecordingFile) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(file.path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise file.error(f"the archive is cut short or damaged ({error}); copy it again") from error


def check_packing(file: RecordingFile, member: zipfile.ZipInfo) -> None:
    if member.flag_bits & 1:
        raise file.error("the archive has a password; unpack it first")
    # zipfile unpacks the others with no bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise file.error("the archive is packed by an unusual method; unpack it first")


class Unpacked(io.RawIOBase):
    """Ends where the packing is damaged, so that what came before is kept."""

    def __init__(
        self, file: RecordingFile, stream: Any, stored: Any, size: int, damage: type[Exception]
    ) -> None:
        """`stream` takes `size` bytes from `stored`, from where that now is."""
        self._stream, self._stored, self._size = stream, stored, size
        self._start = self._position = stored.tell()
        self._allowance = Allowance(file, "its text", _FREE_BYTES)
        self._damage = () if damage is OSError else (damage, OSError, EOFError, zlib.error)
        self.is_cut_short = False

    @property
    def progress(self) -> float:
        return min(float(self._position - self._start) / max(self._size, 1), 1.0)

    def readable(self) -> bool:
        return True

    def readinto(self, space: Any) -> int:
        try:
            data = b"" if self.is_cut_short else self._stream.read1(len(space))
        except self._damage:
            data, self.is_cut_short = b"", True
        before, self._position = self._position, self._stored.tell()
        self._allowance.spend(self._position - before, len(data))
        space[: len(data)] = data
        return len(data)


class TextFile:
    def __init__(self, file: RecordingFile) -> None:
        self._file = file
        with file.path.open("rb") as source:
            self.start = source.read(_START_BYTES)
        packings = (name for magic, name in _MODULES.items() if self.start.startswith(magic))
        self._packing = next(packings, None)
        self._member = _choose_member(file) if self.start.startswith(b"PK\x03\x04") else None
        if self._packing or self._member:
            self._look_inside()

    @contextmanager
    def open(self) -> Iterator[Unpacked]:
        with ExitStack() as stack:
            if self._member:
                archive = stack.enter_context(open_archive(self._file))
                member = stack.enter_context(archive.open(self._member))
                yield Unpacked(
                    self._file, member, archive.fp, self._member.compress_size, zipfile.BadZipFile
                )
                return
            stored = stack.enter_context(self._file.path.open("rb"))
            size = self._file.path.stat().st_size
            if self._packing is None:
                yield Unpacked(self._file, stored, stored, size, OSError)
                return
            module = importlib.import_module(self._packing)
            stream = stack.enter_context(module.open(stored))
            yield Unpacked(self._file, stream, stored, size, getattr(module, "LZMAError", EOFError))

    def _look_inside(self) -> None:
        with self.open() as inner:
            self.start = io.BufferedReader(inner).read(_START_BYTES)
        if not self.start:
            raise self._file.error("it is compressed, and empty or damaged; copy it again")
        if cause := why_unreadable(self.start):
            raise self._file.error(cause)
        is_binary = any(known.matches(self.start) for known in FORMATS)
        if is_binary or self.start.startswith((*_MODULES, b"PK\x03\x04")):
            raise self._file.error("it is compressed, and only text is read so; unpack it first")


def _choose_member(file: RecordingFile) -> zipfile.ZipInfo:
    with open_archive(file) as archive:
        members = {
            member.filename: member
            for member in archive.infolist()
            if not member.filename.endswith("/")
            and not member.filename.startswith("__MACOSX/")
            and not posixpath.basename(member.filename).startswith(".")
        }
    if "[Content_Types].xml" in members or "content.xml" in members:
        raise file.error("it is a spreadsheet or a document; save it as CSV")
    texts = [name for name in members if posixpath.splitext(name)[1].lower() in _TEXT_SUFFIXES]
    if not texts:
        raise file.error("it is a zip archive with no text file in it; unpack it first")
    if file.options.select is None:
        # A data set's archive also has such files as calib.txt, imu.txt and a README.
        bases = {name: posixpath.basename(name).lower() for name in texts}
        data = [name for name in texts if not bases[name].startswith(("readme", "licen"))]
        texts = [name for name in data if "event" in bases[name]] or data or texts
    member = file.choose("text files", {name: members[name] for name in texts})
    check_packing(file, member)
    return member
