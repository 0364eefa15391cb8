"""The least coverage of a yearly campaign that stops transmission, over the draws of a plan.

For each draw it is the coverage at which a trace of infection just fails to grow from one campaign to the next, in the
conditions of the plan's last year: where the Floquet multiplier is 1. The search starts from the dogs at the plan's
start, without their infection, and lets the campaigns settle into a cycle. Changes of parameters that are in force
count. The recipe's own pulses do not, since they are dated and would not repeat with the cycle.
"""

from dataclasses import replace

import jax
import numpy as np

from rabiesjax.base.conventions import BAND
from rabiesjax.engines.process import Process
from rabiesjax.formats.schemas.plans import NeededCoverage
from rabiesjax.model.events import Change
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.floquet import Campaigns, least_coverage_kernel
from rabiesjax.planning.outcomes import host_of
from rabiesjax.planning.runs import Runs
from rabiesjax.runtime.arrays import Array, ByName
from rabiesjax.runtime.batching import batch_map

_PERCENTAGES = np.arange(101) / 100


def least_coverages(runs: Runs, baseline: Accounts) -> np.ndarray:
    """For each draw of a plan in one place. It is infinite if none is enough, and NaN if it cannot be found."""
    setting, process = runs.setting, runs.ensemble.processes[0]
    only_place = np.s_[:, 0]
    draws, states = jax.tree.map(lambda values: values[only_place], (runs.ensemble.draws, baseline.at_start.states))
    model, healthy = setting.model, dict(states)
    # The kernel empties the infected states. Their animals count as susceptible, or a closed population would shrink.
    for name in model.infected:
        host = host_of(model, name)
        if source := next((link.source for link in model.links if link.new_infection and link.source in host), None):
            healthy[source] = healthy[source] + states[name]
    last_year = np.float64(setting.year_edges[-2])
    campaigns = Campaigns(setting.routine.source, setting.routine.target, np.float64(setting.year), last_year)
    return batch_map(_least_coverage, (draws, healthy), process, campaigns, size=process.size)


def _least_coverage(draw: tuple[ByName, ByName], process: Process, campaigns: Campaigns) -> Array:
    values, state = draw
    changes = tuple(event for event in process.events_at(values) if isinstance(event, Change))
    return least_coverage_kernel(process.model_at(values).with_values(state), replace(campaigns, changes=changes))


def coverage_needed(coverages: np.ndarray) -> NeededCoverage:
    """Their quantiles, and the share of draws in which each whole percentage is enough."""
    low, median, high = np.quantile(coverages, BAND, method="nearest")
    enough = (coverages <= _PERCENTAGES[:, None]).mean(axis=1)
    return NeededCoverage(median=median, low=low, high=high, coverages=_PERCENTAGES.tolist(), chances=enough.tolist())
