import argparse
import contextlib
import os
import sys
import tempfile
from pathlib import Path

from tqdm import tqdm

from . import __doc__ as description


def main() -> int:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy loads: only one thread survives a fork
    from .checker import BrokenPromiseError
    from .run import FaultRun

    parser = argparse.ArgumentParser(
        "python -m tools.fault_run",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--faults", type=int, default=10_000, help="kills and freezes, in all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--patience", type=float, default=60, help="seconds after which a wait counts as a hang"
    )
    arguments = parser.parse_args()
    if arguments.faults < 1:
        parser.error("--faults must be 1 or more")

    tqdm.monitor_interval = 0  # no thread
    with (
        tempfile.TemporaryDirectory(prefix="asapd-faults-") as folder,
        contextlib.closing(FaultRun(Path(folder), arguments.seed, arguments.patience)) as run,
        tqdm(total=arguments.faults, unit="fault", disable=None, leave=False) as progress,
    ):
        try:
            run.run(arguments.faults, progress.update)
        except BrokenPromiseError as error:
            verdict = f"FAILED after {run.figures['faults']} faults: {error}"
        else:
            verdict = "Passed: no wrong, repeated or uncounted event, and nothing left behind."
    print(f"| Seed {arguments.seed} | Count |\n| --- | ---: |")
    for name, count in sorted(run.figures.items()):
        print(f"| {name} | {count:,} |")
    print(f"\n{verdict}")
    return 0 if verdict.startswith("Passed") else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
