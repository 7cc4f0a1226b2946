"""The calibration that the settings name, checked against the source."""

from pathlib import Path

from asap_client import Calibration
from asapd.base.errors import UserError
from asapd.settings import Settings
from asapd.sources.source import Source


def calibration_for(source: Source, settings: Settings) -> Calibration | None:
    if settings.calibration is None:
        return None
    from asapd.formats.calibration import load_calibration

    calibration = load_calibration(Path(settings.calibration), settings.calibration_camera)
    if all(source.resolution) and calibration.resolution != source.resolution:
        sizes = ["{}×{}".format(*size) for size in (calibration.resolution, source.resolution)]
        cameras = f"a {sizes[0]} camera, and {source.description} is {sizes[1]}"
        raise UserError(f"{settings.calibration} is for {cameras}")
    return calibration
