"""Builds the C extensions. Everything else is in pyproject.toml."""

from glob import glob

import numpy
from setuptools import Extension, find_packages, setup


def extension(name: str, folder: str, sources: str = "**/*.c") -> Extension:
    return Extension(
        name,
        sources=sorted(glob(f"{folder}/{sources}", recursive=True)),
        depends=sorted(glob(f"{folder}/**/*.h", recursive=True) + glob("client/include/asap/*.h")),
        include_dirs=[folder, "client/include", numpy.get_include()],
        # Without contraction every CPU rounds alike, so a seed gives the same events everywhere.
        # Nothing traps on a float, and saying so lets a loop that compares them be vectorised.
        extra_compile_args=[
            "-std=gnu11",
            "-O3",
            "-ffp-contract=off",
            "-fno-trapping-math",
            "-Wall",
            "-Wextra",
        ],
    )


setup(
    packages=[
        *find_packages(include=["asapd", "asapd.*"]),
        "asapd.systemd",
        *find_packages("client", include=["asap_client*"]),
    ],
    package_dir={"asapd.systemd": "systemd", "asap_client": "client/asap_client"},
    package_data={
        "asapd.systemd": ["*"],
        "asapd.apps.viewer": ["static/*"],
        "": ["py.typed", "*.pyi"],
    },
    include_package_data=False,
    ext_modules=[
        extension("asap_client._native", "client/asap_client", "_native.c"),
        extension("asap_client._array_kernels", "client/asap_client", "_array_kernels.c"),
        extension("asapd._core", "asapd/core"),
    ],
)
