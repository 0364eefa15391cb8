"""The search for a counterexample: differential evolution (Storn and Price 1997) on how nearly a theorem fails."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import differential_evolution

POPULATION = 256
_GENERATIONS = 40
TRIES = POPULATION * _GENERATIONS
_CLEAR_EXCESS = 1e-6  # Far beyond rounding, since every excess is a ratio of order 1.
_WORST = 1e6  # The score of a sample that could not be judged.

Columns: TypeAlias = Mapping[str, np.ndarray]
"""For each name, a number for each sample."""


class Samples(NamedTuple):
    """Values of the parameters and states, and by how much each sample breaks a theorem."""

    values: Columns
    excess: np.ndarray
    """Positive where the theorem fails, and NaN where the sample could not be judged."""


Trial: TypeAlias = Callable[[Columns], Samples]
"""From each name's position in its range, a number from 0 to 1, to the samples there."""


@dataclass(frozen=True)
class Finding:
    """What a search found."""

    counterexample: dict[str, float] | None
    tried: int
    judged: int

    @property
    def verdict(self) -> str:
        """A search that could judge few of its samples has shown nothing."""
        if self.counterexample is not None:
            return "found"
        return "none" if 2 * self.judged > self.tried else "not tested"


def find_counterexample(trial: Trial, names: Sequence[str]) -> Finding:
    """Start from samples all over the ranges, and breed those that come nearest to failing, until one does fail."""
    generations: list[Samples] = []

    def score(positions: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            samples = trial(dict(zip(names, positions, strict=True)))
        generations.append(samples)
        return np.nan_to_num(-samples.excess, nan=_WORST)

    random = np.random.default_rng(0)
    best = differential_evolution(
        score,
        [(0, 1)] * len(names),
        strategy="rand1bin",  # Breeding from the best alone would soon leave most of the ranges unvisited.
        init=random.uniform(size=(POPULATION, len(names))),
        maxiter=_GENERATIONS - 1,
        callback=lambda intermediate_result: -intermediate_result.fun > _CLEAR_EXCESS,
        atol=-1,  # Equal scores are no reason to stop: most theorems give no hint until they fail.
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=random,
    )
    excess = np.concatenate([samples.excess for samples in generations])
    counterexample = None
    if -best.fun > _CLEAR_EXCESS:
        generation, member = divmod(int(np.nanargmax(excess)), POPULATION)
        counterexample = {name: float(column[member]) for name, column in generations[generation].values.items()}
    return Finding(counterexample, tried=len(excess), judged=int(np.isfinite(excess).sum()))
