"""Builds the client's C extensions. Everything else is in pyproject.toml."""

from glob import glob

import numpy
from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            f"asap_client.{name}",
            sources=[f"asap_client/{name}.c"],
            depends=sorted(glob("include/asap/*.h") + glob("asap_client/*.h")),
            include_dirs=["include", numpy.get_include()],
            extra_compile_args=["-std=gnu11", "-O3", "-ffp-contract=off", "-Wall", "-Wextra"],
        )
        for name in ("_native", "_array_kernels")
    ]
)
