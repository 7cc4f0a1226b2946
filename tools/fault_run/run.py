"""The schedule of faults, and the audits between them."""

import os
import random
import signal
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from asap_client import Asap, Budget, FixedSize, FixedTime, Policy
from asap_client._protocol import ask

from .actors import Actor, Habits, run_client, run_daemon
from .checker import BrokenPromiseError, Claims, Truth, require
from .holdings import holdings_of, named_rings, private_kib

# How often each client is struck, and its chance to be resumed before the next fault. The first
# stays frozen until its ring is full, and then lives long enough to check what it finds there.
_SHARES, _THAWS = (1, *[20] * 6), (0.01, *[0.2] * 6)
_VICTIMS = len(_SHARES)
_MEMBERS = 3  # the last of them, which join a pool
_POOL_LIFE = 100  # faults, after which new members join a pool with another policy
_ROUND = 1000  # faults between audits
_MEAN_PAUSE = 0.004
_MEAN_DAEMON_FREEZE = 0.02
_MOST_GROWTH_KIB = 16384  # the allocator may keep what catching up after a freeze took
_WITNESS = Habits(FixedSize(499), copy=False)
_POLICIES = (Asap(size_min=200), Budget(0.005), FixedSize(331), FixedSize(5000), FixedTime(0.002))
_POOL_POLICIES: tuple[Policy, ...] = (*_POLICIES, Budget(0.005, mark=True))


class FaultRun:
    def __init__(self, folder: Path, seed: int, patience: float) -> None:
        self.figures: Counter[str] = Counter()
        self._folder, self._socket = folder, str(folder / "asapd.sock")
        self._random = random.Random(seed)
        self._patience = patience
        self._truth = Truth()
        self._claims = {policy: Claims() for policy in _POOL_POLICIES}
        self._pool_policies = self._random.sample(_POOL_POLICIES, len(_POOL_POLICIES))
        self._earlier_rings = named_rings()
        self._victims: list[Actor] = []
        self._daemon = self._start_daemon()
        self._witness = Actor(
            "the witness", partial(run_client, self._socket, _WITNESS, self._truth, None)
        )

    def run(self, faults: int, on_fault: Callable[[], object]) -> None:
        self._wait_for_events(self._witness)
        self._levels = [holdings_of(actor.pid) for actor in (self._daemon, self._witness)]
        self._witness_kib = private_kib(self._witness.pid)
        for done in range(0, faults, _ROUND):
            self._round(min(_ROUND, faults - done), on_fault)
        self._finish()

    def close(self) -> None:
        for actor in self._everyone():
            actor.send(signal.SIGKILL)
            actor.status(wait=True)

    def _round(self, faults: int, on_fault: Callable[[], object]) -> None:
        """One daemon lives through the second half, or its leaks would die with it."""
        self._victims = [self._start_victim(place) for place in range(_VICTIMS)]
        for number in range(faults):
            if number == faults // 2:
                self._wait_until_all_stream()
                daemon_kib = private_kib(self._daemon.pid)
            self._strike(may_kill_daemon=number < faults // 2)
            on_fault()
            if number % _POOL_LIFE == _POOL_LIFE // 2:
                self._audit_pools()
        self._wait_until_all_stream()
        self._audit_pools()
        while self._victims:
            self._kill_client(self._victims.pop())
        for actor, level in zip((self._daemon, self._witness), self._levels, strict=True):
            self._wait_for_level(actor, level)
        self._check_growth(self._daemon, daemon_kib)
        self._check_growth(self._witness, self._witness_kib)

    def _strike(self, *, may_kill_daemon: bool) -> None:
        random = self._random
        for actor, chance in zip((self._daemon, *self._victims), (0.5, *_THAWS), strict=True):
            if actor.is_frozen and random.random() < chance:
                actor.resume()
        time.sleep(random.expovariate(1 / _MEAN_PAUSE))
        draw, place = random.random(), random.choices(range(_VICTIMS), _SHARES)[0]
        if draw < 0.06 and may_kill_daemon:
            self._kill_daemon()
        elif draw < 0.12 and not self._daemon.is_frozen:
            self._daemon.freeze()
            self.figures["daemons frozen"] += 1
            time.sleep(random.expovariate(1 / _MEAN_DAEMON_FREEZE))
        elif draw < 0.7 and not self._victims[place].is_frozen:
            self._victims[place].freeze()
            self.figures["clients frozen"] += 1
            self.figures["clients frozen while streaming"] += self._victims[place].tally.events > 0
        else:
            self.figures["clients killed"] += 1
            self.figures["clients killed while streaming"] += self._victims[place].tally.events > 0
            self._kill_client(self._victims[place])
            self._victims[place] = self._start_victim(place)
        self.figures["faults"] += 1
        if not self._daemon.is_frozen:
            self._wait_for_events(self._witness)

    def _kill_daemon(self) -> None:
        gaps = self._witness.tally.gaps
        self._daemon.kill()
        self._daemon = self._start_daemon()
        self.figures["daemons killed"] += 1
        if self._random.random() < 0.3:  # as it starts, or makes the rings of those that return
            time.sleep(self._random.uniform(0, 0.05))
            self._daemon.kill()
            self._daemon = self._start_daemon()
            self.figures["daemons killed again as they started"] += 1
        self._wait_until(lambda: self._witness.tally.gaps > gaps, "the witness saw no gap")

    def _kill_client(self, client: Actor) -> None:
        client.kill()
        self.figures["events checked by other clients"] += client.tally.events
        self.figures["events that they were told they lost"] += client.tally.dropped

    def _start_daemon(self) -> Actor:
        return Actor("the daemon", partial(run_daemon, self._socket))

    def _start_victim(self, number: int) -> Actor:
        choose, claims = self._random.choice, None
        habits = Habits(
            choose(_POLICIES), choose((True, False)), choose((None, 0.01)), choose((0, 0.002))
        )
        if number >= _VICTIMS - _MEMBERS:
            policies = self._pool_policies
            policy = policies[self.figures["faults"] // _POOL_LIFE % len(policies)]
            habits, claims = replace(habits, policy=policy, pool=repr(policy)), self._claims[policy]
            self.figures["members that joined a pool"] += 1
        # The child inherits our place in the scene, and need not make it from the start.
        self._truth.between(place := self._witness.tally.last_event, place)
        work = partial(run_client, self._socket, habits, self._truth, claims)
        return Actor(f"a client, {habits},", work)

    def _audit_pools(self) -> None:
        """A member that is just taking a package spoils one reading, but not all of them."""

        def add_up() -> bool:
            pools = ask([self._socket], {"type": "status"}, self._patience)["pools"]
            is_sound = all(
                each["counts"].pop("source") == sum(each["counts"].values()) for each in pools
            )
            self.figures["pools whose totals were audited"] += len(pools) * is_sound
            return is_sound

        for actor in (self._daemon, *self._victims[-_MEMBERS:]):
            actor.resume()
        self._wait_for_events(self._witness)
        self._wait_until(add_up, "a pool's totals do not add up to its source")

    def _everyone(self) -> list[Actor]:
        return [self._daemon, self._witness, *self._victims]

    def _wait_until_all_stream(self) -> None:
        for actor in self._everyone():
            actor.resume()
        for client in (self._witness, *self._victims):
            self._wait_for_events(client)

    def _wait_for_events(self, client: Actor) -> None:
        before = client.tally.events
        self._wait_until(lambda: client.tally.events > before, f"{client.name} gets no events")

    def _wait_for_level(self, actor: Actor, level: object) -> None:
        if not self._comes_true(lambda: holdings_of(actor.pid) == level):
            now = holdings_of(actor.pid)
            raise BrokenPromiseError(f"{actor.name} leaks: it began with {level}, and has {now}")

    def _wait_until(self, condition: Callable[[], bool], otherwise: str) -> None:
        require(self._comes_true(condition), otherwise)

    def _comes_true(self, condition: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + self._patience
        while not (is_true := condition()) and time.monotonic() < deadline:
            for actor in self._everyone():
                require(actor.status() is None, f"{actor.name} ended with status {actor.status()}")
            time.sleep(0.0005)
        return is_true

    def _check_growth(self, actor: Actor, earlier_kib: int) -> None:
        growth, figure = private_kib(actor.pid) - earlier_kib, f"most growth of {actor.name}, KiB"
        self.figures[figure] = max(self.figures[figure], growth)
        require(growth <= _MOST_GROWTH_KIB, f"{actor.name} leaks: it grew by {growth} KiB")

    def _finish(self) -> None:
        self._daemon.send(signal.SIGTERM)
        require(self._daemon.status(wait=True) == 0, "the daemon did not stop cleanly")
        self._witness.kill()
        self.figures["events checked by the witness"] = self._witness.tally.events
        self.figures["events that it was told it lost"] = self._witness.tally.dropped
        self.figures["gaps that it was told of"] = self._witness.tally.gaps
        rings = named_rings() - self._earlier_rings
        time.sleep(1 if rings else 0)  # another daemon may be making one
        left = [*map(str, rings & named_rings()), *os.listdir(self._folder)]
        require(not left, f"files were left behind: {', '.join(left)}")
