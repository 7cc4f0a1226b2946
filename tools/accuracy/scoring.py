"""The algorithms and their scores: from 0 to 1, one for each window of 10 ms."""

import numpy as np
import numpy.typing as npt
from corners import CornerDetector
from lines import LineDetector

from asap_client._protocol import Records
from tools.paper.scores import edges_found

from .scenes import FLICKER_SIDE, HEIGHT, RESOLUTION, WIDTH, WINDOW, Given, Mask, Places, Targets

Image = npt.NDArray[np.int64]

_CORNER_REACH = 2  # pixels
_MOST_DETECTIONS = 100  # in a window
_CELL = 4  # pixels: the side of a histogram's


def _counts_near(events: Records, reach: int, most_a_pixel: int | None) -> Image:
    """For each pixel, the events that are at most `reach` away in x and in y."""
    side = 2 * reach + 1
    sums = np.zeros((HEIGHT + side, WIDTH + side), np.int64)
    np.add.at(sums, (events["y"] + reach + 1, events["x"] + reach + 1), 1)
    sums = sums.clip(0, most_a_pixel).cumsum(axis=0).cumsum(axis=1)
    return sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side]


def _places(events: Records) -> Places:
    return np.asarray(events["x"] + 1j * events["y"])


def corner_pixels(given: Given) -> list[Places]:
    detector = CornerDetector(RESOLUTION)
    found = (detector.detect(events, chosen) for _, events, chosen in given.windows())
    return [np.unique(_places(corners)) for corners in found]


def f1(found: Places, wanted: Places) -> float:
    apart = found[:, None] - wanted
    is_near = (abs(apart.real) <= _CORNER_REACH) & (abs(apart.imag) <= _CORNER_REACH)
    if not is_near.any():
        return 0.0
    precision, recall = is_near.any(axis=1).mean(), is_near.any(axis=0).mean()
    return float(2 * precision * recall / (precision + recall))


def corner_scores(wanted: list[Places], given: Given) -> list[float]:
    pairs = zip(corner_pixels(given), wanted, strict=True)
    return [f1(found, corners) for found, corners in pairs if len(corners)]


def _detections(events: Records, chosen: Mask, reach: int, most_a_pixel: int | None) -> Places:
    """Chosen events, those with most events around them first, and none near a better one."""
    candidates = events[chosen]
    counts = _counts_near(events, reach, most_a_pixel)[candidates["y"], candidates["x"]]
    places, found = _places(candidates)[np.argsort(-counts, kind="stable")], list[complex]()
    while len(places) and len(found) < _MOST_DETECTIONS:
        found.append(places[0])
        places = places[abs(places - places[0]) > 3 * reach]
    return np.array(found, complex)


def average_precision(detections: Places, truth: Places, tolerance: float) -> float:
    distances = abs(detections[:, None] - truth)
    hits, total = 0, 0.0
    for index in np.flatnonzero((distances <= tolerance).any(axis=1)):
        if distances[index].min() <= tolerance:
            distances[:, distances[index].argmin()] = np.inf  # each is found once
            hits += 1
            total += hits / (index + 1)
    return total / len(truth)


def target_scores(targets: Targets, given: Given, most_a_pixel: int | None = None) -> list[float]:
    scores, reach = [], targets.reach
    for start, events, chosen in given.windows():
        # The flicker is there to take the CPU. It would also outshine every target.
        is_clear = (events["x"] >= FLICKER_SIDE) | (events["y"] >= FLICKER_SIDE)
        detections = _detections(events[is_clear], chosen[is_clear], reach, most_a_pixel)
        truth = targets.places(start + WINDOW / 2)
        scores.append(average_precision(detections, truth, tolerance=2 * reach))
    return scores


def line_scores(given: Given) -> list[float]:
    detector, scores = LineDetector(), []
    for start, events, chosen in given.windows():
        detector.update(events[chosen])
        scores.append(edges_found(detector.lines(), (start + WINDOW) / 1e6))
    return scores


def _coarse_histogram(events: Records) -> npt.NDArray[np.float64]:
    counts = np.zeros((2, HEIGHT // _CELL + 1, WIDTH // _CELL + 1))
    np.add.at(counts, (events["p"], events["y"] // _CELL, events["x"] // _CELL), 1)
    return counts.ravel()


def histogram_scores(whole: Given, given: Given) -> list[float]:
    """The cosine between the chosen events' histogram and that of all."""
    scores = []
    for (_, events, chosen), (_, all_events, _) in zip(
        given.windows(), whole.windows(), strict=True
    ):
        ours, wanted = _coarse_histogram(events[chosen]), _coarse_histogram(all_events)
        lengths = float(np.linalg.norm(ours) * np.linalg.norm(wanted))
        scores.append(float(ours @ wanted) / max(lengths, 1))
    return scores
