"""Moves packages from the spool into the file."""

from collections.abc import Iterator

import numpy as np

from asap_client import Package
from asapd.apps.recorder.folder import Folder
from asapd.apps.recorder.output import Output
from asapd.apps.recorder.receiver import Receiver
from asapd.apps.recorder.spool import Spool
from asapd.base.arrays import join_events
from asapd.base.clock_resets import is_reset
from asapd.formats.aedat.aedat4_writer import Packet, frame_packet, record_packets


class Writer:
    def __init__(self, receiver: Receiver, spool: Spool, output: Output | Folder) -> None:
        self.steps_back = 0  # of the events' clock
        self.has_lost_channels = False
        self._receiver = receiver
        self._spool = spool
        self._output = output
        self._latest = -(2**63)

    def run(self) -> None:
        while True:
            packages = self._spool.take()
            if self._receiver.camera and not self._output.camera:
                self._output.begin(self._receiver.describe_camera())
            if packages is None:
                return
            first = 0
            for place, package in enumerate(packages):
                if isinstance(self._output, Folder) and self._output.is_boundary(package):
                    self._write(packages[first:place])
                    after_gap = package.after_gap or package.dropped > 0
                    self._output.begin(self._receiver.describe_camera(), after_gap=after_gap)
                    first = place
            self._write(packages[first:])

    def _write(self, packages: list[Package]) -> None:
        for packet in self._packets(packages) if packages else ():
            self._output.write(packet)

    def _packets(self, packages: list[Package]) -> Iterator[Packet]:
        yield from record_packets("imu", np.concatenate([package.imu for package in packages]))
        triggers = np.concatenate([package.triggers for package in packages])
        self.has_lost_channels |= bool(triggers["channel"].any())
        yield from record_packets("triggers", triggers)
        for package in packages:
            yield from map(frame_packet, getattr(package, "frames", ()))
        events = join_events([package.events for package in packages])
        for packet in record_packets("events", events):
            self.steps_back += is_reset(self._latest, packet.earliest)
            self._latest = packet.latest
            yield packet
