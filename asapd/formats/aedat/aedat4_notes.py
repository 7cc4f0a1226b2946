"""Reads what asapd's writer adds to the description of an event stream."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgpack

from asap_client import Calibration
from asap_client._protocol import decode_calibration
from asapd.formats.file import RecordingFile

_DAMAGE = (ValueError, TypeError, KeyError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Notes:
    calibration: Calibration | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    part: int | None = None
    after_gap: bool = False  # something is missing between the part before and this one


def read_notes(file: RecordingFile, attributes: Mapping[str, str]) -> Notes:
    try:
        calibration, settings, part, after_gap = (
            json.loads(attributes.get(f"asapd{name}", "null"))
            for name in ("Calibration", "Settings", "Part", "AfterGap")
        )
        calibration = None if calibration is None else decode_calibration(calibration)
        settings = dict(msgpack.unpackb(msgpack.packb(settings or {})))  # a daemon will send them
        return Notes(calibration, settings, part, bool(after_gap))
    except _DAMAGE:
        file.warn("the calibration or the settings in its header are damaged and are left out")
        return Notes()
