"""Sharing each year's doses among places.

The problem is not convex, since finishing one place can beat spreading thin. So the search starts from both simple
rules, chance runs choose among all that it found and the rules themselves, and fresh runs judge the choice.
"""

from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_float
from rabiesjax.dynamics.coupling import PLACE
from rabiesjax.dynamics.stochastic.particles import Column
from rabiesjax.engines.process import Process
from rabiesjax.planning.chance.accounting import simulation_error
from rabiesjax.planning.chance.means import Horizon, MeanEquations, descended, mean_deaths, mean_equations
from rabiesjax.planning.chance.running import Monthly, Runner
from rabiesjax.planning.scenarios import Scenario, Setting
from rabiesjax.problem.dated import as_share
from rabiesjax.problem.places.places import Places
from rabiesjax.runtime.arrays import Array, ByName
from rabiesjax.runtime.compiler import compiled
from rabiesjax.runtime.stacking import Stacked

RULES = {"best": "Doses as allocated", "even": "Even coverage", "by_cases": "By reported cases"}
_SEARCHED = "\0allocation"  # No user's scenario can have such a name.
_CASE_YEARS = 5
_PRUNINGS = 3

ByYear = Float[np.ndarray, "years places"]


@dataclass(frozen=True)
class Supply:
    """So many `doses` in each year, or so much `money` for doses, their delivery and each place's campaign."""

    doses: float | None = None
    money: float | None = None
    max_coverage: float = 0.8
    min_coverage: float = 0.05
    """Of a place that is visited at all."""

    def __post_init__(self) -> None:
        if (self.doses is None) == (self.money is None):
            raise InputError("Give either `doses` or `money`, for each year.")
        as_float(self.limit, "doses" if self.money is None else "money", low=1)
        as_float(as_share(self.max_coverage, "max_coverage"), "max_coverage", positive=True)
        as_float(as_share(self.min_coverage, "min_coverage"), "min_coverage", high=self.max_coverage)

    @property
    def limit(self) -> float:
        return self.money or 0 if self.doses is None else self.doses

    def in_doses(self, setting: Setting) -> tuple[float, float]:
        """The limit, and what a visit uses up of it."""
        if self.money is None:
            return self.limit, 0.0
        if not (price := (setting.costs.dog_vaccination or 0) + (setting.costs.delivery or 0)):
            raise InputError("[allocate] `money` needs the price of a dose. Give `dog_vaccination` under [costs].")
        return self.money / price, (setting.costs.campaign or 0) / price

    def placeholder(self, setting: Setting) -> Scenario:
        self.in_doses(setting)
        return _campaigns(setting, np.zeros((setting.years, len(setting.places))), in_doses=True)


def _campaigns(setting: Setting, sizes: ByYear, *, in_doses: bool) -> Scenario:
    """One in each year and place. Their `sizes` are numbers of doses, or else coverages."""
    (campaign,) = setting.yearly_campaigns(_SEARCHED, np.zeros(setting.years)).measures
    by_place = eqx.tree_at(lambda pulse: pulse.fraction, campaign.event, sizes.T)
    return Scenario(_SEARCHED, (campaign._replace(event=by_place, in_doses=in_doses),))


def in_proportion(weights: np.ndarray, dogs: np.ndarray, supply: Supply, doses: float, visit: float) -> np.ndarray:
    """One year's coverages. Places are dropped, from the thinnest, until each that is left has its least coverage."""
    rates = weights / dogs
    visited = rates > 0
    while visited.any():
        left, low, high = doses - visit * visited.sum(), 0.0, supply.max_coverage / rates[visited].min()
        for _ in range(60):
            middle = (low + high) / 2
            fits = np.minimum(middle * rates, supply.max_coverage) @ (dogs * visited) <= left
            low, high = (middle, high) if fits else (low, middle)
        coverage = np.minimum(low * rates, supply.max_coverage) * visited
        thinnest = min(np.flatnonzero(visited), key=lambda place: (coverage[place], dogs[place]))
        if coverage[thinnest] >= max(supply.min_coverage * (1 - 1e-9), 1e-9):
            return coverage
        visited[thinnest] = False
    return 0 * dogs


def _slopes(
    coverage: Array,
    start: tuple[ByName, list[Column], list[Column]],
    processes: Stacked[Process],
    given: Horizon,
    means: MeanEquations,
) -> Array:
    def log_deaths(coverage: Array) -> Array:
        each = processes.map(
            lambda process, own, state: mean_deaths(own, state, process, given, means),
            coverage.T,
            start,
            axis_name=PLACE,
        )
        return jnp.log(each.sum() + 1e-12)

    return jax.grad(log_deaths)(coverage)


_compiled_slopes = compiled(_slopes, static_argnums=4)


def _improved(coverage: ByYear, dogs: ByYear, supply: Supply, runner: Runner, outcome: str) -> ByYear:
    """Descend; drop the visits that are too thin, or gain less than their cost would elsewhere; and descend again."""
    setting, outset = runner.setting, runner.outset
    (doses, visit), (means, entries) = supply.in_doses(setting), mean_equations(runner, outcome)
    start = (
        {name: own[0] for name, own in outset.draws.items()},
        [outset.swarm.counts[entry].mean(axis=(0, 2)) for entry in entries],
        [own.mean(axis=(0, 2)) for own in outset.swarm.departures],
    )
    shared = (
        start,
        Stacked.of(outset.processes),
        Horizon(runner.times, setting.year_edges, np.ones(setting.years)),
        means,
    )

    def slopes(coverage: ByYear) -> ByYear:
        return np.nan_to_num(_compiled_slopes(coverage, *shared))

    visited = np.ones(dogs.shape, bool)
    for _ in range(_PRUNINGS if visit else 1):
        left = np.maximum(doses - visit * np.sum(coverage > 0, axis=1), 0)
        coverage = descended(slopes, coverage, dogs, left, supply.max_coverage * visited)
        # What a place's doses achieve, by the mean of the slopes with and without them, against those at the margin.
        per_dose = -(slopes(coverage) + slopes(coverage / 2)) / 2 / dogs
        margin = np.array(
            [
                np.min(row[used], initial=row.max())
                for row, used in zip(-slopes(coverage) / dogs, coverage > 0, strict=True)
            ]
        )
        worth = (per_dose - margin[:, None]) * coverage * dogs - visit * margin[:, None]
        worst = np.quantile(np.where(coverage > 0, worth, np.inf), 0.2, axis=1, keepdims=True, method="lower")
        visited = (coverage > 0) & ~((worth < 0) & (worth < worst) & (visit > 0))
        coverage = coverage * visited
    return np.array(
        [in_proportion(row * own, own, supply, doses, visit) for row, own in zip(coverage, dogs, strict=True)]
    )


def _reported_lately(places: Places, time: float) -> np.ndarray:
    name = next(iter(places.template.observe))
    at = places.template.counted_at(name)
    lately = (at > time - _CASE_YEARS * places.template.clock.year + 1e-9) & (at <= time + 1e-9)
    return np.nansum(places.counts(name)[:, lately], axis=1)


def allocate(
    supply: Supply, runner: Runner, places: Places, seed: int
) -> tuple[dict[str, tuple[Scenario, Monthly]], dict[str, object]]:
    """The runs of the best allocation and of both simple rules, by their scenarios' names, and the `allocation`."""
    setting, draws = runner.setting, len(runner.detection)
    outcome = "human_deaths" if "human_deaths" in setting.flows else "rabid_dogs"
    dogs = runner.run_by_place(supply.placeholder(setting), seed + 1)[1]["dogs"].T
    limits, cases = supply.in_doses(setting), _reported_lately(places, runner.outset.time)
    simple = {
        "even": np.array([in_proportion(own, own, supply, *limits) for own in dogs]),
        "by_cases": np.array([in_proportion(cases if cases.any() else own, own, supply, *limits) for own in dogs]),
    }
    candidates = [*simple.values(), *(_improved(start, dogs, supply, runner, outcome) for start in simple.values())]

    def whole_doses(coverage: ByYear) -> ByYear:
        return np.floor(coverage * dogs + 1e-6)

    def run(coverage: ByYear, seed: int) -> Monthly:
        """Every run buys the same doses, however many dogs it has by then, so none passes the cap."""
        return runner.run(_campaigns(setting, whole_doses(coverage), in_doses=True), seed)

    # Rabid dogs are many times more than deaths, which follow them, so they tell candidates apart with fewer runs.
    best = min(candidates, key=lambda one: run(one, seed + 1)["rabid_dogs"].sum())
    doses = whole_doses(best)
    coverages = {"best": doses / dogs, **simple}
    runs = {rule: run(coverage, seed) for rule, coverage in coverages.items()}
    totals = {rule: {key: own[key].sum(axis=1) for key in {outcome, "rabid_dogs"}} for rule, own in runs.items()}
    gains = [totals[rule]["rabid_dogs"] - totals["best"]["rabid_dogs"] for rule in simple]
    content = {
        "doses": dict(zip(places.names, doses.T.astype(int), strict=True)),
        "coverage": dict(zip(places.names, coverages["best"].T, strict=True)),
        "rules": {
            rule: {"scenario": RULES[rule], "human_deaths": None} | {key: values.mean() for key, values in own.items()}
            for rule, own in totals.items()
        },
        "better": all(gain.mean() > 2 * simulation_error(gain, draws) for gain in gains),
        "limit": supply.limit,
        "limit_is_money": supply.money is not None,
    }
    named = {
        RULES[rule]: (replace(_campaigns(setting, coverages[rule], in_doses=False), name=RULES[rule]), own)
        for rule, own in runs.items()
    }
    return named, content
