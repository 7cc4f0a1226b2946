"""The settings of a daemon's cameras. Each of a pair has the common ones, overlaid with its own."""

from pathlib import Path
from typing import Any

from asap_client._protocol import check_camera_name
from asapd.base.errors import UserError
from asapd.settings import LOOP_KEYS, Settings
from asapd.settings.document import read_document
from asapd.settings.file import settings_from
from asapd.settings.keys import SECTIONS
from asapd.sources.catalogue import Member, is_live, open_pair
from asapd.sources.pairs.verdict import Judge
from asapd.sources.playback.part import Part
from asapd.sources.source import Source

Cameras = dict[str, Settings]  # by name
Values = dict[str, Any]

ALONE = ""  # stands for the name of a daemon's only camera
SECTION = "pair"
_USUAL_NAMES = ("left", "right")
OF_BOTH = (*LOOP_KEYS, "priority", "admin_group")


def names_in(path: Path) -> list[str]:
    """Of a file's pair, if it has one."""
    return list(_split(path)[1])


def load_cameras(
    path: Path | None, flags: Values | None = None, second_flags: Values | None = None
) -> Cameras:
    """As `load_settings`. `second_flags` override `flags` for a second camera, and ask for one."""
    common, sections = _split(path)
    flags = flags or {}
    if not sections and not second_flags:
        return {ALONE: settings_from(common, path, flags)}
    cameras = {}
    for name, own in zip(sections or _USUAL_NAMES, ({}, second_flags or {}), strict=True):
        document = _overlaid(common, sections.get(name, {}))
        cameras[name] = settings_from(document, path, flags | own, f"{path}, for {name}")
    _check_sources(cameras)
    return cameras


def one_camera(document: Values, name: str) -> Values:
    """Of a pair's document, what holds for that camera. Raises ValueError."""
    if SECTION not in document:
        return document
    common = dict(document)
    _check_sections(sections := common.pop(SECTION))
    if name not in sections:
        this = f"this is {name}" if name else "this camera is not one of a pair"
        raise ValueError(f"it is for the cameras {' and '.join(sections)}, and {this}")
    return _overlaid(common, sections[name])


def open_sources(cameras: Cameras) -> tuple[list[Source], Judge | None]:
    """A pair also has a judge of whether it is synchronised."""
    first, *others = cameras.values()
    if not others:
        return [first.open_source()], None
    members = [
        Member(name, each.source, each.camera, each.read_options())
        for name, each in cameras.items()
    ]
    part = Part(first.start, first.duration)
    return open_pair(members, tick=first.tick, speed=first.speed, loop=first.loop, part=part)


def _split(path: Path | None) -> tuple[Values, dict[str, Values]]:
    try:
        common = read_document(path) if path else {}
        if SECTION not in common:
            return common, {}
        sections = common.pop(SECTION)
        _check_sections(sections)
    except ValueError as error:
        raise UserError(f"{path}: {error}") from error
    return common, sections


def _check_sections(sections: object) -> None:
    if not isinstance(sections, dict) or [type(each) for each in sections.values()] != [dict] * 2:
        raise ValueError(f"a pair is two sections, such as [{SECTION}.left] and [{SECTION}.right]")
    for name, section in sections.items():
        check_camera_name(name)
        if key := next((key for key in OF_BOTH if key in section), None):
            raise ValueError(f"{key} is for both cameras, so it goes above the first [section]")


def _overlaid(common: Values, own: Values) -> Values:
    merged = common | own
    for name in SECTIONS:
        if isinstance(common.get(name), dict) and isinstance(own.get(name), dict):
            merged[name] = common[name] | own[name]
    return merged


def _check_sources(cameras: Cameras) -> None:
    first, second = cameras.values()
    if is_live(first.source) != is_live(second.source):
        raise UserError(
            f"{first.source} and {second.source} have no clock in common, as only one is live"
        )
    for name, each in cameras.items():
        if each.source in ("camera", "camera:", "mipi", "mipi:"):
            raise UserError(
                f"say which camera is {name}, with the source camera:SERIAL (see `asapd cameras`)"
            )
    is_twice = (first.source, first.reading.select) == (second.source, second.reading.select)
    if is_twice and first.source.partition(":")[0] != "synthetic":
        what = "source" if is_live(first.source) else "`select` (`asapd info` has the names)"
        raise UserError(f"{' and '.join(cameras)} are both {first.source}: give each its {what}")
