"""A few lines on what a run skipped, and how to get it."""

import re
from collections import Counter

from support.doc_blocks import ROOT


def skip_summary(reasons):
    """One line for each remedy. A reason that names a package of CI's counts as wanting it."""
    known = set((ROOT / ".ci/system-packages").read_text().splitlines())
    known.discard("util-linux")  # every Debian has it, so what is missing is a permission
    counts, packages = Counter(), set()
    for reason in reasons:
        named = known.intersection(re.findall(r"[\w+-]+", reason))
        packages |= named
        counts[None if named else reason] += 1
    install = f"needs system packages: sudo apt install {' '.join(sorted(packages))}"
    return [f"{count:4} skipped: {reason or install}" for reason, count in counts.most_common()]
