"""Says how a client is doing and why, from two of the daemon's accounts of it."""

from asap_client._protocol import Message
from asapd.base.text import amount, duration, percent

WORST_FIRST = ("stalled", "overloaded", "losing", "ok")

_STALLED_AFTER = 1.0
_LAGGING_AFTER = 0.1  # seconds of work that wait in the ring
_PILING_UP = 0.05  # as a share of what it processes
_FULL_CORE = 0.85
_OLDER_ADVICE = "Budget(latency) would thin them to fit"  # for a daemon that gives none


def diagnose(
    before: Message | None, client: Message, recent: dict[str, int], interval: float, is_shed: bool
) -> tuple[str, str | None]:
    """`recent` is what its counts have gained in `interval`. `is_shed` is the source's."""
    if client["busy_for"] > max(_STALLED_AFTER, 2 * (client["processing_time"] or 0)):
        return "stalled", f"it has been on one package for {client['busy_for']:.1f} s"
    was_waiting = before is not None and before["waiting"] > 0
    if was_waiting and client["waiting"] and not recent["delivered"] and not client["busy_for"]:
        return "stalled", "packages are waiting and it is not reading them"
    return diagnose_load(before, client, recent, interval, is_shed)


def offered_in(counts: dict[str, int]) -> int:
    """The events that were a client's own to thin, drop or take."""
    return counts["source"] - counts["filtered"] - counts.get("shared", 0)


def diagnose_load(
    before: Message | None, client: Message, recent: dict[str, int], interval: float, is_shed: bool
) -> tuple[str, str | None]:
    """For a client, or for a whole pool, which has a `capacity` in events a second."""
    policy, time = client["policy_fields"], client["processing_time"] or 0
    if policy["kind"] == "budget":
        if time > policy["latency"]:
            return "overloaded", (
                f"a package takes {duration(time)}, which is over its budget of "
                f"{duration(policy['latency'])}: raise the budget, lower its fixed cost, "
                "or take fresh windows with Latest(period)"
            )
    elif policy["kind"] != "latest" and time and client["size"] and before:
        offered = (offered_in(recent) - recent["thinned"]) / interval
        capacity = client.get("capacity") or client["size"] / time
        # With no max_delay, or between two slow packages, nothing is dropped: work piles up.
        is_piling_up = client["waiting"] - before["waiting"] > _PILING_UP * capacity * interval
        is_behind = is_piling_up and client["waiting"] > _LAGGING_AFTER * capacity
        if capacity < offered and (recent["dropped"] or is_behind):
            return "overloaded", (
                f"it is sent {amount(offered)} events/s and can process {amount(capacity)}"
                f"{_cpu_remark(client)}; {client.get('advice', _OLDER_ADVICE)}"
            )
    if recent["dropped"]:
        cause = "because the source is overloaded" if is_shed else "in a stall or a burst"
        return "losing", f"{recent['dropped']:,} events were dropped, {cause}"
    return "ok", None


def _cpu_remark(client: Message) -> str:
    if (cpu := client["cpu"]) is None or "members" in client:
        return ""
    if cpu >= _FULL_CORE:
        return ", using a whole core"
    return f", using {percent(cpu)} of a core (so it waits for something, or shares the core)"
