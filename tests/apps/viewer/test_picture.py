import io

import numpy as np
import pytest
from matplotlib.image import imread

from asap_client import EVENT_DTYPE, Frame
from asapd.apps.viewer.picture import OFF_COLOUR, ON_COLOUR, draw

EVENTS = np.array([(0, 3, 0, 1), (0, 0, 1, 0), (0, 4, 0, 1), (0, -1, 1, 1)], EVENT_DTYPE)


def pixels(frame):
    return (imread(io.BytesIO(draw((4, 2), EVENTS, frame)))[..., :3] * 255).round()


def test_events_are_drawn_from_the_top_left_and_strays_are_not():
    found = pixels(None)
    assert (tuple(found[0, 3]), tuple(found[1, 0])) == (ON_COLOUR, OFF_COLOUR)
    assert np.count_nonzero(found.max(axis=2) > 50) == 2


@pytest.mark.parametrize(
    ("shape", "pixel", "white"),
    [((2, 4), "u1", 255), ((2, 4, 3), "u1", 255), ((2, 4), "u2", 1023), ((6, 12), "u1", 255)],
)
def test_any_frame_lies_under_the_events(shape, pixel, white):
    image = np.zeros(shape, pixel)
    image[:, shape[1] // 2 :] = white
    found = pixels(Frame(0, 0, image))
    assert tuple(found[0, 3]) == ON_COLOUR
    assert found[1, 1].max() == 0
    assert found[1, 2].min() > 150
