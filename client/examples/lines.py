"""Finds straight edges with a Hough transform, then follows them event by event. Needs numba.

A segment is the running mean and covariance of the events that it claims. The events that none
claims vote for new ones. Everything is counted in events and not in time, so the same settings
serve a slow scene, a fast one and a thinned stream.
"""

import math
import sys

import numba
import numpy as np
import numpy.typing as npt

import asap_client

Events = npt.NDArray[np.void]
Floats = npt.NDArray[np.float64]

ROUND = 2000  # events between two searches for new segments
VOTERS = 500  # the newest unclaimed events of a round
NEW_PER_ROUND = 3
SUPPORT = 15  # events of a round that start a segment, or keep it
MEMORY = 40  # events that a segment averages over
REACH = 2.5  # pixels to either side
OVERHANG = 5.0  # pixels past either end, so that a segment can grow
LONGEST_GAP = 12.0  # pixels
SHORTEST = 20.0  # pixels

ANGLES = np.radians(np.arange(0, 180, 2))
NORMALS = np.array([np.cos(ANGLES), np.sin(ANGLES)])
X, Y, XX, XY, YY, COS, SIN, HALF_LENGTH, CLAIMED = range(9)  # the columns of a segment


@numba.njit(nogil=True)
def fit_axis(s: Floats) -> None:
    angle = math.atan2(2 * s[XY], s[XX] - s[YY]) / 2
    variance = (s[XX] + s[YY]) / 2 + math.hypot((s[XX] - s[YY]) / 2, s[XY])
    s[COS], s[SIN], s[HALF_LENGTH] = math.cos(angle), math.sin(angle), math.sqrt(3 * variance)


@numba.njit(nogil=True)
def follow(events: Events, segments: Floats, strays: Floats, stray_count: int) -> int:
    """Moves the segments, and adds the events that none claims to the ring `strays`."""
    for event in events:
        for s in segments:  # the oldest has first claim, so a double starves
            dx, dy = event["x"] - s[X], event["y"] - s[Y]
            across, along = dy * s[COS] - dx * s[SIN], dx * s[COS] + dy * s[SIN]
            if abs(across) < REACH and abs(along) < s[HALF_LENGTH] + OVERHANG:
                s[X] += dx / MEMORY
                s[Y] += dy / MEMORY
                s[XX] += (dx * dx - s[XX]) / MEMORY
                s[XY] += (dx * dy - s[XY]) / MEMORY
                s[YY] += (dy * dy - s[YY]) / MEMORY
                s[CLAIMED] += 1
                fit_axis(s)
                break
        else:
            strays[stray_count % VOTERS] = event["x"], event["y"]
            stray_count += 1
    return stray_count


def strongest_run(points: Floats) -> npt.NDArray[np.intp]:
    """The indices of the points in the best unbroken stretch of the line with most votes."""
    distances = points @ NORMALS
    bins = ((distances - distances.min()) / REACH).astype(np.intp)
    votes = np.bincount((bins * len(ANGLES) + np.arange(len(ANGLES))).ravel())
    best_bin, angle = divmod(int(votes.argmax()), len(ANGLES))
    voters = np.flatnonzero(bins[:, angle] == best_bin)
    along = points[voters] @ [-NORMALS[1, angle], NORMALS[0, angle]]
    gaps = np.flatnonzero(np.diff(np.sort(along)) > LONGEST_GAP)
    return max(np.split(voters[along.argsort()], gaps + 1), key=len)


class LineDetector:
    def __init__(self) -> None:
        self._segments = np.empty((0, 9))
        self._strays = np.empty((VOTERS, 2))
        self._stray_count = 0
        self._until_search = ROUND

    def update(self, events: Events) -> None:
        while len(events):
            part, events = events[: self._until_search], events[self._until_search :]
            self._stray_count = follow(part, self._segments, self._strays, self._stray_count)
            self._until_search -= len(part)
            if self._until_search == 0:
                self._search()

    def lines(self) -> Floats:
        """A row of x0, y0, x1, y1 for each segment."""
        segments = self._segments
        centres, halves = segments[:, [X, Y]], segments[:, [COS, SIN]] * segments[:, [HALF_LENGTH]]
        return np.hstack([centres - halves, centres + halves])

    def _search(self) -> None:
        old = self._segments
        segments = [old[(old[:, CLAIMED] >= SUPPORT) & (old[:, HALF_LENGTH] >= SHORTEST / 2)]]
        points = self._strays[: self._stray_count]
        for _ in range(NEW_PER_ROUND):
            if len(points) < SUPPORT or len(run := strongest_run(points)) < SUPPORT:
                break
            (xx, xy), (_, yy) = np.cov(points[run].T)
            segment = np.array([*points[run].mean(axis=0), xx, xy, yy, 0, 0, 0, 0])
            fit_axis(segment)
            if segment[HALF_LENGTH] >= SHORTEST / 2:
                segments.append(segment)
            points = np.delete(points, run, axis=0)
        self._segments = np.vstack(segments)
        self._segments[:, CLAIMED] = 0
        self._stray_count, self._until_search = 0, ROUND


def main() -> None:
    LineDetector().update(np.zeros(ROUND, asap_client.EVENT_DTYPE))  # compile, then connect
    detector, next_print = LineDetector(), 0
    # If there is no time for every event, noise is the first to go.
    with asap_client.connect(asap_client.Budget(0.005, choose="structure")) as stream:
        for package in stream:
            detector.update(package.events)
            if (t := int(package.events["t"][-1])) >= next_print:
                for x0, y0, x1, y1 in detector.lines():
                    ends = f"({x0:.0f}, {y0:.0f}) to ({x1:.0f}, {y1:.0f})"
                    print(f"{t / 1e6:.3f} s: line from {ends}", flush=True)
                next_print = t + 500_000


if __name__ == "__main__":
    try:
        main()
    except ConnectionError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
