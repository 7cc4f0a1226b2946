"""A report as lines for a terminal. What is wrong comes first, and is the last to be left out."""

import textwrap
from collections import Counter

from asap_client._protocol import Message
from asapd.apps.status.chains import chain_lines
from asapd.apps.status.health import WORST_FIRST
from asapd.base.assignment import assignments
from asapd.base.text import SYNCHRONISED, amount, duration, percent, printable, table, width

_WIDEST_NAME = 24
_WIDEST_POLICY = 20
_COUNTS = ("filtered", "thinned", "dropped", "delivered")
_COLUMNS = ("client", "policy", "state", "core", "CPU", "size", "γ", "time", "latency", "kept")
_LEFT_ALIGNED = ("client", "policy", "state")
_EXPENDABLE = ("filtered", "delivered", "thinned", "core", "dropped", "γ", "CPU", "size", "policy")
_COLOURS = {"stalled": "\x1b[1;31m", "overloaded": "\x1b[1;31m", "losing": "\x1b[33m"}
_PLAIN = "\x1b[0m"
_UNLIMITED = 10**6


def _shortened(text: str, room: int) -> str:
    text = printable(text)
    if width(text) <= room:
        return text
    while width(text) >= room:
        text = text[:-1]
    return text + "…"


def source_line(report: Message) -> str:
    source = report["source"]
    if source["state"] != "streaming":
        return printable(f"{source['name']}: {source['state']}")
    size = "{}×{}".format(*source["resolution"])
    step = source.get("threshold_step")
    raised = "" if step is None else f", thresholds at step {step}"
    return printable(f"{source['name']}: {size}, {amount(source['rate'])} events/s{raised}")


def pair_line(pair: Message) -> str:
    names, verdict = " and ".join(pair["cameras"]), SYNCHRONISED[pair["synchronised"]]
    return printable(f"this is {pair['name']}; {names} are {verdict}: {pair['reason']}")


def client_cells(client: Message) -> dict[str, str]:
    """A client's or a pool's figures as text, by column."""
    health, core = client["health"], client.get("core")
    cells = {
        "client": printable(client["name"]),
        "policy": printable(client["policy"]),
        "state": "ok" if health == "ok" else health.upper(),
        "core": "-" if core is None else f"{'~' * (not client['pinned'])}{core}",
        "CPU": percent(client["cpu"]),
        "size": amount(client["size"]),
        "γ": f"{client['gamma']:.2f}",
        "time": duration(client["processing_time"]),
        "latency": duration(client["latency"]),
        "kept": percent(client["kept"]),
        **{name: amount(client["counts"][name]) for name in _COUNTS},
    }
    if health == "stalled":  # its last figures are from when it was well
        cells |= dict.fromkeys(("size", "time", "latency"), "-")
    return cells


def remark(client: Message) -> str | None:
    """What is wrong, or why a client that is well gets only some of the events."""
    if pool := client.get("in_pool"):  # whose line says what they have in common
        is_common = client["health"] == pool["health"] != "stalled"
        return None if is_common else client["reason"]
    if client["reason"]:
        return str(client["reason"])
    kept = client["kept"]
    if client["policy_fields"]["kind"] == "budget" and kept is not None and kept < 0.95:
        more = "; more members would keep more" * ("members" in client)
        return f"it is thinned to {percent(kept)} to stay within its budget{more}"
    return None


def grouped(report: Message) -> list[list[Message]]:
    """Each client alone, and each pool followed by its members, which then have an `in_pool`."""
    pools = {number: pool for pool in report.get("pools", ()) for number in pool["members"]}
    groups: dict[object, list[Message]] = {}
    for client in report["clients"]:
        if pool := pools.get(client["id"]):
            groups.setdefault(("pool", pool["id"]), [pool]).append(client | {"in_pool": pool})
        else:
            groups[client["id"]] = [client]
    return list(groups.values())


def wrapped(text: str, columns: int) -> list[str]:
    spare = width(text) - len(text)  # textwrap counts a wide letter as one column
    return textwrap.wrap(text, max(columns - max(spare, 0), 10), subsequent_indent="  ")


def status_lines(
    report: Message, size: tuple[int, int] | None = None, *, colour: bool = False
) -> list[str]:
    """`size` is the columns and lines that they must fit in."""
    columns, height = size or (_UNLIMITED, _UNLIMITED)
    daemon, pair = report["daemon"], report["source"].get("pair")
    head = [
        *wrapped(source_line(report), columns),
        *(wrapped(pair_line(pair), columns) if pair else ()),
        *(
            line
            for warning in report["source"].get("warnings", ())
            for line in wrapped(printable(f"warning: {warning}"), columns)
        ),
        f"daemon: pid {daemon['pid']}, core {daemon['core']}, {percent(daemon['cpu'])} CPU",
        "",
    ]
    groups = sorted(grouped(report), key=lambda group: min(map(_rank, group)))
    clients = [each for first, *rest in groups for each in (first, *sorted(rest, key=_rank))]
    if not clients:
        return [*head, "no clients"]
    labels = labels_of(clients)
    paths = chain_lines(
        report.get("published", []), report["clients"], labels_of(report["clients"])
    )
    chains = [line for path in paths for line in wrapped(path, columns)]
    head[-1:] = [*chains[: height // 3], ""]
    heading, *rows = _table(clients, labels, columns)
    notes: list[str] = []
    for shown, (client, label) in enumerate(zip(clients, labels, strict=True)):
        note = wrapped(f"{label}: {text}", columns) if (text := remark(client)) else []
        if "in_pool" not in client and (filters := client.get("filters")):
            note += wrapped(
                f"{label} has its own filters: {' '.join(assignments(filters))}", columns
            )
        is_last = shown == len(clients) - 1
        if shown and len(head) + shown + len(notes) + len(note) + 3 + (not is_last) > height:
            rows[shown:] = [_left_out(clients[shown:])]
            break
        notes += note
        if colour and (code := _COLOURS.get(client["health"])):
            rows[shown] = code + rows[shown] + _PLAIN
    return [*head, heading, *rows, *([""] if notes else []), *notes]


def _rank(client: Message) -> int:
    return WORST_FIRST.index(client["health"])


def labels_of(clients: list[Message], room: int = _WIDEST_NAME) -> list[str]:
    """Clients of one name get their pid and, if they share that too, their id.

    Pools of one name get their user.
    """
    names = ["pool " * ("members" in each) + _shortened(each["name"], room) for each in clients]
    pids = [f"user {each['user']}" if "members" in each else each["pid"] or "?" for each in clients]
    namesakes, in_one_process = Counter(names), Counter(zip(names, pids, strict=True))
    labels = []
    for name, pid, client in zip(names, pids, clients, strict=True):
        number = f" #{client['id']}" if in_one_process[name, pid] > 1 else ""
        labels.append(f"{name} [{pid}{number}]" if namesakes[name] > 1 else name)
    return labels


def _table(clients: list[Message], labels: list[str], columns: int) -> list[str]:
    cells = [
        client_cells(client)
        | {"client": label, "policy": _shortened(client["policy"], _WIDEST_POLICY)}
        | ({"client": f"  {label}", "policy": ""} if "in_pool" in client else {})
        for client, label in zip(clients, labels, strict=True)
    ]
    for left_out in range(len(_EXPENDABLE) + 1):
        names = [name for name in (*_COLUMNS, *_COUNTS) if name not in _EXPENDABLE[:left_out]]
        align = "".join("<" if name in _LEFT_ALIGNED else ">" for name in names)
        lines = table([names, *([row[name] for name in names] for row in cells)], align)
        if max(map(width, lines)) <= columns:
            break
    return lines


def _left_out(clients: list[Message]) -> str:
    states = Counter(client["health"] for client in clients if "members" not in client)
    return f"and {states.total()} more: " + ", ".join(f"{n} {state}" for state, n in states.items())
