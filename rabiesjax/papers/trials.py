"""The kinds of theorem that the papers state, each tried over wide ranges of a model's parameters. None is proved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.papers import batches
from rabiesjax.papers.figures import runs
from rabiesjax.papers.search import POPULATION, TRIES, Columns, Finding, Samples, Trial, find_counterexample

Region: TypeAlias = Mapping[tuple[str, ...], np.ndarray]
"""For each host: its states, and the most that they may add up to."""
Range: TypeAlias = tuple[float, float]

SPREAD = 100
BELOW_ONE = (0.01, 0.99)
ABOVE_ONE = (1.01, 100.0)
ANY_FORCE = (1e-3, 1e3)
"""The force of infection at an endemic state, as a multiple of the natural death rate."""
FAINT_FORCE = (1e-5, 1e-4)
"""So faint that the endemic state is next to the threshold."""

_NUMBER = "reproduction number"  # A coordinate of the search, beside the parameters and states.
_HOST_SHARES = (1e-3, 1.0)
_UNEVEN = 4  # A power of the states' positions, so that some states are almost empty.
_RUNS = 50
_RUN_SPREAD = 3  # Runs must last through the slowest rate in steps of the fastest, so their ranges are narrower.
_RUN_NUMBERS = (0.1, 0.9)
_RUN_LENGTH = 25  # in times that the slowest decay takes to fall by e
_ARRIVED = 1e-6  # as a share of the host's bound

CHECKED_NOT_PROVED = Notice(
    "paper_theorems_sampled",
    f"A search for a counterexample makes up to {TRIES:,} tries. Each parameter may be up to {SPREAD} times larger or "
    "smaller than the paper's, and a fraction anything from 0 to 1. That it finds none is a check, not a proof.",
)


def birth_death_region(model: Model, p: Values) -> Region:
    """No host outnumbers birth/mu. A host's states and parameters share a suffix, such as `_d`, or have none."""
    suffixes = [name.removeprefix("birth") for name in p if name.startswith("birth")]
    return {
        tuple(state for state in model.states if state.endswith(suffix)): p[f"birth{suffix}"] / p[f"mu{suffix}"]
        for suffix in suffixes
    }


def _in_logs(ends: Range, position: np.ndarray) -> np.ndarray:
    low, high = ends
    return low * (high / low) ** position


@dataclass(frozen=True)
class Trials:
    """A paper's model, with what its theorems assume. Each public method seeks a counterexample to one kind."""

    model: Model
    transmission: batches.Transmission
    death_rate: str
    """The natural death rate of dogs, against which a force of infection is measured."""
    number: Callable[[Values], np.ndarray] | None = None
    """The paper's formula for the reproduction number, if that is not the model's own."""
    region: Callable[[Model, Values], Region] = birth_death_region
    assumed: Callable[[Values], Columns] | None = None
    """Values that the paper ties to the others."""
    spread: float = SPREAD

    def negative_state(self) -> Finding:
        """A state that is zero and falls."""

        def trial(positions: Columns) -> Samples:
            values = self._parameters(positions)
            anywhere = self.spread * self._inside(values, positions)
            candidates = []
            for emptied in np.eye(len(self.model.states), dtype=bool):
                states = np.where(emptied, 0.0, anywhere)
                candidates.append((states, -self._growth(values, states, emptied)))
            return self._worst(values, candidates)

        return self._search(trial)

    def leaving_region(self) -> Finding:
        """A state in which one host is at its bound and still grows."""

        def trial(positions: Columns) -> Samples:
            values = self._parameters(positions)
            inside = self._inside(values, positions)
            candidates = []
            for host, bound in self._region(values).items():
                members = np.isin(self.model.states, host)
                filling = bound / inside[:, members].sum(axis=1)
                states = np.where(members, inside * filling[:, None], inside)
                candidates.append((states, self._growth(values, states, members)))
            return self._worst(values, candidates)

        return self._search(trial)

    def unstable_below_one(self) -> Finding:
        """A reproduction number below 1, and an unstable disease-free state."""
        return self._disease_free_search(BELOW_ONE, sign=1)

    def stable_above_one(self) -> Finding:
        """A reproduction number above 1, and a stable disease-free state."""
        return self._disease_free_search(ABOVE_ONE, sign=-1)

    def unstable_endemic(self) -> Finding:
        """An endemic state that is unstable."""

        def trial(positions: Columns) -> Samples:
            values, states = self._endemic(positions, ANY_FORCE)
            return self._samples(values, states, batches.instability(self.model, values, states))

        return self._search(trial)

    def endemic_below_one(self, force: Range = ANY_FORCE) -> Finding:
        """An endemic state with a reproduction number below 1. With one, the disease-free state cannot attract all."""

        def trial(positions: Columns) -> Samples:
            values, states = self._endemic(positions, force)
            return self._samples(values, states, 1 - self._numbers(values))

        return self._search(trial)

    def runs_staying_away(self, numbers: Range = _RUN_NUMBERS) -> np.ndarray:
        """For runs from random states of the region: whether each ends away from the disease-free state.

        Unlike a search among states of rest, this would see a cycle.
        """
        narrow, positions = replace(self, spread=_RUN_SPREAD), self._random_positions()
        values = narrow._with_numbers(positions, numbers)
        _, free = batches.numbers_and_disease_free(self.model, values)
        slowest = abs(batches.eigenvalues(self.model, values, free)[:_RUNS].real).min()
        starts = self._samples(values, self._inside(values, positions), np.zeros(POPULATION)).values
        variants = {str(i): {name: column[i] for name, column in starts.items()} for i in range(_RUNS)}
        trajectories = runs(self.model, np.array([_RUN_LENGTH / slowest]), variants)
        ends = np.array([[run[name][-1] for name in self.model.states] for run in trajectories.values()])
        gaps = abs(ends - free[:_RUNS]) / self._shares_of_bounds(values)[:_RUNS]
        return ~(gaps.max(axis=1) <= _ARRIVED)

    def models_at_threshold(self, count: int) -> list[Model]:
        """Random models from all over the ranges, each with a reproduction number of 1."""
        values = self._with_numbers(self._random_positions(), (1, 1))
        return [self.model.replace(**{name: column[i] for name, column in values.items()}) for i in range(count)]

    def _disease_free_search(self, numbers: Range, sign: int) -> Finding:
        def trial(positions: Columns) -> Samples:
            values = self._with_numbers(positions, numbers)
            _, states = batches.numbers_and_disease_free(self.model, values)
            return self._samples(values, states, sign * batches.instability(self.model, values, states))

        return self._search(trial)

    def _search(self, trial: Trial) -> Finding:
        return find_counterexample(trial, self._coordinates())

    def _coordinates(self) -> list[str]:
        return [*self.model.parameters, *self.model.states, _NUMBER]

    def _random_positions(self) -> Columns:
        random = np.random.default_rng(0)
        return {name: random.uniform(size=POPULATION) for name in self._coordinates()}

    def _parameters(self, positions: Columns) -> Columns:
        values = {}
        for name in self.model.parameters:
            if self.model.describe(name).limits == (0, 1):
                values[name] = positions[name]
            else:
                typical = self._typical(name)
                values[name] = _in_logs((typical / self.spread, typical * self.spread), positions[name])
        if self.assumed is not None:
            values.update(self.assumed(Values(values, "parameter")))
        return values

    def _typical(self, name: str) -> float:
        """The paper's value. In place of a zero, the median of its other values with that unit."""
        details = [self.model.describe(other) for other in self.model.parameters]
        own = self.model.describe(name)
        alike = [float(detail.value) for detail in details if detail.unit == own.unit and detail.value > 0]
        return float(own.value or np.median(alike))

    def _numbers(self, values: Columns) -> np.ndarray:
        if self.number is not None:
            return self.number(Values(values, "parameter"))
        return batches.numbers_and_disease_free(self.model, values)[0]

    def _with_numbers(self, positions: Columns, numbers: Range) -> Columns:
        """Parameters with a reproduction number in that range. It is the largest of the hosts' own numbers.

        Each of those is proportional to that host's transmission, and any host may have the largest.
        """
        values = self._parameters(positions)
        shares = {name: _in_logs(_HOST_SHARES, positions[name]) for name in self.transmission}
        per_share = _in_logs(numbers, positions[_NUMBER]) / np.max(list(shares.values()), axis=0)
        silent = {name: np.zeros(POPULATION) for name in self.transmission}
        scaled = {}
        for name, share in shares.items():
            alone = self._numbers({**values, **silent, name: values[name]})
            scaled[name] = values[name] * share * per_share / alone
        return {**values, **scaled}

    def _endemic(self, positions: Columns, force: Range) -> tuple[Columns, np.ndarray]:
        values = self._parameters(positions)
        forces = {name: values[self.death_rate] * _in_logs(force, positions[name]) for name in self.transmission}
        return batches.endemic_states(self.model, {**values, **forces}, self.transmission)

    def _region(self, values: Columns) -> Region:
        return self.region(self.model, Values(values, "parameter"))

    def _shares_of_bounds(self, values: Columns) -> np.ndarray:
        """For each state, an equal share of its host's bound."""
        shares = {state: bound / len(host) for host, bound in self._region(values).items() for state in host}
        return np.stack([shares[state] for state in self.model.states], axis=1)

    def _inside(self, values: Columns, positions: Columns) -> np.ndarray:
        filled = np.stack([positions[state] for state in self.model.states], axis=1) ** _UNEVEN
        return filled * self._shares_of_bounds(values)

    def _growth(self, values: Columns, states: np.ndarray, members: np.ndarray) -> np.ndarray:
        """How fast the total of some states grows, as a share of the flows in and out of them."""
        rates, jacobians = batches.rates_and_jacobians(self.model, values, states)
        turnover = abs(rates) + np.einsum("kij,kj->ki", abs(jacobians), states)
        return rates[:, members].sum(axis=1) / np.maximum(turnover[:, members].sum(axis=1), np.finfo(float).tiny)

    def _worst(self, values: Columns, candidates: Sequence[tuple[np.ndarray, np.ndarray]]) -> Samples:
        """Of several candidate states for each sample, each with its excess, the one with the largest."""
        states, excess = map(np.array, zip(*candidates, strict=True))
        chosen = excess.argmax(axis=0), np.arange(excess.shape[1])
        return self._samples(values, states[chosen], excess[chosen])

    def _samples(self, values: Columns, states: np.ndarray, excess: np.ndarray) -> Samples:
        return Samples({**values, **dict(zip(self.model.states, states.T, strict=True))}, excess)
