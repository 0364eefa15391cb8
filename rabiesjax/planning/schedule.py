"""The best coverage for each year's campaign: the fewest deaths for a budget, or the least spending for a target.

Each goal is a constraint, written as an *excess*: the logarithm of what a schedule gives over what is allowed, which
must not be above 0. The plan's full runs give the true excess, but no gradient. So the search alternates:

1. SciPy's SLSQP (Kraft 1988) finds the best schedule in the mean equations of a few draws: the `Surrogate`.
2. The full runs measure that schedule, and the surrogate's excess is shifted to agree with theirs there.

It stops when the true excess is just below 0. That is the additive correction of surrogate-based optimisation. With
process noise the search has random numbers of its own, so the runs that are reported are a fresh check of it.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
import scipy

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_float
from rabiesjax.base.wording import chance, number
from rabiesjax.dynamics.network import parameters_read
from rabiesjax.engines.policy import Measure
from rabiesjax.model.events import Change
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.outcomes import campaign_states
from rabiesjax.planning.runs import Runs
from rabiesjax.planning.setting import Scenario, Setting
from rabiesjax.planning.surrogate import Surrogate
from rabiesjax.problem.dated import Date, as_share, time_of

BEST = "Best schedule"
USUAL_COVERAGE = 0.7
"""The working rule for yearly campaigns, beside which a schedule is shown."""
_SEARCHED = "\0schedule"
"""The name of the schedule while it is searched for. No user's scenario can have it."""
_ACCESS, _FULL_ACCESS = "prophylaxis", 0.99
"""The parameter that is the share of bitten people treated, and its value with that obstacle removed."""
_DRAWS = 16
"""How many draws the surrogate has in one place. Many places share that number."""
_FLOOR = 0.05
"""Added to a ratio before its logarithm is taken, so that next to no deaths do not give an endless excess."""
_LEAST_HELD = 1e-4
"""A campaign for a smaller share of dogs is the search's rounding, and is not held."""
_MOST_ITERATIONS = 100
"""Of SLSQP, in one round."""


class _Precision(NamedTuple):
    band: float
    """How far below 0 the true excess may end."""
    rounds: int
    standard_errors: float
    """How many of the runs' own the search keeps in hand, so that fresh runs will meet the target too."""


_SMOOTH = _Precision(band=0.004, rounds=12, standard_errors=0)
_NOISY = _Precision(band=0.06, rounds=5, standard_errors=2)
"""Deaths are few, so two thousand runs know their mean only to some percent. Spending is smooth even then."""


@dataclass(frozen=True)
class Goal:
    """The keys of [optimise].

    Attributes:
        budget: The most that the campaigns may add to the spending, discounted, in any run.
        by: Or else the year from which a target must hold.
        deaths: That target, as the mean deaths in each year.
        max_coverage: The most that a campaign can reach.
        probability: With process noise, the target may instead be this probability of no death at all.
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
        """The first year of the plan in which the target holds. It also checks that the goal suits the plan."""
        if "human_deaths" not in setting.flows or not setting.costs.dog_vaccination:
            raise InputError("A best schedule needs `dog_vaccination` under [costs], and a flow of `human_deaths`.")
        campaign_states(setting.model, setting.flows)
        first = int(setting.year_of(time_of(self.by, setting.clock, setting.start, "by")))
        if first >= setting.years:
            raise InputError(f"`by` is {self.by}, after the plan's last year. Raise `years`.")
        return first


class Schedule(NamedTuple):
    scenario: Scenario
    accounts: Accounts
    content: dict[str, object]
    """The `schedule` of the plan's result."""
    converged: bool


def trial_scenarios(goal: Goal, setting: Setting) -> dict[str, Scenario]:
    """The highest coverage in every year: by itself under the key "", and with each obstacle to a target removed."""
    model = setting.model
    highest = setting.yearly_campaigns(_SEARCHED, np.full(setting.years, goal.max_coverage))
    of_imports = parameters_read(model, [link.name for link in model.links if link.imported])
    of_others = parameters_read(model, [link.name for link in model.links if not link.imported])
    remedies: dict[str, dict[str, float]] = {}
    if only_of_imports := sorted(of_imports - of_others):
        remedies["imports"] = dict.fromkeys(only_of_imports, 0.0)
    if _ACCESS in model.parameters:
        remedies["prophylaxis"] = {_ACCESS: _FULL_ACCESS}
    if len(remedies) == 2:
        remedies["both"] = remedies["imports"] | remedies["prophylaxis"]
    trials = {"": highest}
    for obstacle, values in remedies.items() if goal.by is not None else ():
        trials[obstacle] = Scenario(
            f"{_SEARCHED} {obstacle}", (*highest.measures, Measure(Change(setting.start, values)))
        )
    return trials


def find_schedule(goal: Goal, runs: Runs, baseline: Accounts, seed: int) -> Schedule:
    """The best schedule; or for a target that is out of reach, the highest coverage and what stands in its way."""
    setting = runs.setting
    search = _Search(goal, runs, baseline, goal.first_year(setting), seed)
    highest = np.full(setting.years, goal.max_coverage)
    at_highest = search.measured(highest)
    highest_will_do = search.excess(at_highest).max() <= 0
    coverage, converged = highest, True
    if goal.budget is not None:
        if not highest_will_do:
            coverage, converged = search.best(at_highest)
    elif search.excess(baseline).max() <= 0:
        coverage = np.zeros(setting.years)
    elif highest_will_do:
        coverage, converged = search.best(at_highest)

    scenario = setting.yearly_campaigns(_SEARCHED, coverage)
    accounts = runs.under(scenario, seed)
    met, obstacles = search.is_met(accounts), None
    if not met and not highest_will_do:
        obstacles = {}
        for obstacle, trial in trial_scenarios(goal, setting).items():
            if obstacle:
                without = runs.under(trial, seed)
                obstacles[obstacle] = {"chance_met": search.chance_met(without), "met": search.is_met(without)}
    judged_from = _judged_from(goal, setting)
    name = _name(goal, judged_from, search.chance_met(accounts), met, setting)
    content = {
        **asdict(goal),
        "judged_from": judged_from,
        "coverage": coverage,
        "chance_met": None if goal.by is None else search.chance_met(accounts),
        "highest_mean_deaths": search.deaths(accounts).mean(axis=0).max(),
        "met": met,
        "obstacles": obstacles,
        "usual": USUAL_COVERAGE,
        "scenario": name,
    }
    return Schedule(replace(scenario, name=name), accounts, content, converged)


def _judged_from(goal: Goal, setting: Setting) -> str:
    """The date from which a target holds. Deaths are counted by the plan's years, so it may come before `by`."""
    first = float(setting.year_edges[goal.first_year(setting)])
    is_exact = time_of(goal.by, setting.clock, setting.start, "by") - first < setting.tolerance
    return str(goal.by) if goal.by is not None and is_exact else setting.label(first)


def _name(goal: Goal, judged_from: str, chance_met: float, met: bool, setting: Setting) -> str:
    """With process noise no schedule is known to be the best, so it is called by what it achieves."""
    if not setting.process_noise:
        return BEST if met else f"Highest coverage, {goal.max_coverage:.0%}"
    if goal.budget:
        return f"Fewest deaths for {number(goal.budget)}"
    if goal.probability is None and goal.deaths >= 1:  # A mean under one death is a target of none.
        return f"Aiming at under {goal.deaths:g} deaths a year from {judged_from}"
    return f"No deaths from {judged_from}: {chance(chance_met)} chance"


def _log_ratio(ratio: np.ndarray) -> np.ndarray:
    """Nearly the logarithm. It is exactly 0 at 1, and finite at 0."""
    return np.log((ratio + _FLOOR) / (1 + _FLOOR))


@dataclass(frozen=True, eq=False)
class _Search:
    goal: Goal
    runs: Runs
    baseline: Accounts
    first_year: int
    seed: int

    @property
    def precision(self) -> _Precision:
        return _NOISY if self.runs.setting.process_noise and self.goal.budget is None else _SMOOTH

    def measured(self, coverage: np.ndarray) -> Accounts:
        """A budget is a cap on the very runs that are reported. A target is searched for on others."""
        seed = self.seed if self.goal.budget is not None else self.seed + 1
        return self.runs.under(self.runs.setting.yearly_campaigns(_SEARCHED, coverage), seed)

    def deaths(self, accounts: Accounts) -> np.ndarray:
        """By run, in each year in which the target holds."""
        return accounts.yearly["human_deaths"][:, self.first_year :]

    def chance_met(self, accounts: Accounts) -> float:
        """The share of runs with no death from the target's year on; or of smooth ones that stay under the target."""
        most = 0.0 if self.runs.setting.process_noise else self.goal.deaths
        return float(np.mean(self.deaths(accounts).max(axis=1) <= most))

    def is_met(self, accounts: Accounts) -> bool:
        return bool(self.excess(accounts, standard_errors=0).max() <= 0)

    def excess(self, accounts: Accounts, standard_errors: float | None = None) -> np.ndarray:
        """The true one: of the dearest run's spending, of the risk of any death, or of each year's mean deaths."""
        goal, error = self.goal, self.runs.simulation_error
        in_hand = self.precision.standard_errors if standard_errors is None else standard_errors
        if goal.budget is not None:
            added = accounts.costs["vaccine"] - self.baseline.costs["vaccine"]
            return _log_ratio(np.maximum(added.max(keepdims=True), 0) / goal.budget)
        deaths = self.deaths(accounts)
        if goal.probability is not None:
            # A Poisson count is 0 with the probability exp(-mean), so on this scale the target is a mean too.
            none = deaths.sum(axis=1) == 0
            probability = max(none.mean() - in_hand * error(none), 1 / (len(none) + 1) ** 2)
            return _log_ratio(np.log([probability]) / np.log(goal.probability))
        errors = np.array([error(in_year) for in_year in deaths.T])
        return _log_ratio(np.maximum(deaths.mean(axis=0) + in_hand * errors, 0) / goal.deaths)

    def best(self, at_highest: Accounts) -> tuple[np.ndarray, bool]:
        """The best coverages that the full runs accept, and whether the search had converged."""
        goal, (band, rounds, _) = self.goal, self.precision
        model = _SmoothProblem(goal, self.runs.setting, self.first_year, self._surrogate(at_highest))
        coverage = np.full(self.runs.setting.years, goal.max_coverage)
        excess = self.excess(at_highest)
        # The fallback is the highest coverage, which is known to meet a target; or none, which is within any budget.
        accepted, closest = (coverage, excess.max()) if goal.budget is None else (0 * coverage, -np.inf)
        margin = band / 2
        for round_number in range(rounds):
            shift = excess - model.excess(coverage)[0]
            coverage, converged = model.solved(coverage, shift + margin, tolerance=band**2 / 100)
            excess = self.excess(self.measured(coverage))
            if closest < excess.max() <= 0:
                accepted, closest = coverage, excess.max()
                if closest > -band:
                    return accepted, converged
            elif excess.max() > 0 and round_number >= rounds // 2:
                margin += excess.max()  # Rounds are running out, so aim to be safe and not close.
        return accepted, False

    def _surrogate(self, at_highest: Accounts) -> Surrogate:
        """A few draws stand for all. They lie closer among those with the most rabies left, which have the deaths."""
        ensemble = self.runs.ensemble
        count = max(1, _DRAWS // len(ensemble.processes))
        if len(ensemble) <= count:
            chosen, weights = np.arange(len(ensemble)), np.full(len(ensemble), 1 / len(ensemble))
        else:
            rabid_dogs = at_highest.yearly["rabid_dogs"][:, self.first_year :].reshape(len(ensemble), -1).sum(axis=1)
            edges = 1 - np.linspace(1, 0, count + 1) ** 2  # quantiles that crowd towards 1
            middles = (edges[1:] + edges[:-1]) / 2
            chosen, weights = np.argsort(rabid_dogs)[(middles * len(ensemble)).astype(int)], np.diff(edges)
        draws, start = jax.tree.map(lambda values: values[chosen], (ensemble.draws, at_highest.at_start))
        return Surrogate.of(self.runs, "human_deaths", draws, start, weights)


_WithSlopes = tuple[np.ndarray, np.ndarray]
"""A value, and its derivatives in each year's coverage."""


class _SmoothProblem:
    """The goal in the mean equations."""

    def __init__(self, goal: Goal, setting: Setting, first_year: int, surrogate: Surrogate) -> None:
        self._goal, self._first_year, self._surrogate = goal, first_year, surrogate
        self._worth = setting.discounted(setting.year_edges[:-1])
        self._prices = setting.costs.per_dose * self._worth
        self._last: dict[bytes, _WithSlopes] = {}
        self._highest_spending = self._spending(np.full(setting.years, goal.max_coverage))[0]

    def _totals(self, coverage: np.ndarray) -> _WithSlopes:
        """SLSQP asks for the aim, the constraint and their slopes one by one, at the same point."""
        if (key := coverage.tobytes()) not in self._last:
            self._last = {key: self._surrogate.totals(coverage)}
        return self._last[key]

    def _deaths(self, coverage: np.ndarray) -> _WithSlopes:
        (deaths, _), (slopes, _) = self._totals(coverage)
        return np.maximum(deaths, 0), slopes

    def _spending(self, coverage: np.ndarray) -> _WithSlopes:
        (_, doses), (_, slopes) = self._totals(coverage)
        return self._prices @ doses, self._prices @ slopes

    def aim(self, coverage: np.ndarray) -> _WithSlopes:
        """What is minimised, on a scale near 1: the logarithm of the discounted deaths, or the spending."""
        if self._goal.budget is None:
            spending, slopes = self._spending(coverage)
            return spending / self._highest_spending, slopes / self._highest_spending
        deaths, slopes = self._deaths(coverage)
        total = self._worth @ deaths + np.finfo(float).tiny
        return np.log(total), self._worth @ slopes / total

    def excess(self, coverage: np.ndarray) -> _WithSlopes:
        """The smooth counterpart of the true excess."""
        goal = self._goal
        if goal.budget is not None:
            spending, slopes = self._spending(coverage)
            amounts, slopes, allowed = np.atleast_1d(spending), np.atleast_2d(slopes), goal.budget
        else:
            amounts, slopes = (part[self._first_year :] for part in self._deaths(coverage))
            allowed = goal.deaths
            if goal.probability is not None:
                amounts, slopes = amounts.sum(keepdims=True), slopes.sum(axis=0, keepdims=True)
                allowed = -np.log(goal.probability)
        return _log_ratio(amounts / allowed), slopes / (amounts + _FLOOR * allowed)[:, None]

    def solved(self, start: np.ndarray, shift: np.ndarray, tolerance: float) -> tuple[np.ndarray, bool]:
        """The best coverages whose excess, raised by `shift`, is not above 0; and whether SLSQP converged."""
        room: dict[str, str | Callable[[np.ndarray], np.ndarray]] = {
            "type": "ineq",
            "fun": lambda coverage: -self.excess(coverage)[0] - shift,
            "jac": lambda coverage: -self.excess(coverage)[1],
        }
        result = scipy.optimize.minimize(
            self.aim,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, self._goal.max_coverage)] * len(start),
            constraints=room,
            options={"maxiter": _MOST_ITERATIONS, "ftol": tolerance},
        )
        coverage = np.minimum(np.nan_to_num(result.x, nan=self._goal.max_coverage), self._goal.max_coverage)
        return np.where(coverage < _LEAST_HELD, 0.0, coverage), bool(result.success)
