"""For each level of spending, the yearly coverages that leave the fewest deaths. Chance runs then choose a level."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rabiesjax.dynamics.stochastic.particles import Column
from rabiesjax.engines.process import Process
from rabiesjax.planning.chance.means import Horizon, MeanEquations, descended, mean_deaths, mean_equations
from rabiesjax.planning.chance.running import Runner
from rabiesjax.runtime.arrays import Array, ByName, Matrix, Vector
from rabiesjax.runtime.compiler import compiled

LEVELS = np.linspace(0, 1, 6)
"""Shares of what the highest coverage in every year would cost."""
_DRAWS = 8


def _slopes(
    coverages: Matrix,
    few: tuple[ByName, list[Column], list[Column]],
    process: Process,
    given: Horizon,
    means: MeanEquations,
) -> Matrix:
    def log_deaths(coverage: Vector) -> Array:
        return jnp.log(jax.vmap(lambda own: mean_deaths(coverage, own, process, given, means))(few).mean() + 1e-12)

    return jax.vmap(jax.grad(log_deaths))(coverages)


_compiled_slopes = compiled(_slopes, static_argnums=4)


def best_shapes(runner: Runner, worth: np.ndarray, most: float) -> Float[np.ndarray, "levels years"]:
    """From even coverage, for a few of the draws. `worth` weighs each year's deaths."""
    setting, outset = runner.setting, runner.outset
    means, entries = mean_equations(runner, "human_deaths")
    chosen = np.linspace(0, len(outset.swarm.counts[0]), 2 * _DRAWS + 1)[1::2].astype(int)
    few = (
        {name: column[chosen] for name, column in outset.draws.items()},
        [outset.swarm.counts[entry][chosen].mean(axis=1) for entry in entries],
        [column[chosen, 0] for column in outset.swarm.departures],
    )
    given, prices = Horizon(runner.times, setting.year_edges, worth), setting.discounted(setting.year_edges[:-1])
    coverages = descended(
        lambda coverages: np.asarray(_compiled_slopes(coverages, few, outset.processes[0], given, means)),
        np.outer(LEVELS[1:-1], np.full(setting.years, most)),
        prices,
        totals=LEVELS[1:-1] * most * prices.sum(),
        most=most,
    )
    return np.vstack([np.zeros(setting.years), coverages, np.full(setting.years, most)])
