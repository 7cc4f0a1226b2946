"""Makes a daemon's settings from its TOML file and the flags, which override the file."""

import grp
import logging
import os
from pathlib import Path
from typing import Any

from asapd.base.errors import UserError
from asapd.formats import ReadOptions
from asapd.settings import Limits, RateSettings, Settings
from asapd.settings.document import read_document
from asapd.settings.keys import SECTIONS, checked_values, nearest
from asapd.settings.plugin_loader import load_plugins
from asapd.settings.tuning import read_tuning
from asapd.sources.catalogue import DEVICES, READING_KEYS, is_live
from asapd.sources.synthetic import parse_options

log = logging.getLogger(__name__)

_BIASES = "camera.biases"


def load_settings(path: Path | None, flags: dict[str, Any] | None = None) -> Settings:
    """`flags` has the file's keys, dotted as in `filters.roi`. Raises UserError."""
    try:
        document = read_document(path) if path else {}
    except ValueError as error:
        raise UserError(f"{path}: {error}") from error
    return settings_from(document, path, flags or {})


def settings_from(
    document: dict[str, Any], path: Path | None, flags: dict[str, Any], label: str | None = None
) -> Settings:
    """`label` leads an error or a warning about the document, in place of its path."""
    load_plugins()
    label = label or str(path)
    try:
        stored = _stored_values(document, path, flags, label) if path else {}
    except ValueError as error:
        raise UserError(f"{label}: {error}") from error

    sections: dict[str, dict[str, Any]] = {name: {} for name in SECTIONS}
    fields = {}
    for key, value in {**stored, **flags}.items():
        section, dot, name = key.partition(".")
        if dot:
            sections[section][name] = value
        else:
            fields[key] = value
    settings = Settings(
        **fields,
        camera=sections["camera"],
        filters=sections["filters"],
        reading=ReadOptions(**sections["reading"]),
        rate=RateSettings(**sections["rate"]),
        limits=Limits(**sections["limits"]),
        file=str(path) if path else None,
    )
    if settings.wait_for > settings.limits.clients:
        what = "--wait-for" if "wait_for" in flags else f"{path}: wait_for"
        raise UserError(f"{what} is over the limit of {settings.limits.clients} clients")
    least = max(settings.wait_for, 1) * settings.limits.usual_ring_mib
    if settings.limits.most_ring_mib < least:
        raise UserError(f"{label}: limits.total_ring_mib must be at least {least} to serve anyone")
    return settings


def is_plug_in(source: object) -> bool:
    """Such a source may have settings of any name."""
    return str(source).partition(":")[0] in DEVICES.keys() - {"camera", "dv", "mipi", "raw"}


def _stored_values(
    document: dict[str, Any], path: Path, flags: dict[str, Any], label: str
) -> dict[str, Any]:
    sources = (document.get("source"), flags.get("source"))
    values = checked_values(document, any_camera_key=any(map(is_plug_in, sources)))
    values = {key: value for key, value in values.items() if key not in flags}
    if "calibration" in flags:
        values.pop("calibration_camera", None)  # it names a camera of the other file
    if "source" in values:
        values["source"] = _source(values["source"], path.parent)
    if "calibration" in values:
        values["calibration"] = _existing("calibration", values["calibration"], path.parent)
    if "core" in values and values["core"] not in (cores := sorted(os.sched_getaffinity(0))):
        raise ValueError(f"core cannot be {values['core']}: this process has cores {cores}")
    if "admin_group" in values:
        _check_group(values["admin_group"])

    # One file then serves for the camera, and for a recording that stands in for it.
    source = flags.get("source", values.get("source", Settings.source))
    for_recordings = ("speed", "loop", "start", "duration", "reading.")
    prefixes = for_recordings if is_live(source) else ("camera.",)
    used = [f"reading.{key}" for key in READING_KEYS.get(source.partition(":")[0], ())]
    if unused := [key for key in values if key.startswith(prefixes) and key not in used]:
        log.warning("%s: %s has no use for %s", label, source, ", ".join(unused))
    values = {key: value for key, value in values.items() if key not in unused}
    return values if any(map(is_plug_in, sources)) else with_biases(values, path.parent)


def with_biases(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Puts the camera's settings from the file that `camera.biases` names under the others."""
    values = dict(values)
    if (name := values.pop(_BIASES, None)) is None:
        return values
    path = Path(_existing(_BIASES, str(name), folder))
    try:
        document, left_out, _ = read_tuning(path)
        found = checked_values(document, any_camera_key=False)
    except ValueError as error:
        raise ValueError(f"{_BIASES}: {path}: {error}") from error
    taken = {key: found[key] for key in found if key.startswith("camera.") and key != _BIASES}
    if not taken:
        raise ValueError(f"{_BIASES}: {path}: it has no setting of a camera")
    warn_of_left_out(path, [*left_out, *(key for key in found if key not in taken)])
    return taken | values


def warn_of_left_out(path: Path, names: list[str]) -> None:
    if names:
        log.warning("%s: left out %.1000s", path, ", ".join(names))


def _source(source: str, folder: Path) -> str:
    kind, colon, rest = source.partition(":")
    if kind == "raw" and rest not in ("", "-") and not rest.startswith("//"):
        rest = os.path.abspath(folder / os.path.expanduser(rest))
        source = f"raw:{rest}"
    try:
        if kind == "synthetic":
            parse_options(rest)
        elif kind in DEVICES:
            DEVICES[kind](rest, Settings.tick)  # checks the address, and opens nothing
        elif (match := nearest(kind, [*DEVICES, "synthetic"])) and not os.path.exists(
            folder / source
        ):
            raise ValueError(f"source cannot be {source!r}: did you mean {match}{colon}{rest}?")
        else:
            return _existing("source", source, folder)
    except UserError as error:
        raise ValueError(f"source: {error}") from error
    return source


def _existing(key: str, name: str, folder: Path) -> str:
    path = os.path.abspath(folder / os.path.expanduser(name))
    try:
        os.stat(path)
    except OSError as error:
        raise ValueError(f"{key}: cannot read {path} ({error.strerror})") from error
    return path


def _check_group(name: str) -> None:
    try:
        grp.getgrnam(name)
    except KeyError:
        match = nearest(name, (group.gr_name for group in grp.getgrall()))
        mend = f"did you mean {match}?" if match else "make it with groupadd"
        raise ValueError(f"admin_group: there is no group {name!r:.60}: {mend}") from None
