"""A daemon in its clients' process, on a simulated clock."""

import contextlib
import dataclasses
from collections import deque

from asap_client import RefusedError
from asap_client._protocol import Control, Message, decode_policy, encode_calibration
from asapd.base.errors import UserError
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.subscription import FEATURES, Hello, Subscription
from asapd.policies import make_rule
from asapd.settings import Settings
from asapd.settings.calibration import calibration_for
from asapd.sources.catalogue import is_live

START = 1.0  # on the simulated clock, which must not read 0
WAKE_UP_TIME = 60e-6  # from a tick to its package in the client's hands


class SimulatedDaemon(Control):
    """It stands where a stream has its control socket, and turns only when its clock is moved."""

    def __init__(self, settings: Settings, hello: Hello, seed: int, clients: int = 1) -> None:
        if is_live(settings.source):
            raise UserError(f"{settings.source} is live: simulate a recording, or synthetic")
        self.path = settings.source
        self.now = START
        self.warnings: list[str] = []  # that the client has not been given yet
        self.failure: tuple[type[Exception], str] | None = None  # of the source, or of the lane
        self.due = START
        self.is_finished = False
        with contextlib.ExitStack() as stack:
            source = stack.enter_context(contextlib.closing(settings.open_source(in_process=True)))
            calibration = calibration_for(source, settings) or source.calibration
            settings = dataclasses.replace(settings, wait_for=clients)
            self._dispatcher = Dispatcher(source, settings, lambda: self.now)
            self.subscriptions = []
            for number in range(clients):
                own_seed, warn = (seed + number * 2**24) % 2**32, self.warnings.append
                joined = Subscription(hello, self._dispatcher, settings.limits, warn, own_seed)
                stack.callback(joined.close)
                joined.lane.dismiss = self._dismiss
                self._dispatcher.add(joined.lane)
                stack.callback(self._dispatcher.remove, joined.lane)
                self.subscriptions.append(joined)
            self._resources = stack.pop_all()
        self._subscription = self.subscriptions[0]
        self.descriptors = self._subscription.client_descriptors
        welcome: Message = {"type": "welcome", "features": FEATURES}
        if calibration:
            welcome["calibration"] = encode_calibration(self._subscription.scaled(calibration))
        self._replies = deque([welcome])

    def note_idle_client(self) -> None:
        if self._dispatcher.pacing.lossless:
            self.due = self.now  # a client that runs dry says so

    def run_until(self, time: float) -> None:
        """While the client works."""
        while self.due < time and not self.is_finished:
            self.turn()
        self.now = max(self.now, time)

    def run_until_package(self, deadline: float) -> None:
        """While the client sleeps, having taken all that there was."""
        writer = self._subscription.lane.writer
        packages = writer.packages
        self.note_idle_client()
        while self.due <= deadline and not self.is_finished:
            self.turn()
            if writer.packages != packages:
                self.run_until(self.now + WAKE_UP_TIME)
                return
        if not self.is_finished:
            self.now = deadline

    def stop(self) -> None:
        """Ends a run that is under way, at its next turn."""
        self.is_finished = True

    def turn(self) -> None:
        self.now = max(self.now, self.due)
        try:
            self.due = self._dispatcher.turn()
        except UserError as error:
            self.failure = (ValueError, str(error))
        except BaseException:
            # Ctrl-C in a notebook ends the reader too, and that must not pass for the file's end.
            self.failure = (RuntimeError, "the replay was interrupted: start another")
            self.stop()
            raise
        if self.failure or self._dispatcher.is_done:
            self._dispatcher.finish()
            self.is_finished = True

    def _dismiss(self, reason: str) -> None:
        self.failure = (RefusedError, reason)

    def send(self, message: Message) -> None:
        """All that a stream asks for once it has joined is another policy."""
        if message["type"] == "goodbye":
            return
        policy = decode_policy(message["policy"])
        try:
            self._subscription.adopt(policy, make_rule(policy, self._dispatcher.pacing))
        except ValueError as error:
            raise RefusedError(f"the replay of {self.path} refused: {error}") from error
        self.due = self.now
        self._replies.append({"type": "done"})

    def read(self, timeout: float) -> Message | None:
        return self._replies.popleft() if self._replies else None

    def close(self) -> None:
        self.stop()
        self._resources.close()
        del (
            self._dispatcher,
            self._subscription,
            self.subscriptions,
        )  # they refer back to this, and keep the ring
