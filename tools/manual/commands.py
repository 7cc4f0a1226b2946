"""The reference of the command line, from the parsers that `--help` prints.

It makes tables of its own, because argparse lays out its text differently in each Python.
"""

import argparse
import re
from collections.abc import Iterator

from asapd.commands import COMMANDS, _make_parser

_HEAD = """\
# Commands

<!-- `python -m tools.manual` writes this page from each command's --help. Do not edit it. -->

Each command prints its part of this page with `--help`. `asapd --version` prints the version.

| Command | Use it to |
| --- | --- |"""


def commands_page() -> str:
    rows = [f"| [`asapd {name}`](#asapd-{name}) | {use} |" for name, use in COMMANDS.items()]
    blocks = ["\n".join([_HEAD, *rows])]
    for name in COMMANDS:
        blocks += _section(_subcommands(_make_parser(name))[name], level=2)
    return "\n\n".join(blocks) + "\n"


def _subcommands(parser: argparse.ArgumentParser) -> dict[str, argparse.ArgumentParser]:
    groups = (each for each in parser._actions if isinstance(each, argparse._SubParsersAction))
    return {name: command for group in groups for name, command in group.choices.items()}


def _section(parser: argparse.ArgumentParser, level: int) -> Iterator[str]:
    yield f"{'#' * level} {parser.prog}"
    yield from _paragraphs(parser.description)
    if rows := [_row(each) for each in parser._actions if _is_listed(each)]:
        yield "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows])
    yield from _paragraphs(parser.epilog)
    for command in _subcommands(parser).values():
        yield from _section(command, level + 1)


def _paragraphs(text: str | None) -> Iterator[str]:
    for paragraph in filter(None, (text or "").strip("\n").split("\n\n")):
        is_laid_out = re.search(r"^ |  ", paragraph, re.MULTILINE)
        yield f"```text\n{paragraph}\n```" if is_laid_out else paragraph


def _is_listed(action: argparse.Action) -> bool:
    return not isinstance(action, argparse._HelpAction | argparse._SubParsersAction)


def _row(action: argparse.Action) -> str:
    value = action.metavar or ",".join(map(str, action.choices or [])) or action.dest.upper()
    words = [", ".join(action.option_strings), "" if action.nargs == 0 else str(value)]
    meaning = (action.help or "") % vars(action)
    cells = f"`{' '.join(words).strip()}`", meaning
    return f"| {' | '.join(cell.replace('|', ' or ') for cell in cells)} |"
