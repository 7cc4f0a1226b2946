import sys

from tools.experiments import Experiments, run_experiments
from tools.results import ROOT

from . import __doc__ as description

EXPERIMENTS: Experiments = {
    "phi": ("laws", "phi_curves"),
    "fixed-points": ("laws", "fixed_points"),
    "step": ("costs", "step"),
    "sequences": ("costs", "sequences"),
    "ramp": ("gamma", "ramp"),
    "sinusoid": ("gamma", "sinusoid"),
    "flight": ("flight", "flight"),
    "flap": ("flap", "flap"),
}

if __name__ == "__main__":
    sys.path.append(str(ROOT / "client/examples"))
    run_experiments("paper", description, EXPERIMENTS, "experiments.md")
