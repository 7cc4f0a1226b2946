"""The command line. A subcommand is one module, with `add_arguments` and `run`, and a line here."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from asapd.base.errors import UserError
from asapd.base.logs import set_up_logging

COMMANDS = {
    "demo": "watch clients of different cost being served; needs no camera",
    "run": "serve a camera, a recording or a synthetic scene",
    "status": "show the source and each client of a running daemon",
    "view": "serve a web page with the live image and plots of each client",
    "record": "record a running daemon's streams to an AEDAT4 file, or a folder of parts",
    "get": "show the camera's settings and the filters of a running daemon",
    "set": "change them while it runs",
    "reload": "make it read its settings file again",
    "bridge": "pass a camera on to ROS 1, ROS 2 or a second machine",
    "simulate": "see what each policy would do for an algorithm of a given cost",
    "cameras": "list the cameras that are attached",
    "info": "describe a recording",
    "convert": "write a recording, or a stretch of it, in another format",
    "service": "install or remove the systemd service",
    "doctor": "check this machine, and say how to mend what is wrong",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _make_parser(chosen: str | None) -> argparse.ArgumentParser:
    from asap_client import __version__

    parser = _Parser(
        prog="asapd",
        description="Serves an event camera to algorithm processes through shared memory, "
        "adapting the packages to each.",
        epilog="Start with `asapd demo`. Each command has its own --help.",
        allow_abbrev=False,  # or every new flag could break someone's script
    )
    parser.add_argument("--version", action="version", version=f"asapd {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name == chosen:  # the others' imports would cost the daemon memory
            module = importlib.import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # Before numpy loads: nothing here multiplies matrices, and its idle threads would spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    argv = sys.argv[1:] if argv is None else argv
    set_up_logging()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        parser = _make_parser(argv[0] if argv else None)
        arguments = parser.parse_args(argv)
        if arguments.command is None:
            parser.print_help()
            return 2
        status = int(arguments.run(arguments))
        if sys.stdout:
            sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python complains as it exits
        return 141
    except (UserError, ConnectionError) as error:
        logging.getLogger(__name__).error("%s", error)
        return 1
    except OSError as error:  # such as a full disk under the output
        logging.getLogger(__name__).error("%s", error)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1
    except KeyboardInterrupt:
        return 130
