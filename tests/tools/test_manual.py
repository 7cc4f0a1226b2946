"""That the reference agrees with the code, and that the site's build finds broken links."""

import dataclasses
import inspect
import re
import shutil
import subprocess
import sys

import pytest
from PIL import Image

import asap_client
import asapd
from asapd.filters import FILTERS
from asapd.settings.keys import _FIXED_KEYS
from support.doc_blocks import ROOT
from tools.manual.__main__ import main


def text_of(*patterns):
    return "".join(page.read_text() for each in patterns for page in ROOT.glob(f"docs/{each}"))


def missing(names, text):
    code = " ".join(re.findall(r"`([^`\n]+)`", text))
    return [name for name in names if not re.search(rf"\b{re.escape(name)}\b", code)]


def test_the_commands_page_is_current_and_the_picture_is_drawn(tmp_path):
    main(["--output", str(tmp_path)])
    page = "reference/commands.md"
    assert (tmp_path / page).read_text() == text_of(page), "run python -m tools.manual"
    assert Image.open(tmp_path / "images/burst.png").width > 500


def test_the_reference_has_each_argument_of_connect_with_its_default():
    section = text_of("reference/client.md").split("\n## connect\n")[1].split("\n## ")[0]
    listed = {}
    for names, defaults in re.findall(r"^\| (`.+?) \| (.+?) \|", section, re.MULTILINE):
        listed.update(zip(names.replace("`", "").split(", "), defaults.split(", "), strict=True))
    _policy, *keywords = inspect.signature(asap_client.connect).parameters.values()
    assert sorted(listed) == sorted(each.name for each in keywords)
    for each in keywords:
        if listed[each.name].startswith("`"):
            assert eval(listed[each.name].strip("`")) == each.default, each.name


@pytest.mark.parametrize("name", asap_client.__all__)
def test_the_reference_has_each_public_name_and_its_members(name):
    thing, members = getattr(asap_client, name), []
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        members = [member for member in dir(thing) if not member.startswith("_")]
    if dataclasses.is_dataclass(thing):
        members += [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
    if inspect.isfunction(thing):
        members = list(inspect.signature(thing).parameters)
    assert not missing([name, *members], text_of("reference/*.md", "explanation/policies.md"))


def test_each_argument_of_replay_is_listed():
    names = inspect.signature(asapd.replay).parameters.keys() - {"reading"}
    assert not missing(names, text_of("how-to/replay.md"))


def test_each_setting_and_filter_is_listed():
    keys = [key.removeprefix("reading.") for key in _FIXED_KEYS]
    assert not missing(keys, text_of("reference/settings.md"))
    assert not missing(FILTERS, text_of("reference/filters.md"))


def test_the_site_takes_in_linked_files_and_refuses_broken_links(tmp_path):
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    shutil.copytree(ROOT / "tools/manual", tmp_path / "tools/manual")
    (tmp_path / "docs/how-to").mkdir(parents=True)
    (tmp_path / "example.py").write_text("print('[a](b)')\n")
    (tmp_path / "README.md").write_text("# Read me\n\n[back](docs/how-to/new.md#the-γ-filter)\n")
    links = ["../../example.py", "../../README.md#read-me", "../../gone.py", "../../README.md#gone"]
    page = "# The γ-filter\n\n" + " ".join(f"[link]({link})" for link in links)
    (tmp_path / "docs/how-to/new.md").write_text(page)

    command = [sys.executable, "-m", "mkdocs", "build"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    warnings = [line for line in result.stderr.splitlines() if line.startswith("WARNING")]
    assert result.returncode == 1
    assert ["gone" in line for line in warnings] == [True, True], result.stderr
    assert "[a](b)" in (tmp_path / "build/site/repository/example.py.html").read_text()
    assert "how-to/new.html" in (tmp_path / "build/site/search/search_index.json").read_text()
