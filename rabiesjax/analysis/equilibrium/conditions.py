"""Conditions that papers prove by hand, tried on sampled states. The answer is a counterexample or "none found"."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rabiesjax.analysis.arguments import moment
from rabiesjax.analysis.equilibrium.disease_free import disease_free_vector
from rabiesjax.analysis.equilibrium.stability import spectrum
from rabiesjax.analysis.hosts import connected_parts, joined_by_flows
from rabiesjax.analysis.rates import conserved_totals, rate_and_jacobian_at, rates_and_jacobians, trial_states
from rabiesjax.analysis.reproduction import next_generation
from rabiesjax.analysis.state_vector import (
    infected_mask,
    infected_positions,
    labels,
    named_state,
    state_vector,
    uninfected,
    unpack,
)
from rabiesjax.base.errors import InputError, RabiesError
from rabiesjax.base.wording import listed, number
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Scalar

_ROUNDING = 1e-12
_RESTARTS = 48


@dataclass(frozen=True, eq=False)
class Condition:
    """A condition that a paper would prove, and what came of trying it on sampled states.

    Attributes:
        statement: The condition in words.
        verdict: "counterexample", "none found", which proves nothing, or "not tested".
        samples: How many states were tried.
        detail: How it fails, or why it was not tested.
        counterexample: A state at which it fails.
    """

    statement: str
    verdict: str
    samples: int
    detail: str = ""
    counterexample: Values | None = None


class _Trials:
    """The model, its hosts and a source of random states."""

    def __init__(self, model: Model, time: Scalar, samples: int, seed: int) -> None:
        self.model, self.time, self.samples = model, time, samples
        self.random = np.random.default_rng(seed)
        self.names = np.array(labels(model.initial))
        self.infected = infected_mask(model)
        self.initial = state_vector(model, model.initial)
        self.free = disease_free_vector(model, time)
        self.hosts = connected_parts(joined_by_flows(model) if model.links else self.feeds())

    def feeds(self) -> np.ndarray:
        """Without flows, states share a host if one raises the other's rate, other than by infecting."""
        _, jacobians = rates_and_jacobians(self.model, self.time, trial_states(self.model, self.free))
        joined = np.sum(jacobians > 0, axis=0) > 0
        with contextlib.suppress(RabiesError):
            where = infected_positions(self.model)
            joined[np.ix_(where, where)] = next_generation(self.model, self.time).V != 0
        return joined

    def totals(self, x: np.ndarray) -> np.ndarray:
        return np.array([x[host].sum() for host in self.hosts])

    def region(self, totals: np.ndarray) -> str:
        pairs = zip(self.hosts, totals, strict=True)
        return listed(f"{' + '.join(self.names[host])} <= {number(total, 6)}" for host, total in pairs)

    def draw(self, totals: np.ndarray, full: np.ndarray | bool = False, among: np.ndarray | bool = True) -> np.ndarray:
        """States whose hosts have at most those totals (exactly, where `full`), shared evenly or very unevenly."""
        size = (self.samples, len(self.names))
        spread = self.random.uniform(0, 8, (self.samples, 1))
        points = among * self.random.exponential(size=size) * 10 ** (-spread * self.random.uniform(size=size))
        share = self.random.uniform(size=(self.samples, len(totals))) ** 2
        share = np.where(full, 1.0, np.where(self.random.uniform(size=share.shape) < 0.5, share**2, 1 - share**2))
        for i, host in enumerate(self.hosts):
            points[:, host] *= (totals[i] * share[:, i] / np.maximum(points[:, host].sum(axis=1), 1e-300))[:, None]
        return points

    def rates(self, points: np.ndarray, imports: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and how much of each may be rounding."""
        rate, jacobian = rates_and_jacobians(self.model, self.time, points, imports)
        return rate, _ROUNDING * np.einsum("kij,kj->ki", np.where(np.isfinite(jacobian), abs(jacobian), 0), points)

    def refuted(self, statement: str, samples: int, detail: str, x: np.ndarray) -> Condition:
        state = named_state(self.model, x)
        return Condition(statement, "counterexample", samples, detail, state)

    def judge(
        self, statement: str, points: np.ndarray, excess: np.ndarray, noise: np.ndarray, says: Callable[[int, str], str]
    ) -> Condition:
        """`excess`, with a row for each point, should not be positive. `says(column, amount)` words a failure."""
        tested = int(np.isfinite(excess).all(axis=1).sum())
        failed = np.where(np.isfinite(excess) & (excess > noise), excess, 0.0)
        if failed.any():
            row, column = np.unravel_index(failed.argmax(), failed.shape)
            return self.refuted(statement, tested, says(int(column), number(excess[row, column])), points[row])
        if not tested:
            return Condition(statement, "not tested", 0, "The rates are not finite at the sampled states.")
        return Condition(statement, "none found", tested)


def _positivity(trials: _Trials, bounds: np.ndarray) -> Condition:
    points = trials.draw(2 * np.where(bounds > 0, bounds, bounds.max() or 1.0))
    rows = np.arange(len(points))
    points[rows, rows % points.shape[1]] = 0
    rate, noise = trials.rates(points)
    return trials.judge(
        "No state falls while it is zero.",
        points,
        np.where(points == 0, -rate, 0.0),
        noise,
        lambda i, amount: f"{trials.names[i]} is zero and falls by {amount} per {trials.model.time_unit}.",
    )


def _bounded(trials: _Trials, bounds: np.ndarray) -> Condition:
    full = np.arange(trials.samples)[:, None] % len(bounds) == np.arange(len(bounds))
    points = trials.draw(bounds, full)
    rate, noise = (np.stack([a[:, host].sum(axis=1) for host in trials.hosts], 1) for a in trials.rates(points))
    return trials.judge(
        f"No population grows out of the region {trials.region(bounds)}.",
        points,
        np.where(full, rate, 0.0),
        noise,
        lambda i, amount: (
            f"{' + '.join(trials.names[trials.hosts[i]])} is at its bound and grows by {amount} per "
            f"{trials.model.time_unit}. A larger bound may still hold."
        ),
    )


def _attracts(trials: _Trials, statement: str, jacobian: np.ndarray) -> Condition:
    model, free, healthy = trials.model, trials.free, ~trials.infected
    if healthy.any() and spectrum(jacobian[np.ix_(healthy, healthy)])[0].real > 0:
        return trials.refuted(statement, 1, "The disease-free state is unstable even without infection.", free)
    kept = conserved_totals(model, trials.time, free, imports=False)
    closed = [np.sum(kept[:, host].sum(axis=1) ** 2) > len(host) * (1 - 1e-9) for host in trials.hosts]
    tested = 0
    for start in trials.draw(trials.totals(free), np.array(closed), healthy)[:_RESTARTS]:
        restarted = model.with_values(unpack(start[healthy], model.initial, uninfected(model)))
        end = disease_free_vector(restarted, trials.time)
        if np.isfinite(end).all():
            tested += 1
            if (gap := abs(end - free) - 1e-6 * free - 1e-10 * free.max()).max() > 0:
                i = gap.argmax()
                detail = f"From here {trials.names[i]} settles at {number(end[i], 6)}, not {number(free[i], 6)}."
                return trials.refuted(statement, tested, detail, start)
    if tested < min(_RESTARTS, trials.samples):
        return Condition(statement, "not tested", tested, "From some states, no state of rest was reached.")
    return Condition(statement, "none found", tested)


def _castillo_chavez(trials: _Trials) -> dict[str, Condition]:
    statements = {
        "disease_free_attracts": "Without infection, every state settles at the disease-free one.",
        "metzler": "The Jacobian A of the infected Z at the disease-free state is not negative off its diagonal.",
        "linear_bound": "The infected never grow faster than A Z",
    }
    infected, free = trials.infected, trials.free
    rate, jacobian = rate_and_jacobian_at(trials.model, trials.time, free, imports=False)
    if not (infected.any() and np.isfinite(free).all() and np.isfinite(jacobian).all()) or rate[infected].any():
        reason = "It needs infected states, and a disease-free state at which the rates have derivatives."
        return {key: Condition(f"{text.rstrip('.')}.", "not tested", 0, reason) for key, text in statements.items()}
    block, names = jacobian[np.ix_(infected, infected)], trials.names[infected]
    points = trials.draw(trials.totals(free))
    rate, noise = trials.rates(points, imports=False)
    return {
        "disease_free_attracts": _attracts(trials, statements["disease_free_attracts"], jacobian),
        "metzler": trials.judge(
            statements["metzler"],
            free[None],
            (np.diag(block.diagonal()) - block).reshape(1, -1),
            _ROUNDING * np.repeat(abs(block).max(axis=1), len(block)),
            lambda i, amount: f"The entry ({names[i // len(block)]}, {names[i % len(block)]}) is -{amount}.",
        ),
        "linear_bound": trials.judge(
            f"{statements['linear_bound']} where {trials.region(trials.totals(free))}.",
            points,
            rate[:, infected] - points[:, infected] @ block.T,
            noise[:, infected] + _ROUNDING * points[:, infected] @ abs(block).T,
            lambda i, amount: f"The rate of {names[i]} exceeds A Z by {amount} per {trials.model.time_unit}.",
        ),
    }


def check_conditions(
    model: Model, samples: int = 4800, seed: int = 0, time: Scalar | None = None
) -> Mapping[str, Condition]:
    """Look for states that break positivity, the population bounds or the conditions for global stability.

    The last are those of Castillo-Chavez, Feng and Huang (2002). They are sufficient for the disease-free state to be
    globally stable when the reproduction number is below 1, so a counterexample does not show that it is not.

    Args:
        model: One model, not a batch.
        samples: How many random states to try for each condition.
        seed: The seed of those states.
        time: The model time at which parameters that vary are frozen. The default is 0, with a warning if any do.

    Returns:
        The verdicts under "positivity" and "population_bounds", and for global stability under "disease_free_attracts",
            "metzler" and "linear_bound".
    """
    time = moment(model, time, "check_conditions")
    least = len(labels(model.initial))
    if not isinstance(samples, int | np.integer) or samples < least:
        raise InputError(f"`samples` must be a whole number, at least the number of states ({least}), not {samples!r}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")
    trials = _Trials(model, time, samples, seed)
    bounds = np.fmax(trials.totals(trials.initial), trials.totals(trials.free))
    with np.errstate(invalid="ignore", over="ignore"):
        conditions = {"positivity": _positivity(trials, bounds), "population_bounds": _bounded(trials, bounds)}
        return conditions | _castillo_chavez(trials)
