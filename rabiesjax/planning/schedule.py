"""The best yearly coverages: the fewest deaths for a budget, or the least spending that meets a target."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.base.settings import as_float
from rabiesjax.base.wording import number
from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.ode.system import with_solver
from rabiesjax.engines.process import Process
from rabiesjax.model.events import Pulse
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.descent import Descent
from rabiesjax.planning.scenarios import Setting, campaign_states, reached_by_campaign
from rabiesjax.problem.dated import Date, as_share, time_of
from rabiesjax.runtime.arrays import Array, ByName, Times, Vector
from rabiesjax.runtime.batching import batch_map

_DRAWS = 16
_ROUNDS = 16
_SLACK = 2e-3  # how closely, in logs, a budget or target must be met


@dataclass(frozen=True)
class Goal:
    """A `budget` for all campaigns, discounted; or under `deaths` expected deaths in each year from `by` on.

    Under chance, the target may instead be a `probability` of no death at all from `by` on.
    """

    budget: float | None = None
    by: Date | None = None
    deaths: float = 0.5
    max_coverage: float = 0.8
    probability: float | None = None

    def __post_init__(self) -> None:
        if self.probability is not None:
            as_float(as_share(self.probability, "probability"), "probability", 0.01, 0.995)
            if self.by is None:
                raise InputError("`probability` is that of no deaths from the year `by` on. Give that year.")
        if (self.budget is None) == (self.by is None):
            raise InputError("Give either a `budget`, or the year `by` which deaths should end.")
        if self.budget is not None:
            as_float(self.budget, "budget", positive=True)
        as_float(self.deaths, "deaths", positive=True)
        as_float(as_share(self.max_coverage, "max_coverage"), "max_coverage", positive=True)

    def first_year(self, setting: Setting) -> int:
        """The first year of the plan in which the target holds."""
        if "human_deaths" not in setting.flows or not setting.costs.dog_vaccination:
            raise InputError("A best schedule needs `dog_vaccination` under [costs], and a flow of `human_deaths`.")
        campaign_states(setting.model, setting.flows)
        time = time_of(self.by, setting.clock, setting.start, "by")
        first = int(setting.year_of(time))
        if first >= setting.years:
            raise InputError(f"`by` is {self.by}, after the plan's last year. Raise `years`.")
        return first


def _representatives(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few draws and their weights. They lie closer at the high ranks of `keys`, where the last deaths occur."""
    if len(keys) <= _DRAWS:
        return np.arange(len(keys)), np.full(len(keys), 1 / len(keys))
    edges = 1 - np.linspace(1, 0, _DRAWS + 1) ** 2
    return np.argsort(keys)[((edges[1:] + edges[:-1]) / 2 * len(keys)).astype(int)], np.diff(edges)


class _Counted(NamedTuple):
    """The states that a campaign moves dogs between, those that it is paid for, and the flows of human deaths."""

    source: str
    target: str
    dogs: tuple[str, ...]
    deaths: tuple[str, ...]


def _outcome(
    own: tuple[ByName, ByName], process: Process, times: Times, coverage: Vector, names: _Counted
) -> tuple[Vector, Vector]:
    """One draw's deaths in each year, and the doses of each campaign."""
    values, state = own
    model = process.model_at(values).with_values(state)
    events = (*process.events_at(values), Pulse(times[:-1], names.source, names.target, coverage))
    run = solve(model, times, events, process.solver, names.dogs, names.deaths, begin=times[0])

    def total(chosen: tuple[str, ...]) -> Vector:
        return jnp.asarray(sum(run[name].reshape(len(times), -1).sum(axis=1) for name in chosen))

    return total(names.deaths)[1:], coverage * total(names.dogs)[:-1]


def best_schedule(
    goal: Goal, basis: Basis, setting: Setting, state: Mapping[str, np.ndarray], keys: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The coverage of each year's campaign from each draw's `state` at the start, and whether the search converged.

    The constraint is met by an augmented Lagrangian, in logs, with L-BFGS inside. Gradients come from a few draws,
    spread over `keys`; after each round their constraint is shifted to agree with that of all the draws.
    """
    first = goal.first_year(setting)
    chosen, shares = _representatives(keys)
    source, target = campaign_states(setting.model, setting.flows)
    names = _Counted(source, target, reached_by_campaign(setting.model, source, target), setting.flows["human_deaths"])
    times = setting.year_edges
    weights, price = setting.discounted(times[:-1]), setting.costs.dog_vaccination or 0.0
    process = with_solver(basis.process, basis.process.solver.attempts[0])
    every = (basis.draws, dict(state))
    few = jax.tree.map(lambda column: column[chosen], every)
    most = np.full(setting.years, goal.max_coverage)
    full_cost = price * goal.max_coverage * sum(state[name].sum() for name in names.dogs) / basis.count * weights.sum()

    def aim_and_excess(deaths: Vector, doses: Vector) -> tuple[Array, Vector]:
        spent = price * doses @ weights
        if goal.budget is not None:
            return jnp.log(deaths @ weights + 1e-12), jnp.atleast_1d(spent / goal.budget - 1)
        return spent / full_cost, jnp.log(deaths[first:] / goal.deaths + 1e-12)

    def lagrangian(coverage: Vector, multipliers: Vector, stiffness: float, shift: Vector) -> Array:
        found = jax.vmap(lambda own: _outcome(own, process, times, coverage, names))(few)
        aim, excess = aim_and_excess(*(shares @ part for part in found))
        return 10 + aim + jnp.sum(jnp.maximum(multipliers + stiffness * (excess + shift), 0) ** 2) / (2 * stiffness)

    def measured(coverage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The excess of all the draws, and how far it is above that of the few."""
        found = batch_map(_outcome, every, process, times, np.asarray(coverage), names, size=process.size)
        deaths, doses = found
        dearest = doses[np.argmax(doses @ weights)]  # A budget is a cap, so it must hold in every draw.
        whole = np.asarray(aim_and_excess(deaths.mean(axis=0), dearest)[1])
        return whole, whole - np.asarray(aim_and_excess(*(shares @ part[chosen] for part in found))[1])

    excess, shift = measured(most)
    if not np.isfinite(excess).all():
        raise ComputationError(
            "The model could not be solved with campaigns at `max_coverage`. Lower it, or set the recipe's solver to "
            "'stiff'."
        )
    if goal.budget is None and excess.max() > 0:
        raise ComputationError(
            f"The target cannot be reached: even {goal.max_coverage:.0%} coverage every year leaves up to "
            f"{number(goal.deaths * np.exp(excess.max()), 2)} expected deaths a year from {goal.by} on, against "
            f"{goal.deaths:g}. Choose a later year or a higher `max_coverage`, or reduce imports or untreated bites."
        )
    descent, multipliers = Descent(lagrangian, 0 * most, most), np.zeros(len(excess))
    coverage, stiffness = 0.9 * most / max(1.0, 1 + excess.max()), 1.0 if goal.budget is None else 10.0
    for _ in range(_ROUNDS):
        settings = (multipliers, np.float64(stiffness), shift + _SLACK)
        coverage, _, converged = descent.run(coverage, *settings, iterations=150, tolerance=1e-7)
        before = shift
        excess, after = measured(coverage)
        multipliers = np.maximum(multipliers + stiffness * (excess - after + before + _SLACK), 0)
        # Each constraint must be met just, unless it did not hold this round's search back at all.
        if np.abs(np.maximum(excess + _SLACK, -multipliers / stiffness)).max() < _SLACK:
            return np.where(coverage < 1e-4, 0.0, coverage), converged
        shift, stiffness = after, min(2 * stiffness, 1e3)
    while goal.budget is not None and excess.max() > 0:
        coverage = coverage / (1 + excess.max() + _SLACK)
        excess, _ = measured(coverage)
    return coverage, False
