"""Repeats the experiments of the ASAP paper, and writes their plots and tables into
docs/experiments.md. All of them take about four minutes, and want two idle cores.
"""

import argparse
import importlib
import importlib.util
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

EXPERIMENTS = {
    "phi": ("laws", "phi_curves"),
    "fixed-points": ("laws", "fixed_points"),
    "step": ("costs", "step"),
    "sequences": ("costs", "sequences"),
    "ramp": ("gamma", "ramp"),
    "sinusoid": ("gamma", "sinusoid"),
    "flight": ("flight", "flight"),
    "flap": ("flap", "flap"),
}
_QUICK_SCALE = 0.02


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/paper", description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "names", metavar="EXPERIMENT", nargs="*", help=f"{', '.join(EXPERIMENTS)} (default: all)"
    )
    parser.add_argument(
        "--quick", action="store_true", help="very short runs, only to see that they work"
    )
    parser.add_argument(
        "--output",
        metavar="FOLDER",
        type=Path,
        help="for the page and its plots (default: docs, or build/paper with --quick)",
    )
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in EXPERIMENTS:
            sys.exit(f"there is no experiment {name!r}; there are {', '.join(EXPERIMENTS)}")
    return arguments


def main() -> None:
    arguments = _parse_arguments()
    if not all(map(importlib.util.find_spec, ("asapd", "matplotlib", "numba"))):
        sys.exit("the experiments need asapd with two extras: pip install '.[plot,examples]'")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin
    sys.path[:1] = [str(ROOT / "tools"), str(ROOT / "client/examples")]
    from asapd.errors import UserError
    from paper.page import Page

    folder = arguments.output or ROOT / ("build/paper" if arguments.quick else "docs")
    try:
        page = Page(ROOT / "docs/experiments.md", folder, quick=arguments.quick)
        for name in arguments.names or EXPERIMENTS:
            print(f"## {name}\n", flush=True)
            module, function = EXPERIMENTS[name]
            experiment = getattr(importlib.import_module(f"paper.{module}"), function)
            print(page.put(name, experiment(_QUICK_SCALE if arguments.quick else 1.0)), flush=True)
    except (UserError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"Wrote {page.path}")


if __name__ == "__main__":
    main()
