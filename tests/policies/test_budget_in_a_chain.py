"""A Budget counts from the sensor, whatever earlier stages have taken. The clock is simulated."""

import numpy as np
import pytest

from asap_client import Budget
from asapd.policies.rule import Delay
from asapd.simulation.trace import weighted_quantile
from asapd.sources.source import Batch
from support.events import make_events
from support.rig import TICK, Rig

BUDGET, EVENT_COST = 0.02, 5e-6  # a fifth of the events can be done


@pytest.mark.parametrize(("ticks", "work"), [(1, 0.005), (1, 0.012), (5, 0.002), (12, 0.003)])
def test_an_overloaded_last_stage_keeps_its_budget_and_stays_busy(ticks, work):
    rig = Rig()
    client, age, lag = rig.connect(Budget(BUDGET)), ticks * TICK + work, round(work * 1e6)
    rig.dispatcher.allow_for_delay(Delay(age, age, ticks * TICK, str))
    free_at, packages = 0.0, []
    for tick in range(3000):
        rig.until += 1000
        until = rig.until - lag - tick % ticks * 1000
        times = np.arange(until - ticks * 1000, until) if tick % ticks == 0 else []
        host_time = rig.now - (rig.until - until) / 1e6
        rig.source.batch = Batch(make_events(times), until, host_time)
        rig.dispatcher.turn()
        if rig.now >= free_at and (package := client.take()):
            free_at = rig.now + EVENT_COST * len(package.events) - TICK / 2
            packages += [(package.latency, len(package.events))] * (tick >= 1000)
    rig.close()
    ages, sizes = zip(*packages, strict=True)
    assert age - 1e-3 < weighted_quantile(ages, sizes, 0.95) < 1.15 * BUDGET
    assert sum(sizes) * EVENT_COST > 0.6 * 2
