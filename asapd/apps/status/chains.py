"""A report's chains as text, with the age of the events at every stage."""

import pwd

from asap_client._protocol import Message
from asapd.base.text import amount, duration, printable


def chain_lines(published: list[Message], present: list[Message], labels: list[str]) -> list[str]:
    """A line for each stream at which a chain ends."""
    streams = {each["name"]: each for each in published}
    clients = {client["id"]: client for client in present}
    names = dict(zip(clients, labels, strict=True))
    stages = {number for each in streams.values() for number in each["publishers"]}

    def named(numbers: list[int]) -> str:
        shown = (
            f"{names[n]} at {duration(clients[n]['latency'])}" for n in numbers if n in clients
        )
        return " and ".join(shown) or "nobody"

    def path_to(name: str | None) -> list[str]:
        if (stream := streams.get(name)) is None:
            return ["camera" if name is None else f'"{printable(name)}"']
        facts = f"{amount(stream['rate'])} events/s, user {_user_name(stream['user'])}"
        if stream["dropped"]:
            facts += f", {amount(stream['dropped'])} dropped"
        step = f'"{printable(stream["name"])}" at {duration(stream["age"])} ({facts})'
        return [*path_to(stream["source"]), named(stream["publishers"]), step]

    lines = []
    for name, stream in streams.items():
        readers = [n for n, each in clients.items() if each["source"] == name and n not in stages]
        if readers or all(each["source"] != name for each in streams.values()):
            lines.append("chain: " + " → ".join([*path_to(name), named(readers)]))
        lines += [printable(f'warning: "{name}": {warning}') for warning in stream["warnings"]]
    return lines


def _user_name(user: int) -> str:
    try:
        return printable(pwd.getpwuid(user).pw_name)
    except KeyError:
        return str(user)
