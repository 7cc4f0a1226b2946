"""eHarris: finds the events that lie on a corner. Needs numba.

Each event gets the Harris score of a binary patch, made of the pixels around it that fired last
(Vasco, Glover and Bartolozzi, 2016). A thinned stream leaves holes in those patches, so it asks for
every event, notes when each pixel fired, and scores only the events that there is time for.
It publishes the corners, so that `clusters.py corners` can track them and `asapd view` shows them.
"""

import argparse
import sys

import numba
import numpy as np
import numpy.typing as npt

import asap_client

Events = npt.NDArray[np.void]
Mask = npt.NDArray[np.bool_]

RADIUS = 4
SIDE = 2 * RADIUS + 1
NEWEST = 25  # pixels of the patch that are set
HARRIS_K = 0.04
THRESHOLD = 8.0
# A scatter of noise scores as high as a corner, so an event needs company to be scored.
NEIGHBOURS = 2
NEIGHBOUR_AGE = 30_000  # microseconds
NEVER = -(2**62)


def sobel_responses() -> npt.NDArray[np.float32]:
    """What each pixel of the patch adds to the 5 × 5 gradients in x, then to those in y."""
    sobel = np.outer([1, 4, 6, 4, 1], [1, 2, 0, -2, -1]) / 12
    responses = np.zeros((SIDE, SIDE, 2, 5, 5), np.float32)
    for y, x in np.ndindex(5, 5):
        responses[y : y + 5, x : x + 5, :, y, x] = np.dstack([sobel, sobel.T])
    return responses.reshape(SIDE * SIDE, 50)


RESPONSES = sobel_responses()
BELL = np.exp(-(np.arange(-2, 3) ** 2) / 2)
WINDOW = np.outer(BELL, BELL).ravel() / BELL.sum() ** 2


@numba.njit(fastmath=True)
def harris_score(ages: npt.NDArray[np.float32], gradients: npt.NDArray[np.float32]) -> float:
    gradients[:] = 0
    for pixel in range(SIDE * SIDE):
        as_new = np.int32(0)
        for other in range(len(ages)):
            as_new = np.int32(as_new + (ages[other] <= ages[pixel]))
        if as_new <= NEWEST:
            for i in range(len(gradients)):
                gradients[i] += RESPONSES[pixel, i]
    xx = xy = yy = 0.0
    for i in range(25):
        dx, dy = gradients[i], gradients[25 + i]
        xx += WINDOW[i] * dx * dx
        xy += WINDOW[i] * dx * dy
        yy += WINDOW[i] * dy * dy
    return xx * yy - xy * xy - HARRIS_K * (xx + yy) ** 2


@numba.njit(nogil=True)
def keep_corners(events: Events, chosen: Mask, last_fired: npt.NDArray[np.int64]) -> Events:
    _, height, width = last_fired.shape
    is_corner = np.zeros(len(events), np.bool_)
    ages = np.full(96, np.inf, np.float32)  # padded to whole SIMD registers
    gradients = np.empty(50, np.float32)
    for i, event in enumerate(events):
        t, x, y, p = event["t"], event["x"], event["y"], int(event["p"] > 0)
        if not (0 <= x < width and 0 <= y < height):
            continue
        last_fired[p, y, x] = t
        if not (chosen[i] and RADIUS <= x < width - RADIUS and RADIUS <= y < height - RADIUS):
            continue
        neighbours = -1  # not the event itself
        for row in range(SIDE):
            for column in range(SIDE):
                age = t - last_fired[p, y - RADIUS + row, x - RADIUS + column]
                ages[row * SIDE + column] = age
                is_adjacent = abs(row - RADIUS) <= 1 and abs(column - RADIUS) <= 1
                neighbours += is_adjacent and age < NEIGHBOUR_AGE
        is_corner[i] = neighbours >= NEIGHBOURS and harris_score(ages, gradients) > THRESHOLD
    return events[is_corner]


class CornerDetector:
    def __init__(self, resolution: tuple[int, int]) -> None:
        width, height = resolution
        self._last_fired = np.full((2, height, width), NEVER)  # one surface for each polarity

    def detect(self, events: Events, chosen: Mask | None = None) -> Events:
        chosen = np.ones(len(events), bool) if chosen is None else chosen
        return keep_corners(events, chosen, self._last_fired)


def main() -> None:
    parser = argparse.ArgumentParser(description="Finds the events that lie on a corner.")
    parser.add_argument("--pool", metavar="NAME", help="share the work with copies of that name")
    pool = parser.parse_args().pool
    CornerDetector((0, 0)).detect(np.empty(0, asap_client.EVENT_DTYPE))  # compile, then connect
    detector, next_print = None, 0
    with asap_client.connect(asap_client.Budget(0.005, mark=True), pool=pool) as stream:
        try:
            output = stream.publish("corners")
        except asap_client.RefusedError as error:  # as when another copy is running
            print(f"not publishing: {error}", file=sys.stderr)
            output = None
        for package in stream:
            detector = detector or CornerDetector(stream.resolution)
            corners = detector.detect(package.events, package.chosen)
            if output:
                output.write(corners)
            if len(corners) and corners["t"][-1] >= next_print:
                t, x, y, _ = corners[-1].tolist()
                print(f"{t / 1e6:.3f} s: corner at ({x}, {y})", flush=True)
                next_print = t + 100_000


if __name__ == "__main__":
    try:
        main()
    except ConnectionError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
