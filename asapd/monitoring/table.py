"""A report as lines for a terminal."""

from asap_client._wire import Message
from asapd.text import amount, duration, percent, printable, table

_LONGEST_CELL = 32
_COUNTS = ("filtered", "thinned", "dropped", "delivered")


def _shortened(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"


def source_line(report: Message) -> str:
    source = report["source"]
    if source["state"] != "streaming":
        return printable(f"{source['name']}: {source['state']}")
    width, height = source["resolution"]
    return printable(f"{source['name']}: {width}×{height}, {amount(source['rate'])} events/s")


def status_lines(report: Message) -> list[str]:
    daemon = report["daemon"]
    lines = [
        source_line(report),
        f"daemon: pid {daemon['pid']}, core {daemon['core']}, {percent(daemon['cpu'])} CPU",
        "",
    ]
    if not report["clients"]:
        return [*lines, "no clients"]
    rows = [["client", "policy", "state", "core", "CPU", "size", "γ", "time", "latency", "kept"]]
    rows[0] += _COUNTS
    notes = []
    for client in report["clients"]:
        is_well = client["health"] == "ok"
        rows.append(
            [
                _shortened(client["name"]),
                _shortened(client["policy"]),
                "ok" if is_well else client["health"].upper(),
                "-"
                if client["core"] is None
                else f"{'~' * (not client['pinned'])}{client['core']}",
                percent(client["cpu"]),
                amount(client["size"]),
                f"{client['gamma']:.2f}",
                duration(client["processing_time"]),
                duration(client["latency"]),
                percent(client["kept"]),
                *(amount(client["counts"][name]) for name in _COUNTS),
            ]
        )
        if not is_well:
            notes.append(f"{_shortened(client['name'])}: {client['reason']}")
    return lines + table(rows, "<<<>") + ([""] if notes else []) + notes
