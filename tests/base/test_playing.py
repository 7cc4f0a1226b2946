import fcntl

import pytest

from asapd.base.playing import is_played, mark_as_played


@pytest.mark.parametrize("named", [".", "metadata.yaml"])
def test_every_file_of_a_bag_is_marked_until_its_player_is_done(tmp_path, named):
    for name in ("metadata.yaml", "a_0.db3", "a_1.db3"):
        (tmp_path / name).touch()
    with (tmp_path / "a_1.db3").open("ab") as part:
        with mark_as_played(tmp_path / named):
            assert is_played(part.fileno())
            fcntl.flock(part, fcntl.LOCK_EX | fcntl.LOCK_NB)  # as HDF5 locks
            fcntl.lockf(part, fcntl.LOCK_EX | fcntl.LOCK_NB, 512, 2**30)  # as SQLite does
        assert not is_played(part.fileno())
