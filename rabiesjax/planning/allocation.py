"""Sharing each year's doses among places, so that the fewest people die.

The problem is not convex, since finishing one place can beat spreading thin. So there are four candidates: two simple
rules (even coverage, and doses by reported cases), and the result of a local search from each. The search is projected
gradient descent on the mean equations. It has a variable for each year and place, which is far too many for SLSQP.
The plan's full runs choose among the candidates, and fresh runs then judge the choice against the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import scipy
from jaxtyping import Float

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_float
from rabiesjax.forecasting.origins import ended_by
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.runs import Runs
from rabiesjax.planning.setting import Scenario, Setting
from rabiesjax.planning.surrogate import Surrogate
from rabiesjax.problem.dated import as_share
from rabiesjax.problem.places.places import Places

RULES = {"best": "Doses as allocated", "even": "Even coverage", "by_cases": "By reported cases"}
"""The scenarios that an allocation adds to a plan."""
_SEARCHED = "\0allocation"
"""Their name during the search. No user's scenario can have it."""
_CASE_YEARS = 5
"""The rule by reported cases looks back so far."""
_CLEAR_GAIN = 2
"""The standard errors by which the allocation must beat each rule to be called better."""
_ITERATIONS, _MOMENTUM = 40, 0.6
_FIRST_STEP, _LAST_STEP = 0.1, 0.005
"""The largest change of a coverage in a step of the descent, as a share of the highest coverage."""
_PRUNINGS, _PRUNED_SHARE = 3, 0.2
"""Where a visit has a cost: how often the worst visits are dropped, and the largest share that goes each time."""
_ROUNDING = 1e-6
"""Of a dose or a coverage."""

ByYear = Float[np.ndarray, "years places"]
Slopes = Callable[[ByYear], ByYear]


class _Limit(NamedTuple):
    """A year's supply, in doses."""

    doses: float
    visit: float
    """What a campaign in one place uses up of them, whatever its size."""


@dataclass(frozen=True)
class Supply:
    """The keys of [allocate].

    Attributes:
        doses: How many there are in each year.
        money: Or else how much there is in each year for doses, their delivery and each place's campaign.
        max_coverage: The most that a campaign can reach.
        min_coverage: The least that is worth a visit.
    """

    doses: float | None = None
    money: float | None = None
    max_coverage: float = 0.8
    min_coverage: float = 0.05

    def __post_init__(self) -> None:
        if (self.doses is None) == (self.money is None):
            raise InputError("Give either `doses` or `money`, for each year.")
        as_float(self.amount, "doses" if self.money is None else "money", low=1)
        as_float(as_share(self.max_coverage, "max_coverage"), "max_coverage", positive=True)
        as_float(as_share(self.min_coverage, "min_coverage"), "min_coverage", high=self.max_coverage)

    @property
    def amount(self) -> float:
        """Whichever was given."""
        return (self.money or 0) if self.doses is None else self.doses

    def limit(self, setting: Setting) -> _Limit:
        if self.money is None:
            return _Limit(self.amount, 0.0)
        if not (price := setting.costs.per_dose):
            raise InputError("[allocate] `money` needs the price of a dose. Give `dog_vaccination` under [costs].")
        return _Limit(self.money / price, setting.costs.price("campaign") / price)

    def placeholder(self, setting: Setting) -> Scenario:
        """A scenario of the shape that the search will run."""
        self.limit(setting)  # Refuse a missing price now, and not after the other scenarios.
        return _campaigns(setting, np.zeros((setting.years, len(setting.places))), in_doses=True)


class Allocation(NamedTuple):
    scenarios: list[tuple[Scenario, Accounts]]
    """The best allocation, and both simple rules."""
    content: dict[str, object]
    """The `allocation` of the plan's result."""


def allocate(supply: Supply, runs: Runs, baseline: Accounts, places: Places, seed: int) -> Allocation:
    """Find the best allocation, and judge it against the simple rules."""
    setting, limit = runs.setting, supply.limit(runs.setting)
    outcome = "human_deaths" if "human_deaths" in setting.flows else "rabid_dogs"
    dogs, cases = baseline.dogs.mean(axis=0).T, _reported_lately(places, setting, runs.ensemble.time)
    simple = {
        "even": _in_proportion(dogs, dogs, supply, limit),
        "by_cases": _in_proportion(np.broadcast_to(cases, dogs.shape) if cases.any() else dogs, dogs, supply, limit),
    }
    first_draw = {name: values[:1] for name, values in runs.ensemble.draws.items()}
    mean_state = jax.tree.map(lambda values: values.mean(axis=0, keepdims=True), baseline.at_start)
    slopes = Surrogate.of(runs, outcome, first_draw, mean_state, weights=np.ones(1)).log_slopes
    candidates = [*simple.values(), *(_improved(start, dogs, supply, limit, slopes) for start in simple.values())]

    def whole_doses(coverage: ByYear) -> ByYear:
        return np.floor(coverage * dogs + _ROUNDING)

    def simulated(coverage: ByYear, seed: int) -> Accounts:
        """Every run buys the same doses, however many dogs it has by then, so none passes the cap."""
        return runs.under(_campaigns(setting, whole_doses(coverage), in_doses=True), seed)

    # Rabid dogs are many times more than deaths, which follow them, so they tell candidates apart with fewer runs.
    doses = whole_doses(min(candidates, key=lambda coverage: simulated(coverage, seed + 1).total("rabid_dogs").sum()))
    coverages = {"best": doses / dogs, **simple}
    accounts = {rule: simulated(coverage, seed) for rule, coverage in coverages.items()}
    gains = [accounts[rule].total("rabid_dogs") - accounts["best"].total("rabid_dogs") for rule in simple]
    content = {
        "doses": dict(zip(places.names, doses.T.astype(int), strict=True)),
        "coverage": dict(zip(places.names, coverages["best"].T, strict=True)),
        "rules": {
            rule: {
                "scenario": name,
                "rabid_dogs": accounts[rule].total("rabid_dogs").mean(),
                "human_deaths": accounts[rule].total(outcome).mean() if outcome == "human_deaths" else None,
            }
            for rule, name in RULES.items()
        },
        "better": all(gain.mean() > _CLEAR_GAIN * runs.simulation_error(gain) for gain in gains),
        "limit": supply.amount,
        "limit_is_money": supply.money is not None,
    }
    scenarios = [
        (replace(_campaigns(setting, coverages[rule], in_doses=False), name=name), accounts[rule])
        for rule, name in RULES.items()
    ]
    return Allocation(scenarios, content)


def _campaigns(setting: Setting, sizes: ByYear, *, in_doses: bool) -> Scenario:
    """One in each year and place. Their `sizes` are numbers of doses, or else coverages."""
    (campaign,) = setting.yearly_campaigns(_SEARCHED, np.zeros(setting.years)).measures
    by_place = eqx.tree_at(lambda pulse: pulse.fraction, campaign.event, sizes.T)
    return Scenario(_SEARCHED, (campaign._replace(event=by_place, in_doses=in_doses),))


def _reported_lately(places: Places, setting: Setting, time: float) -> np.ndarray:
    """Each place's reports of rabid dogs; or if those are not counted, of the first series that shows rabies."""
    observe = places.template.observe
    of_dogs = [name for name, entry in observe.items() if set(entry.sources) == set(setting.flows["rabid_dogs"])]
    series, *_ = *of_dogs, *places.template.of_rabies, *observe
    counted_at = places.template.counted_at(series)
    lately = ended_by(counted_at, time) & ~ended_by(counted_at, time - _CASE_YEARS * places.template.clock.year)
    return np.nansum(places.counts(series)[:, lately], axis=1)


def _spending_all(
    coverage_at: Callable[[float], np.ndarray], dogs: np.ndarray, doses: float, low: float, high: float
) -> np.ndarray:
    """One year's coverages at the level, between `low` and `high`, that uses the doses up. They rise with the level."""

    def left_over(level: float) -> float:
        return doses - coverage_at(level) @ dogs

    if left_over(high) >= 0:
        return coverage_at(high)
    if left_over(low) <= 0:
        return coverage_at(low)
    return coverage_at(scipy.optimize.brentq(left_over, low, high, xtol=np.finfo(float).tiny, disp=False))


def _in_proportion(weights: ByYear, dogs: ByYear, supply: Supply, limit: _Limit) -> ByYear:
    """The coverages that share each year's doses in proportion to the weights, up to the highest coverage."""
    return np.array([_year_in_proportion(*in_year, supply, limit) for in_year in zip(weights, dogs, strict=True)])


def _year_in_proportion(weights: np.ndarray, dogs: np.ndarray, supply: Supply, limit: _Limit) -> np.ndarray:
    """Places are dropped, from the thinnest, until each that is left has its least coverage."""
    per_dog = weights / dogs
    visited = per_dog > 0

    def coverage_at(level: float) -> np.ndarray:
        return np.minimum(level * per_dog, supply.max_coverage) * visited

    while visited.any():
        all_at_highest = supply.max_coverage / per_dog[visited].min()
        coverage = _spending_all(coverage_at, dogs, limit.doses - limit.visit * visited.sum(), 0.0, all_at_highest)
        thinnest = min(np.flatnonzero(visited), key=lambda place: (coverage[place], dogs[place]))
        if coverage[thinnest] >= max(supply.min_coverage * (1 - _ROUNDING), _ROUNDING):
            return coverage
        visited[thinnest] = False
    return np.zeros_like(dogs)


def _improved(coverage: ByYear, dogs: ByYear, supply: Supply, limit: _Limit, slopes: Slopes) -> ByYear:
    """Descend; drop the visits that gain less than their cost would elsewhere; and descend again."""
    visited = np.ones(dogs.shape, bool)
    for _ in range(_PRUNINGS if limit.visit else 1):
        doses = np.maximum(limit.doses - limit.visit * np.sum(coverage > 0, axis=1), 0)
        coverage = _descended(coverage, dogs, doses, supply.max_coverage * visited, slopes)
        if limit.visit:
            visited = _worth_a_visit(coverage, dogs, limit.visit, slopes)
            coverage = coverage * visited
    return _in_proportion(coverage * dogs, dogs, supply, limit)


def _worth_a_visit(coverage: ByYear, dogs: ByYear, visit: float, slopes: Slopes) -> np.ndarray:
    """Which visits to keep. A visit's doses, and the doses that its cost would buy, could go to the marginal place."""
    is_visited = coverage > 0
    gain_of_last_dose = -slopes(coverage) / dogs
    gain_of_mean_dose = (gain_of_last_dose - slopes(coverage / 2) / dogs) / 2
    among_visited = np.where(is_visited, gain_of_last_dose, gain_of_last_dose.max(axis=1, keepdims=True))
    at_the_margin = among_visited.min(axis=1, keepdims=True)
    worth = (gain_of_mean_dose - at_the_margin) * coverage * dogs - visit * at_the_margin
    worst = np.quantile(np.where(is_visited, worth, np.inf), _PRUNED_SHARE, axis=1, keepdims=True, method="lower")
    return is_visited & (worth >= np.minimum(worst, 0))


def _descended(coverage: ByYear, dogs: ByYear, doses: np.ndarray, highest: ByYear, slopes: Slopes) -> ByYear:
    """Gradient descent with momentum, by the gain for each dose. After each step, each year is held to its doses."""
    velocity = np.zeros_like(coverage)
    for step in np.linspace(_FIRST_STEP, _LAST_STEP, _ITERATIONS, endpoint=False) * highest.max():
        gains = -slopes(coverage) / dogs
        steepest = np.abs(gains).max(axis=1, keepdims=True) + np.finfo(float).tiny
        velocity = gains / steepest + _MOMENTUM * velocity
        by_year = zip(coverage + step * velocity, dogs, doses, highest, strict=True)
        coverage = np.array([_projected(*in_year) for in_year in by_year])
    return coverage


def _projected(coverage: np.ndarray, dogs: np.ndarray, doses: float, highest: np.ndarray) -> np.ndarray:
    """One year's coverages, all shifted alike and then clipped, so that they use the doses up."""
    reach = 1 + np.abs(coverage).max()  # A shift so large takes every place to one of its limits.
    return _spending_all(lambda shift: np.clip(coverage + shift, 0, highest), dogs, doses, -reach, reach)
