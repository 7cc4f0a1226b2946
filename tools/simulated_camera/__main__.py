import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from . import MODELS, SimulatedBus, why_unavailable


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m tools.simulated_camera", description="Run a command that sees a camera on USB."
    )
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--rate", type=float, default=1e5, help="events a second")
    parser.add_argument("command", nargs="+", help="put -- before it")
    arguments = parser.parse_args()
    if reason := why_unavailable():
        parser.exit(1, f"the simulated camera {reason}\n")
    with tempfile.TemporaryDirectory() as folder:
        bus = SimulatedBus(Path(folder))
        bus.plug(arguments.model, rate=arguments.rate)
        with subprocess.Popen([*bus.prefix, *arguments.command]) as command:
            try:
                return command.wait()
            except KeyboardInterrupt:  # the command has had it too
                return command.wait()


if __name__ == "__main__":
    sys.exit(main())
