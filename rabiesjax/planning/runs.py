"""`Runs`: the one ensemble on which all of a plan's scenarios are simulated.

Every scenario starts from the same states, and has the same cuts in time and the same random numbers. So differences
between scenarios can be taken run by run. They also share one compiled program: each run carries the measures of all
scenarios, with those of the others put off until after the end.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.base.errors import ComputationError
from rabiesjax.engines.base import Engine
from rabiesjax.engines.ensemble import Ensemble
from rabiesjax.engines.ledger import Ledger
from rabiesjax.engines.policy import Measure, Policy
from rabiesjax.model.events import Event, Pulse
from rabiesjax.planning.accounts import Accounts, accounts_of
from rabiesjax.planning.outcomes import tallies_of
from rabiesjax.planning.setting import Scenario, Setting

_CELLS_AT_ONCE = 10**6
"""The most runs times intervals in one ledger. Draws are simulated a part at a time, and only their years are kept."""
_SOLVER_NOISE = 1e-6
"""A count may be negative by this share of the largest, through the solver's error alone."""


@dataclass(frozen=True, eq=False)
class Runs:
    """A plan's ensemble, ready to simulate.

    Attributes:
        ensemble: Equally weighted.
        scenarios: All that may be run. One may be replaced by another of the same name and shape.
        detection: Today's share of rabid dogs that are reported, for each draw and place.
        silences: For each place, the time since a case was last reported.
    """

    engine: Engine
    ensemble: Ensemble
    setting: Setting
    scenarios: Sequence[Scenario]
    detection: np.ndarray
    silences: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """Each month's start from the ensemble's time on, and every date of any scenario."""
        setting, first = self.setting, self.ensemble.time
        dates: list[ArrayLike] = [np.arange(setting.start, first, -setting.year / 12), [first], setting.months]
        for scenario in self.scenarios:
            dates.append([scenario.rule.stop])
            for event in (measure.event for measure in scenario.measures):
                dates += [event.times] if isinstance(event, Pulse) else [event.starts, event.ends]
        times = np.unique(np.concatenate(dates))
        times = times[times <= setting.until]
        return times[np.r_[True, np.diff(times) > setting.tolerance]]

    def under(self, scenario: Scenario, seed: int) -> Accounts:
        """Simulate one of the scenarios."""
        ensemble, setting, times = self.ensemble, self.setting, self.times
        scenarios = [scenario if other.name == scenario.name else other for other in self.scenarios]
        policy = Policy(
            start=setting.start,
            routine=setting.routine,
            measures=measures_of(scenario, scenarios, setting.until),
            rule=scenario.rule,
            acts_in=np.array([scenario.places is None or name in scenario.places for name in setting.places or [""]]),
            tallies=tallies_of(setting.model, setting.flows, setting.routine),
            dose_price=setting.costs.price("dog_vaccination"),
            detection=self.detection,
            silences=self.silences,
            streams=np.arange(self.detection.size).reshape(self.detection.shape),
            seed=seed,
        )
        draws_at_once = max(1, _CELLS_AT_ONCE // (len(times) * ensemble.particles))
        parts = []
        for first in range(0, len(ensemble), draws_at_once):
            chosen = np.arange(first, min(first + draws_at_once, len(ensemble)))
            for_part = policy._replace(detection=policy.detection[chosen], streams=policy.streams[chosen])
            ledger = self.engine.simulate(ensemble.of_draws(chosen), for_part, times)
            _check_not_negative(ledger, scenario, setting)
            parts.append(accounts_of(ledger, scenario, setting))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)

    def simulation_error(self, values: np.ndarray) -> float:
        """The standard error of a mean over the runs. The runs of one draw are alike, so the draws are the sample."""
        by_draw = values.reshape(len(self.ensemble), -1).mean(axis=1)
        return float(by_draw.std(ddof=1) / np.sqrt(len(by_draw))) if len(by_draw) > 1 else 0.0


def measures_of(chosen: Scenario, scenarios: Sequence[Scenario], until: float) -> tuple[Measure, ...]:
    """The measures of all the scenarios, with those of the others put off until after the time `until`."""
    return tuple(
        measure if scenario is chosen else measure._replace(event=_delayed(measure.event, 2 * until))
        for scenario in scenarios
        for measure in scenario.measures
    )


def _delayed(event: Event, delay: float) -> Event:
    if isinstance(event, Pulse):
        return eqx.tree_at(lambda pulse: pulse.time, event, event.time + delay)
    later = eqx.tree_at(lambda change: change.start, event, event.start + delay)
    return later if event.end is None else eqx.tree_at(lambda change: change.end, later, event.end + delay)


def _check_not_negative(ledger: Ledger, scenario: Scenario, setting: Setting) -> None:
    for outcome in setting.flows:
        values = ledger.amounts["doses" if outcome == "dog_vaccination" else outcome]
        if values.min() < -_SOLVER_NOISE * (1 + values.max()):
            raise ComputationError(
                f"In '{scenario.name}' the count of {outcome} is negative. Check that no change takes a share above 1."
            )
