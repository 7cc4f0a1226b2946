import pytest

from asapd.apps.viewer import painter
from asapd.apps.viewer.painter import Painter


class Clock:
    def __init__(self):
        self.now, self.cpu = 1000.0, 3.0

    def monotonic(self):
        return self.now

    def process_time(self):
        return self.cpu

    def sleep(self, seconds):
        self.now += seconds
        self.cpu += 0.01 * seconds  # the viewer's other threads

    def work(self, seconds):
        self.now += seconds
        self.cpu += seconds
        return str(self.now).encode()


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(painter, "time", clock := Clock())
    return clock


@pytest.mark.parametrize(("cost", "least_pictures"), [(0.001, 850), (0.01, 170), (0.025, 68)])
def test_the_viewer_stays_under_its_share_whatever_a_picture_costs(clock, cost, least_pictures):
    painting, pictures = Painter(lambda step: clock.work(cost)), set()
    while clock.now < 1060:
        pictures.add(painting.picture(1))
        clock.sleep(0.066)
    assert (clock.cpu - 3) / 60 < 0.045
    assert len(pictures) >= least_pictures


def test_pages_of_one_width_share_a_picture(clock):
    painting = Painter(lambda step: clock.work(0.0001))
    assert painting.picture(1) == painting.picture(1) != painting.picture(2)
