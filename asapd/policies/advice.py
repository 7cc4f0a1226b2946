"""Names the policy that fits a client which cannot keep up, by how its cost grows with size."""

from statistics import median

from asap_client import FixedTime, Policy
from asapd.policies.rule import Sample

_TELLING_SPREAD = 1.3  # of sizes: across less, noise would decide
_FLAT = 0.25  # the cost grows by less than this share of the size's growth
_SHORT = 0.01  # seconds: a fixed cost that a budget can hold


def better_policy(policy: Policy, samples: list[Sample], *, is_pool: bool) -> str:
    advice = _policy_advice(policy, samples)
    if is_pool:
        return f"start more members; otherwise, {advice}"
    return f"{advice}; or run several copies of it as a pool"


def _policy_advice(policy: Policy, samples: list[Sample]) -> str:
    period = policy.period if isinstance(policy, FixedTime) else None
    latest = f"Latest({period:g})" if period else "Latest(period)"
    budget = "Budget(latency) would thin them to fit"
    is_flat = _is_cost_flat(samples)
    if is_flat is False:
        return budget
    if not period and samples and median(sample[1] for sample in samples) < _SHORT:
        return "Budget(latency) would give it fewer, larger packages" if is_flat else budget
    if is_flat:
        return f"fewer events would cost it no less, so {latest} would give it fresh windows"
    return f"{latest} would give it fresh windows or, if its cost grows with the events, {budget}"


def _is_cost_flat(samples: list[Sample]) -> bool | None:
    """None if its packages have been too much alike to tell."""
    by_size = sorted(samples)
    for count in (len(by_size) // 3, 1) if len(by_size) > 2 else ():
        sizes, times = (
            [
                median(sample[field] for sample in part)
                for part in (by_size[:count], by_size[-count:])
            ]
            for field in (0, 1)
        )
        if sizes[1] > _TELLING_SPREAD * sizes[0] and times[1] > 0:
            return 1 - times[0] / times[1] < _FLAT * (1 - sizes[0] / sizes[1])
    return None
