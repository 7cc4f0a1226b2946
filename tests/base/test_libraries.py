import shlex
import sys

from packaging.requirements import Requirement

from asapd.base.libraries import install_advice


def test_the_advice_installs_the_libraries_themselves_in_versions_that_work():
    need, command = install_advice("faery", "unlisted").split("; run: ")
    assert need == "needs faery and unlisted"
    *pip, faery, unlisted = shlex.split(command)
    assert pip == [sys.executable, "-m", "pip", "install"]
    assert Requirement(faery).name == "faery"
    assert "99" not in Requirement(faery).specifier
    assert unlisted == "unlisted"
