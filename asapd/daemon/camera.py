"""One of the cameras that a daemon serves: its source, lanes, socket and settings."""

import socket
import time

from asap_client import Calibration
from asapd.base.errors import UserError
from asapd.daemon.event_loop import EventLoop
from asapd.daemon.requests import Server
from asapd.lanes.auto_threshold import INTERVAL, AutoThreshold
from asapd.lanes.dispatcher import Dispatcher
from asapd.settings import Settings
from asapd.settings.calibration import calibration_for
from asapd.sources.source import Source


class ServedCamera:
    def __init__(
        self, listener: socket.socket, loop: EventLoop, source: Source, settings: Settings
    ) -> None:
        try:
            self.dispatcher = Dispatcher(source, settings, time.monotonic)
        except UserError as error:  # a filter that does not fit this sensor
            if settings.file:
                raise UserError(f"{settings.file} or --set: {error}") from error
            raise
        self.source = source
        self.passed_on: Calibration | None = None
        self.server = Server(listener, loop, self.dispatcher, settings)
        self.server.calibration = calibration_for(source, settings)
        if thresholds := source.thresholds:
            control = AutoThreshold(self.dispatcher, thresholds, time.monotonic, loop.ask_source)
            loop.every(INTERVAL, control.check, thresholds.has_been_on)

    def summary(self) -> str:
        clients = len(self.server.clients)
        state = "waiting for clients" if self.dispatcher.awaited_clients else self.source.trouble
        counted = f"{clients} client{'s' * (clients != 1)}"
        return f"{self.source.description}: {state or 'streaming'}; {counted}"

    @property
    def lacks_clients(self) -> bool:
        """Whether too few are connected for a start."""
        return len(self.server.clients) < self.server.settings.awaited_clients

    def pass_on_calibration(self) -> None:
        """A source's own may come after its clients. One from a file outranks it."""
        self.passed_on = calibration = self.source.calibration
        if calibration and not self.server.calibration:
            for client in list(self.server.clients.values()):
                if self.server.has_cameras_pixels(client):
                    client.tell_calibration(calibration)

    @property
    def has_ended(self) -> bool:
        return self.dispatcher.is_done and self.server.chains.may_end(self.dispatcher)

    def see_clients_off(self) -> None:
        """Its recording has ended, while another camera's goes on, or a chain finishes."""
        self.server.chains.see_off(self.dispatcher, "the recording has ended")
