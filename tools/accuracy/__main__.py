import sys

from tools.experiments import Experiments, run_experiments
from tools.results import ROOT

from . import __doc__ as description

EXPERIMENTS: Experiments = {
    "scores": ("curves", "scores"),
    "pools": ("pools", "pools"),
    "shares": ("shares", "shares"),
    "thresholds": ("thresholds", "thresholds"),
}

if __name__ == "__main__":
    sys.path.append(str(ROOT / "client/examples"))
    run_experiments("accuracy", description, EXPERIMENTS, "accuracy.md")
