"""Notices a client that keeps losing packages, and says what would suit it."""

from asap_client import Policy
from asap_client._protocol import describe_policy
from asapd._core import Writer
from asapd.policies.advice import better_policy

CHECK_INTERVAL = 0.25
_OVERLOADED_CHECKS = 4  # in a row, so that one stall is not taken for an overload


class OverloadWatch:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._seen_losses = self._seen_delivered = self._losing_checks = 0

    def check(self, policy: Policy, max_delay: float, *, is_pool: bool) -> str | None:
        writer = self._writer
        if writer.delivered != self._seen_delivered:  # a client that is not reading is not slow
            is_losing = writer.skipped != self._seen_losses
            self._losing_checks = self._losing_checks + 1 if is_losing else 0
            self._seen_losses, self._seen_delivered = writer.skipped, writer.delivered
        if self._losing_checks < _OVERLOADED_CHECKS:
            return None
        advice = better_policy(policy, writer.recent_samples(), is_pool=is_pool)
        return (
            f"this {'pool' if is_pool else 'client'} cannot keep up under "
            f"{describe_policy(policy)}, and keeps losing its events to max_delay "
            f"({max_delay:g} s): {advice}."
        )
