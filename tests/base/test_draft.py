import contextlib
import os

import pytest

from asapd.base.draft import Draft


@pytest.fixture(params=["with no name", "as on FAT"])
def draft(request, tmp_path, monkeypatch):
    if request.param == "as on FAT":
        monkeypatch.setattr(
            "asapd.base.draft._UNNAMED", os.O_DIRECTORY
        )  # which fails in the same way
    draft = Draft(tmp_path)
    assert len(os.listdir(tmp_path)) == (request.param == "as on FAT")
    os.write(draft.descriptor, b"new")
    return draft


def test_one_that_is_not_published_leaves_nothing(draft, tmp_path):
    draft.close()
    assert not os.listdir(tmp_path)


def test_it_takes_a_file_s_place_only_when_told_to(draft, tmp_path):
    (path := tmp_path / "a").write_text("old")
    with contextlib.closing(draft):
        with pytest.raises(FileExistsError):
            draft.publish(path)
        assert path.read_text() == "old"
        draft.publish(path, replace=True)
    assert (os.listdir(tmp_path), path.read_text()) == (["a"], "new")
