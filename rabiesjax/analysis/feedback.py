"""What a small outbreak depends on, read off the trace of the model's equations at a state without disease.

People who are bitten pass nothing back to the dogs. So the threshold needs no equilibrium of theirs, and it does not
matter to it whether they grow in number, or whether their rates vary in time.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np

from rabiesjax.model.equations import Equations
from rabiesjax.model.model import Model
from rabiesjax.model.values import Shapes, Values, shapes_of
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.jaxprs import closure, dependencies_given_zeros

TIME = "the time"
"""Stands for `t` among the names of states and parameters."""


class Feedback(NamedTuple):
    """Which states, parameters and `TIME` each state's rate of change reads, near a state without disease."""

    reads: tuple[tuple[str, frozenset[str]], ...]
    carriers: tuple[str, ...]
    """The infected states that cause new infections, now or later."""

    def behind(self, states: Iterable[str], moves: Iterable[tuple[str, str | None]] = ()) -> set[str]:
        """These states and all that they depend on. `moves` are the source and the target of each pulse."""
        reads, moves = dict(self.reads), list(moves)

        def inputs_of(name: str) -> set[str]:
            return {*reads.get(name, ()), *(source for source, target in moves if target == name)}

        return closure(states, inputs_of)


def feedback_of(model: Model) -> Feedback:
    return _feedback(model.equations, shapes_of(model.initial), shapes_of(model.parameters))


@functools.lru_cache(maxsize=64)
def _feedback(equations: Equations, states: Shapes, parameters: Shapes) -> Feedback:
    infected = equations.infected
    healthy = [name for name, _ in states if name not in infected]
    knows_infections = equations.new_infections is not None or equations.has_flows
    shape = dict(states + parameters)

    def linearised(t: Scalar, y: list[Array], p: list[Array], none: list[Array], few: list[Array]) -> list[Array]:
        """The rates of the uninfected, then what a `few` infected add to the rates and new infections of theirs."""
        values = Values(zip(dict(parameters), p, strict=True), "parameter")

        def rates(ill: list[Array]) -> tuple[list[Array], list[Array]]:
            given = dict(zip([*healthy, *infected], [*y, *ill], strict=True))
            state = Values({name: given[name] for name, _ in states}, "state")
            change = equations.derivatives(t, state, values, imports=False)
            new = equations.infections(t, state, values) if knows_infections else change
            return [part[name] for part in (change, new) for name in infected], [change[name] for name in healthy]

        _, added, of_healthy = jax.jvp(rates, (none,), (few,), has_aux=True)
        return [*of_healthy, *added]

    groups = (healthy, list(dict(parameters)), infected, infected)
    traced = jax.make_jaxpr(linearised)(np.float64(0), *([np.ones(shape[name]) for name in group] for group in groups))
    inputs = [TIME, *(name for group in groups for name in group)]
    first_zero = 1 + len(healthy) + len(parameters)
    used = dependencies_given_zeros(traced, range(first_zero, first_zero + len(infected)))
    names_read = [frozenset(inputs[i] for i in positions) for positions in used]

    reads = dict(zip([*healthy, *infected], names_read, strict=False))
    spreading = frozenset().union(*names_read[len(states) :]) & set(infected)
    carriers = closure(spreading, lambda name: reads[name] & set(infected))
    return Feedback(tuple(reads.items()), tuple(name for name in infected if name in carriers))
