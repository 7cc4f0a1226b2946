"""The programs and links of the README and the manual."""

import re
import sys

import numpy as np
import pytest

from support.doc_blocks import ROOT, code_block
from support.recordings import SIZE, random_events
from support.whole_camera import write_davis

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("client/**/README.md")]


def output_of(processes, source):
    program = processes.start([sys.executable, "-c", source])
    lines = program.popen.stdout.read().decode().splitlines()
    assert program.wait() == 0, program.log
    return lines


def test_the_readmes_client_is_short_and_gets_every_event(processes):
    source = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    assert len(source.splitlines()) < 10
    processes.daemon("synthetic:rate=1e5,duration=0.1", "--speed", "max")
    assert sum(int(line.split()[0]) for line in output_of(processes, source)) == 10_000


def test_the_visual_inertial_client_gets_events_and_imu_samples(processes, tmp_path):
    events = random_events(20_000, longest_gap=100)
    path = write_davis(tmp_path / "davis.aedat4", events, np.zeros(SIZE[::-1], np.uint8))
    processes.daemon(path, "--speed", "max")
    source = code_block("docs/reference/client.md", "IMU, frames and triggers", "python")
    rows = [line.split() for line in output_of(processes, source)]
    assert [sum(int(row[column]) for row in rows) for column in (0, 3)] == [20_000, 20]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
