import io

import numpy as np
import pytest
from matplotlib.image import imread

from asap_client import EVENT_DTYPE, Frame
from asapd.apps.viewer.picture import OFF_COLOUR, ON_COLOUR, draw

EVENTS = np.array([(0, 3, 0, 1), (0, 0, 1, 0), (0, 4, 0, 1), (0, -1, 1, 1)], EVENT_DTYPE)


def pixels(frame, resolution=(4, 2), events=EVENTS, step=1):
    return (imread(io.BytesIO(draw(resolution, events, frame, step)))[..., :3] * 255).round()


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


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize(("x", "y"), [(0, 0), (20, 8), (36, 28), (-4, -2), (500, 0)])
def test_a_frame_of_part_of_the_sensor_lies_in_its_place(x, y, step):
    expected = np.zeros((30, 40), bool)
    expected[max(y, 0) : y + 6, max(x, 0) : x + 10] = True
    frame = Frame(0, 0, np.full((6, 10), 900, "u2"), (x, y))
    found = pixels(frame, (40, 30), EVENTS[:0], step)
    np.testing.assert_array_equal(found[..., 0] > 150, expected[::step, ::step])


@pytest.mark.parametrize("step", [2, 3, 7])
def test_a_smaller_picture_loses_no_row_and_no_column(step):
    for x, y in [(at, at % 10) for at in range(11)]:
        found = pixels(None, (11, 10), np.array([(0, x, y, 1)], EVENT_DTYPE), step)
        assert np.argwhere(found[..., 0] > 150).tolist() == [[y // step, x // step]]
