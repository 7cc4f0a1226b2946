"""The calibration that the settings name, checked against the source."""

from pathlib import Path

from asap_client import Calibration
from asapd.base.errors import UserError
from asapd.settings import Settings
from asapd.sources.source import Source


def calibration_for(source: Source, settings: Settings) -> Calibration | None:
    if settings.calibration is None:
        return None
    from asapd.formats.calibration import fitted, load_calibration

    calibration = load_calibration(Path(settings.calibration), settings.calibration_camera)
    try:
        return fitted(calibration, source.resolution)
    except ValueError as error:
        sensor = "{} is {}×{}".format(source.description, *source.resolution)
        raise UserError(f"{settings.calibration} is for {error}, and {sensor}") from error
