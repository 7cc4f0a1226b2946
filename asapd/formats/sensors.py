"""The sizes of sensors, for files that give only a name."""

import re

from asapd.formats.file import RecordingFile

# The first match wins.
_SIZES = {
    r"dvs128|tmpdiff128|davis128": (128, 128),
    r"davis208": (208, 192),
    r"davis240|dvs240": (240, 180),
    r"davis346": (346, 260),
    r"davis640|dvs640": (640, 480),
    r"genx?320": (320, 320),
    r"imx637|imx647": (640, 512),
    r"gen4|imx636|imx646": (1280, 720),
    r"gen3": (640, 480),
    r"gen1": (304, 240),
}

KNOWN_SIZES = frozenset(_SIZES.values())


def size_from_name(file: RecordingFile, name: str) -> tuple[int, int] | None:
    for pattern, (width, height) in _SIZES.items():
        if re.search(pattern, name, re.IGNORECASE):
            if file.options.resolution is None:
                file.note(
                    f"no sensor size is given; {width}x{height} is from the sensor's name, "
                    f"{name} (see --resolution)"
                )
            return width, height
    return None
