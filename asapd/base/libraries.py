"""Advice for an optional library that is missing."""

import re
import shlex
import sys


def install_advice(*libraries: str) -> str:
    """Such as "needs h5py; run: python -m pip install 'h5py>=3.5'", given names as pip has them.

    It names this very Python, since the shell's pip may serve another, and never an extra of
    asapd's, since no index has asapd.
    """
    command = [sys.executable, "-m", "pip", "install", *map(_with_versions, libraries)]
    return f"needs {' and '.join(libraries)}; run: {shlex.join(command)}"


def _with_versions(library: str) -> str:
    """As pyproject.toml asks for it."""
    import importlib.metadata  # a tenth of a decoder's start

    try:
        requirements = importlib.metadata.requires("asapd") or []
    except importlib.metadata.PackageNotFoundError:
        return library
    matches = (re.match(rf"{re.escape(library)} ?[<>=~!][^;]*", each) for each in requirements)
    return next((match[0].replace(" ", "") for match in matches if match), library)
