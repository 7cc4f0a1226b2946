"""Builds the client's C extension. Everything else is in pyproject.toml."""

from glob import glob

import numpy
from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "asap_client._native",
            sources=["asap_client/_native.c"],
            depends=sorted(glob("include/asap/*.h") + glob("asap_client/*.h")),
            include_dirs=["include", numpy.get_include()],
            extra_compile_args=["-std=gnu11", "-O3", "-Wall", "-Wextra"],
        )
    ]
)
