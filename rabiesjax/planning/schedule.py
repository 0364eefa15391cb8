"""The best yearly coverages: the fewest deaths for a budget, or the least spending that meets a target."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.core.errors import ComputationError, InputError
from rabiesjax.core.events import Pulse
from rabiesjax.core.settings import as_float
from rabiesjax.core.solve import solve
from rabiesjax.core.wording import number
from rabiesjax.inference.dated import as_share, time_of
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.descent import Descent
from rabiesjax.planning.scenarios import Setting, campaign_states, host_of

_DRAWS = 16
_SLACK = 2e-3  # how closely, in logs, a budget or target must be met


@dataclass(frozen=True)
class Goal:
    """A `budget` for all campaigns, discounted; or under `deaths` expected deaths in each year from `by` on."""

    budget: float | None = None
    by: Any = None
    deaths: float = 0.5
    max_coverage: float = 0.8

    def __post_init__(self) -> None:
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
        first = int((time - setting.start) / setting.year + 1e-6)
        if first >= setting.years:
            raise InputError(f"`by` is {self.by}, after the plan's last year. Raise `years`.")
        return first


def _representatives(keys: np.ndarray) -> np.ndarray:
    """Draws spread evenly over the ranks of `keys`."""
    count = min(_DRAWS, len(keys))
    return np.argsort(keys)[((np.arange(count) + 0.5) * len(keys) / count).astype(int)]


def best_schedule(
    goal: Goal, basis: Basis, setting: Setting, now: Mapping[str, np.ndarray], keys: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The coverage of each year's campaign, and whether the search converged.

    It works on the mean of a few draws, spread over `keys`, from their states and parameters `now`. The constraint is
    met by an augmented Lagrangian, in logs, with L-BFGS inside.
    """
    first, chosen = goal.first_year(setting), _representatives(keys)
    values = {name: jnp.asarray(column[chosen]) for name, column in now.items()}
    source, target = campaign_states(setting.model, setting.flows)
    dogs, deaths = host_of(setting.model, source), setting.flows["human_deaths"]
    times = setting.year * np.arange(setting.years + 1.0)
    weights, price = setting.discounted(setting.start + times[:-1]), setting.costs.dog_vaccination or 0.0
    solver = basis.world.solver.attempts[0]

    def one(values: Any, coverage: Any) -> Any:
        campaigns = (Pulse(times[:-1], source, target, coverage),)
        run = solve(setting.model.with_values(values), times, campaigns, solver, dogs, (deaths,))
        total = {name: run[name].reshape(len(times), -1).sum(axis=1) for name in run}
        return total[deaths][1:], price * (coverage * sum(total[name] for name in dogs)[:-1]) @ weights  # type: ignore[index]

    def aim_and_excess(coverage: Any) -> tuple[Any, Any]:
        yearly, spent = (part.mean(axis=0) for part in jax.vmap(one, (0, None))(values, coverage))
        if goal.budget is not None:
            return jnp.log(yearly @ weights + 1e-12), jnp.atleast_1d(spent / goal.budget - 1)
        return spent / full_cost, jnp.log(yearly[first:] / goal.deaths + 1e-12)

    def lagrangian(coverage: Any, multipliers: Any, stiffness: Any) -> Any:
        aim, excess = aim_and_excess(coverage)
        return 10 + aim + jnp.sum(jnp.maximum(multipliers + stiffness * (excess + _SLACK), 0) ** 2) / (2 * stiffness)

    most = np.full(setting.years, goal.max_coverage)
    full_cost = price * goal.max_coverage * sum(values[name].sum() for name in dogs) / len(chosen) * weights.sum()
    measure = jax.jit(aim_and_excess)
    excess = np.asarray(measure(most)[1])
    if not np.isfinite(excess).all():
        raise ComputationError(
            "The model could not be solved with campaigns at `max_coverage`. Lower it, "
            "or set the recipe's solver to 'stiff'."
        )
    if goal.budget is None and excess.max() > 0:
        raise ComputationError(
            f"The target cannot be reached: even {goal.max_coverage:.0%} coverage every year leaves up to "
            f"{number(goal.deaths * np.exp(excess.max()), 2)} expected deaths a year from {goal.by} on, against "
            f"{goal.deaths:g}. Choose a later year or a higher `max_coverage`, or reduce imports or untreated bites."
        )
    descent, multipliers = Descent(lagrangian, 0 * most, most), np.zeros(len(excess))
    coverage, stiffness = 0.9 * most / max(1.0, 1 + excess.max()), 1.0 if goal.budget is None else 10.0
    for _ in range(12):
        coverage, _, converged = descent.run(
            coverage, multipliers, np.float64(stiffness), iterations=150, tolerance=1e-7
        )
        excess = np.asarray(measure(coverage)[1]) + _SLACK
        if np.abs(np.maximum(excess, -multipliers / stiffness)).max() < _SLACK:
            return np.where(coverage < 1e-3, 0.0, coverage), converged
        multipliers, stiffness = np.maximum(multipliers + stiffness * excess, 0), 2 * stiffness
    return coverage, False
