"""The table of formats: the name that --format takes, and how a file of each begins."""

import re
from typing import NamedTuple

from asap_client._protocol import TRACE_SIGNATURE


class Format(NamedTuple):
    name: str
    module: str  # imported only when its format is met, as are its libraries
    signature: bytes | None = None  # a pattern for the start of the file
    libraries: tuple[str, ...] = ()  # optional ones that it needs
    needs_header: bool = True

    def matches(self, start: bytes) -> bool:
        return self.signature is not None and bool(re.match(self.signature, start, re.DOTALL))


_RAW_HEADER = rb"(%[^\n]*\n)*?% (evt \d|format (EVT|HISTO|DIFF))"
_OLD_RAW_HEADER = rb"(%[^\n]*\n)*?% (system_ID|plugin_name) "
_HDF5_LIBRARIES = ("h5py", "hdf5plugin")
_HDF5 = rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n"

# The first match wins. What matches nothing is taken for text, which refuses what it is not.
TEXT = Format("text", "tables.text", needs_header=False)
BAG = Format("bag", "bags", rb"#ROSBAG V|\x89MCAP0|SQLite format 3\0|rosbag2_bagfile_information:")
PARTS = Format("aedat4", "aedat.parts")  # a folder
FORMATS = (
    Format("aedat4", "aedat.aedat4", rb"#!AER-DAT4\."),
    Format("aedat3", "aedat.aedat3", rb"#!AER-DAT3\."),
    Format("aedat2", "aedat.aedat2", rb"#!AER-DAT2\.", needs_header=False),
    Format("aedat1", "aedat.aedat2", rb"#!AER-DAT1\.|# This is a raw AE data", needs_header=False),
    Format("raw", "prophesee.raw", _RAW_HEADER),
    Format("evt2", "prophesee.raw", needs_header=False),
    Format("evt21", "prophesee.raw", needs_header=False),
    Format("evt3", "prophesee.raw", needs_header=False),
    Format("dat", "prophesee.dat", rb"(%[^\n]*\n)+[\x00\x0c\x0e]\x08"),
    Format("raw", "prophesee.raw", _OLD_RAW_HEADER),  # DAT has these lines too
    Format("es", "event_stream", rb"Event Stream[\x00-\x08]", ("faery",)),
    Format("nmnist", "nmnist", needs_header=False),
    BAG,
    Format("trace", "trace", re.escape(TRACE_SIGNATURE)),
    Format("mat", "tables.hdf5", rb"MATLAB 7\.3 ", _HDF5_LIBRARIES),
    Format("mat", "tables.matlab", rb"MATLAB 5\.0 |[ -~]{20}.{104}(\0\x01IM|\x01\0MI)", ("scipy",)),
    Format("hdf5", "tables.hdf5", _HDF5, _HDF5_LIBRARIES),
    Format("numpy", "tables.numpy_arrays", rb"\x93NUMPY|PK\x03\x04.*?\.npy"),
    TEXT,
)
FORMAT_NAMED = {known.name: known for known in FORMATS}
# A folder's format, by the first pattern that a name in it matches.
FOLDERS = (
    ("part-[0-9]*.aedat4", PARTS),
    ("*.mcap", BAG),
    ("*.db3", BAG),
    ("*.npy", FORMAT_NAMED["numpy"]),
)

# Other names that people have for them, without their punctuation.
_OTHER_NAMES = {
    "aedat4": "aedat40",
    "aedat3": "aedat31",
    "aedat2": "aedat20",
    "aedat1": "aedat10",
    "evt2": "evt20",
    "evt3": "evt30",
    "es": "eventstream",
    "nmnist": "ncaltech101",
    "bag": "rosbag ros1 ros2 mcap db3 sqlite sqlite3",
    "mat": "matlab",
    "hdf5": "h5",
    "numpy": "npy npz",
    "text": "csv tsv txt",
}
ALIASES = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
