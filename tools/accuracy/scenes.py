"""Real recordings, and made-up targets to lay them over. Every scene starts at time 0."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

import asapd
from asap_client import EVENT_DTYPE, FixedSize
from asap_client._protocol import Records
from asapd.base.errors import UserError

Mask = npt.NDArray[np.bool_]
Places = npt.NDArray[np.complex128]  # x + iy, in pixels

WIDTH, HEIGHT = RESOLUTION = (346, 260)
WINDOW = 10_000  # microseconds
FLICKER_SIDE = 128  # it lies in the top left corner

_NOISE_RATE = 5 * WIDTH * HEIGHT  # events/s
_MARGIN = 10  # pixels between a target and the sensor's edge, or the flicker
_DISCS = 8
_FIRING_CHANCE = 0.9
_JITTER = 500  # microseconds
_STARS = 20
_STAR_RATE = 1000  # events/s
_STAR_BLUR = 0.1  # pixels
_STAR_SPEED = 20  # pixels/s


class Given(NamedTuple):
    """A scene, or what a client got of it."""

    events: Records
    chosen: Mask
    seconds: float

    def windows(self) -> Iterator[tuple[int, Records, Mask]]:
        """The start of each, with its events and their marks."""
        for start in range(0, round(self.seconds * 1e6), WINDOW):
            part = slice(*np.searchsorted(self.events["t"], [start, start + WINDOW]))
            yield start, self.events[part], self.chosen[part]


class Targets(NamedTuple):
    events: Records
    starts: Places
    velocities: Places  # pixels/s
    reach: int  # pixels from the centre that hold most of one's events

    def places(self, microseconds: float) -> Places:
        return self.starts + self.velocities * microseconds / 1e6


def _events(t: npt.ArrayLike, places: Places, p: npt.ArrayLike) -> Records:
    events = np.zeros(len(places), EVENT_DTYPE)
    events["t"], events["p"] = t, p
    events["x"], events["y"] = places.real.round(), places.imag.round()
    return events


def overlay(seconds: float, *layers: Records) -> Records:
    events = np.concatenate(layers).astype(EVENT_DTYPE)
    events = events[(events["t"] >= 0) & (events["t"] < seconds * 1e6)]
    return events[events["t"].argsort(kind="stable")]


def scene_of(seconds: float, *layers: Records) -> Given:
    events = overlay(seconds, *layers)
    return Given(events, np.ones(len(events), bool), seconds)


def played(source: str | Path) -> Records:
    with asapd.replay(source, FixedSize(50_000), speed="max") as stream:
        events = np.concatenate([package.events for package in stream])
    events["t"] -= events["t"][0]
    return events


@functools.cache
def recording(name: str) -> Records:
    path = Path(os.environ.get("ASAP_RECORDINGS", ""), name)
    if not path.exists():
        raise UserError(f"needs {name}: name its folder in ASAP_RECORDINGS")
    return played(path)


def tag_board() -> Records:
    return recording("libcaer_cmp_ros2")


def flicker() -> Records:
    return recording("dvs128_calibration.aedat")


def noise() -> Records:
    """A still VGA camera's, scaled down and sped up to 5 Hz a pixel. It lasts 0.74 s."""
    events = recording("libcaer_rollover_ros2").copy()
    events["x"], events["y"] = events["x"] * (WIDTH / 640), events["y"] * (HEIGHT / 480)
    events["t"] = events["t"] * (len(events) / _NOISE_RATE * 1e6 / events["t"][-1])
    return events


def held_out() -> Records:
    """A noisy DAVIS346 scene of half a second, on which nothing was tuned."""
    return recording("davis346_emlb.aedat4")


def clutter() -> Records:
    """That scene, scaled down into the flicker's place."""
    events = held_out().copy()
    events["x"], events["y"] = (events[axis] * (FLICKER_SIDE / WIDTH) for axis in "xy")
    return events


def shapes(seconds: float) -> Records:
    return played(f"synthetic:rate=2e5,noise=0,duration={seconds}")


def _free_places(random: np.random.Generator, count: int) -> Places:
    x = random.uniform(FLICKER_SIDE + _MARGIN, WIDTH - _MARGIN, count)
    return np.asarray(x + 1j * random.uniform(_MARGIN, HEIGHT - _MARGIN, count))


def discs(seconds: float, seed: int) -> Targets:
    """6 to 10 pixels wide, at 150 to 400 pixels/s. A pixel fires as one comes and as it goes."""
    random = np.random.default_rng(seed)
    starts, ends = _free_places(random, 1000), _free_places(random, 1000)
    velocities = (ends - starts) / max(seconds, 0.5)
    suitable = np.flatnonzero((abs(velocities) > 150) & (abs(velocities) < 400))[:_DISCS]
    starts, velocities = starts[suitable], velocities[suitable]
    pixels = (np.arange(WIDTH) + 1j * np.arange(HEIGHT)[:, None]).ravel()
    layers = []
    for start, velocity in zip(starts, velocities, strict=True):
        radius = random.uniform(3, 5) / abs(velocity)  # in seconds of travel, as is `relative`
        relative = (pixels - start) / velocity
        crossed = np.flatnonzero(abs(relative.imag) < radius)
        half_chord = np.sqrt(radius**2 - relative.imag[crossed] ** 2)
        for polarity, offset in ((1, -half_chord), (0, half_chord)):
            t = (relative.real[crossed] + offset) * 1e6 + random.normal(0, _JITTER, len(crossed))
            fires = random.random(len(crossed)) < _FIRING_CHANCE
            layers.append(_events(t, pixels[crossed], polarity)[fires])
    return Targets(overlay(seconds, *layers), starts, velocities, reach=4)


def stars(seconds: float, seed: int) -> Targets:
    """Points that twinkle in a pixel or two, and drift together."""
    random = np.random.default_rng(seed)
    starts, count = _free_places(random, _STARS), round(_STARS * _STAR_RATE * seconds)
    t = random.uniform(0, seconds, count)
    blur = random.normal(0, _STAR_BLUR, (count, 2)) @ [1, 1j]
    places = random.choice(starts, count) - _STAR_SPEED * t + blur
    events = _events(t * 1e6, places, random.integers(2, size=count))
    return Targets(
        overlay(seconds, events), starts, np.full(_STARS, -_STAR_SPEED, complex), reach=1
    )
