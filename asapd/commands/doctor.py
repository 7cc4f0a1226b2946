"""Check this machine's camera, permissions, socket, shared memory, groups and CPU governor.

It also makes a real ring, and passes a package through it. Each fault comes with how to mend it.
The exit status is 1 if there is a problem, and 0 if there are only warnings. Run it as the user
of your algorithms.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from asapd.base.text import printable
from asapd.commands._arguments import add_address_arguments, address_paths
from asapd.host import checks, layout
from asapd.lanes.trial import pass_a_package
from asapd.sources.cameras.usb import attached_cameras
from asapd.sources.mipi.sensors import attached_sensors

_ROOT = Path("/")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    has_problem = False
    for subject, finding in _findings(arguments.camera, address_paths(arguments)):
        has_problem |= finding.level == "problem"
        print(f"{finding.level:9}{subject:13}{printable(finding.text)}", flush=True)
        if finding.mend:
            print(f"{'':22}to mend: {printable(finding.mend)}")
    return int(has_problem)


def _findings(camera: str, paths: list[str]) -> Iterator[tuple[str, checks.Finding]]:
    for_service = camera in layout.enabled_cameras(_ROOT)
    yield "service", checks.check_service(_ROOT, camera)
    finding, settings = checks.check_settings(layout.settings_file(_ROOT, camera))
    yield "settings", finding
    finding, status = checks.check_socket(paths, f"asapd@{camera}" if for_service else None)
    yield "socket", finding
    cameras, sensors = attached_cameras(), attached_sensors()
    of_sensor = checks.check_sensor(settings.source, sensors, status)
    yield "camera", of_sensor or checks.check_camera(settings.source, cameras, status)
    for finding in checks.check_links(cameras):
        yield "link", finding
    for finding in checks.check_permissions(_ROOT, cameras, for_service):
        yield "permissions", finding
    for finding in checks.check_sensor_permissions(sensors, for_service):
        yield "permissions", finding
    yield "groups", checks.check_groups(for_service)
    yield "/dev/shm", checks.check_shared_memory(_ROOT / "dev/shm", settings.limits.ring_mib)
    yield "ring", checks.check_ring(pass_a_package)
    yield "governor", checks.check_governor(_ROOT)
