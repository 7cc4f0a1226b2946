"""Picks one camera from a jAER file of several, which marks each in bits of the address."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from asapd.base.records import Array
from asapd.formats.aedat.davis_words import is_pixel_event, is_trigger
from asapd.formats.file import RecordingFile
from asapd.formats.sizes import most_strays

# Gives which records to keep, and the addresses as a single camera would have them.
Picker = Callable[[Array], tuple[Array, Array]]

_RIGHT_EYE = 1 << 15  # the bit that a single DVS128 sets for a trigger
_DAVIS_CAMERA, _DAVIS_SPARE_BITS = 0xF, 0x3FF
_DVS128_CAMERA_SHIFT = 24
_FEWEST_PIXELS, _LEAST_SHARE = 16, 0.05


def choose_camera(
    file: RecordingFile, chip: str, is_dvs128: bool, sample: Iterable[Array]
) -> Picker | None:
    """None for a file of one camera. `chip` is empty if the header names none."""
    is_stereo, is_multi = (bool(re.search(word, chip, re.I)) for word in ("stereo", "multi"))
    if is_stereo and not is_dvs128:
        raise file.error(
            f"{chip} marks the right eye in a bit that a DAVIS needs for x, so its two cameras "
            "cannot be told apart; record each on its own"
        )
    if chip and not (is_multi or is_dvs128):
        return None
    addresses = np.concatenate([np.empty(0, np.int64), *sample])
    if not is_dvs128:
        return _davis_camera(file, is_multi, addresses[is_pixel_event(addresses)])
    if is_multi:
        camera = _choose_number(file, addresses >> _DVS128_CAMERA_SHIFT)
        return lambda address: (address >> _DVS128_CAMERA_SHIFT == camera, address & 0xFFFF)
    if is_stereo or _has_a_right_eye(addresses):
        eye = file.choose("cameras", {"left": 0, "right": _RIGHT_EYE})
        return lambda address: (address & _RIGHT_EYE == eye, address & ~_RIGHT_EYE)
    return None


def _davis_camera(file: RecordingFile, is_multi: bool, events: Array) -> Picker | None:
    if not is_multi:
        counts = np.bincount(events & _DAVIS_SPARE_BITS)
        has_other_bits = counts[_DAVIS_CAMERA + 1 :].sum() > most_strays(len(events))
        if has_other_bits or (counts > _LEAST_SHARE * len(events)).sum() < 2:
            return None
    camera = _choose_number(file, events & _DAVIS_CAMERA)
    file.note("only events and triggers are read from a file of several cameras")

    def pick(address: Array) -> tuple[Array, Array]:
        is_ours = is_pixel_event(address) & (address & _DAVIS_CAMERA == camera)
        # A trigger has its edge in the same bits, so neither that nor its camera is known.
        return is_ours | is_trigger(address), address & ~_DAVIS_CAMERA

    return pick


def _choose_number(file: RecordingFile, cameras: Array) -> int:
    numbers = np.flatnonzero(np.bincount(cameras) > min(most_strays(len(cameras)), 1)).tolist() or [
        0
    ]
    return file.choose("cameras", {str(number): int(number) for number in numbers})


def _has_a_right_eye(addresses: Array) -> bool:
    """Triggers are few and name no pixel."""
    marked = addresses[addresses >> 15 == 1]
    return len(marked) > _LEAST_SHARE * len(addresses) and len(np.unique(marked)) >= _FEWEST_PIXELS
