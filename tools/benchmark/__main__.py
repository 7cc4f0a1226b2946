import os
import sys

from tools.experiments import Experiments, run_experiments

from . import __doc__ as description

_NAMES = "delivery age cost overload pools sources processing files recording bridges replay"
BENCHMARKS: Experiments = {name: (name, "measure") for name in _NAMES.split()}

if __name__ == "__main__":
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("the benchmarks need two cores")
    run_experiments("benchmark", description, BENCHMARKS, "performance.md")
