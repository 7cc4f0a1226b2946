"""Follows moving objects as clusters of events. Needs numba.

An event pulls the nearest cluster towards itself, or starts a new one if none is within the radius
(Litzenberger et al., 2006). With a name as its argument, it follows the events that another client
publishes: `clusters.py corners` tracks what corners.py finds.
"""

import math
import sys

import numba
import numpy as np
import numpy.typing as npt

import asap_client

Events = npt.NDArray[np.void]
Floats = npt.NDArray[np.float64]

RADIUS = 55.0  # pixels: a little more than that of the largest object
SLOTS = 32
CENTRE_MEMORY = 200  # events of its own that a centre averages over
SHARE_MEMORY = 3000  # events of the whole stream that a share averages over
CONTRAST = 1.7  # times the share that even noise would give it, for a cluster to be an object

X, Y, SHARE, NUMBER = range(4)  # the columns of a cluster


@numba.njit(nogil=True)
def nearest(clusters: Floats, x: float, y: float, radius: float, skip: int) -> int:
    best, least = -1, radius**2
    for i in range(len(clusters)):
        distance = (clusters[i, X] - x) ** 2 + (clusters[i, Y] - y) ** 2
        if distance < least and clusters[i, SHARE] > 0 and i != skip:
            best, least = i, distance
    return best


@numba.njit(nogil=True)
def follow(events: Events, clusters: Floats, radius: float) -> None:
    shares = clusters[:, SHARE]
    for event in events:
        for slot in range(len(shares)):
            shares[slot] *= 1 - 1 / SHARE_MEMORY
        x, y = event["x"], event["y"]
        i = nearest(clusters, x, y, radius, -1)
        if i < 0:
            i = int(shares.argmin())
            clusters[i, SHARE], clusters[i, NUMBER] = 0, clusters[:, NUMBER].max() + 1
        shares[i] += 1 / SHARE_MEMORY
        pull = max(1 / CENTRE_MEMORY, 1 / (shares[i] * SHARE_MEMORY))  # a young one moves faster
        clusters[i, X] += (x - clusters[i, X]) * pull
        clusters[i, Y] += (y - clusters[i, Y]) * pull
        other = nearest(clusters, clusters[i, X], clusters[i, Y], radius, i)
        if other >= 0:
            shares[other if shares[other] < shares[i] else i] = 0  # two on one object


class ClusterTracker:
    def __init__(self, resolution: tuple[int, int], radius: float = RADIUS) -> None:
        self._clusters = np.zeros((SLOTS, 4))
        self._radius = float(radius)
        self._least_share = CONTRAST * math.pi * radius**2 / math.prod(resolution)

    def update(self, events: Events) -> None:
        follow(events, self._clusters, self._radius)

    def objects(self) -> dict[int, tuple[float, float]]:
        """The centre of each, by a number that it keeps."""
        return {
            int(number): (x, y)
            for x, y, share, number in self._clusters.tolist()
            if share > self._least_share
        }


def main() -> None:
    ClusterTracker((1, 1)).update(np.empty(0, asap_client.EVENT_DTYPE))  # compile, then connect
    tracker, next_print = None, 0
    source = sys.argv[1] if len(sys.argv) > 1 else None
    # If there is no time for every event, noise is the first to go.
    policy = asap_client.Budget(0.015 if source else 0.005, choose="structure")  # from the sensor
    with asap_client.connect(policy, source=source, timeout=30 if source else 5) as stream:
        for package in stream:
            tracker = tracker or ClusterTracker(stream.resolution)
            tracker.update(package.events)
            if (t := int(package.events["t"][-1])) >= next_print:
                for number, (x, y) in tracker.objects().items():
                    print(f"{t / 1e6:.3f} s: object {number} at ({x:.0f}, {y:.0f})", flush=True)
                next_print = t + 250_000


if __name__ == "__main__":
    try:
        main()
    except ConnectionError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
