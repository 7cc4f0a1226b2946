"""The command line that runs some experiments and fills in their page."""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path

from tools.results import ROOT

Experiments = dict[str, tuple[str, str]]  # a module, and its function from a time scale to a Result

_QUICK_SCALE = 0.02


def _stolen_seconds() -> float:
    """For which a virtual machine's host has kept an average core waiting."""
    steal = int(Path("/proc/stat").read_text().split()[8])
    return steal / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def _parse_arguments(tool: str, description: str | None, names: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        f"python -m tools.{tool}", description=description, allow_abbrev=False
    )
    parser.add_argument(
        "names", metavar="NAME", nargs="*", help=f"{', '.join(names)} (default: all)"
    )
    parser.add_argument(
        "--quick", action="store_true", help="very short runs, only to see that they work"
    )
    parser.add_argument(
        "--output",
        metavar="FOLDER",
        type=Path,
        help=f"for the page and plots (default: docs/reports; with --quick, build/{tool})",
    )
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in names:
            sys.exit(f"there is no {name!r}; there are {', '.join(names)}")
    return arguments


def run_experiments(
    tool: str, description: str | None, experiments: Experiments, page_name: str
) -> None:
    """One that cannot run is told of and leaves its part of the page, and the rest go on."""
    arguments = _parse_arguments(tool, description, list(experiments))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin
    folder = arguments.output or ROOT / (f"build/{tool}" if arguments.quick else "docs/reports")
    failures = []
    try:
        from asapd.base.errors import UserError
        from tools.page import Page

        page = Page(ROOT / "docs/reports" / page_name, folder, tool, quick=arguments.quick)
        for name in arguments.names or experiments:
            print(f"## {name}\n", flush=True)
            module, function = experiments[name]
            experiment = getattr(importlib.import_module(f"tools.{tool}.{module}"), function)
            try:
                began, stolen = time.monotonic(), _stolen_seconds()
                result = experiment(_QUICK_SCALE if arguments.quick else 1.0)
                stolen = (_stolen_seconds() - stolen) / (time.monotonic() - began)
                print(page.put(name, result, stolen), flush=True)
            except (UserError, TimeoutError) as error:
                failures.append(f"{name}: {error}")
    except ModuleNotFoundError as error:
        sys.exit(f"{error}: run tools/setup test, then use .venv/bin/python")
    except OSError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    if failures:
        sys.exit("\n".join(failures))
    print(f"Wrote {page.path}")
