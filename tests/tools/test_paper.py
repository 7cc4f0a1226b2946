import re
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from support.processes import error_line

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/reports/experiments.md"
RESULT = re.compile(r"<!-- ([\w-]+) -->\n(.*?)<!-- /\1 -->", re.S)


def run_paper(*arguments):
    command = [sys.executable, "-m", "tools.paper", *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)


def emptied(page):
    return RESULT.sub(r"<!-- \1 -->\n<!-- /\1 -->", page)


@pytest.mark.timeout(600)
def test_a_quick_run_fills_in_every_result_and_leaves_the_prose(tmp_path):
    original, copy = PAGE.read_text(), tmp_path / PAGE.name
    copy.write_text(emptied(original))
    result = run_paper("--quick", "--output", tmp_path)
    assert result.returncode == 0, result.stderr
    assert PAGE.read_text() == original
    assert emptied(copy.read_text()) == emptied(original)

    results = dict(RESULT.findall(copy.read_text()))
    assert len(results) == 8
    for text in results.values():
        assert "| --- |" in text
        assert "nan" not in text
        images = re.findall(r"\]\((images/.+)\)", text)
        assert images
        for image in images:
            assert len(Image.open(tmp_path / image).getcolors()) > 10
            assert (PAGE.parent / image).is_file()
    assert "| 5 | 6425 | 10000 | 138 ms |" in results["phi"]
    assert "--quick` on " in results["flight"]


def test_one_experiment_rewrites_its_own_result_and_no_other(tmp_path):
    assert run_paper("fixed-points", "--quick", "--output", tmp_path).returncode == 0
    before, after = (dict(RESULT.findall(p.read_text())) for p in (PAGE, tmp_path / PAGE.name))
    assert [name for name in before if before[name] != after[name]] == ["fixed-points"]


def test_a_page_without_the_markers_is_left_alone(tmp_path):
    (tmp_path / PAGE.name).write_text("my notes")
    assert "<!-- phi -->" in error_line(run_paper("phi", "--output", tmp_path))
    assert (tmp_path / PAGE.name).read_text() == "my notes"


def test_an_unknown_experiment_gets_the_names_of_the_others():
    assert "flight, flap" in error_line(run_paper("fligth"))
