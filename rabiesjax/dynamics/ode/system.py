"""The form in which the integrator sees a model: flat lists of arrays, on intervals rescaled to [0, 1]."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.dynamics.pieces import Piece
from rabiesjax.model.flows import as_number
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.backend import is_traced
from rabiesjax.runtime.compiler import fold

Arrays: TypeAlias = list[Array]
Method: TypeAlias = Literal["auto", "explicit", "stiff"]
Holder = TypeVar("Holder")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solver:
    """How to solve the differential equations.

    Attributes:
        rtol: The relative error allowed in each step.
        atol: The absolute error allowed in each step. For infected states it shrinks as their total falls below 1,
            since a trace of infection can grow back.
        max_steps: The most steps in a run. They are spread over it, so one that is clearly too slow ends early.
        method: "explicit" is extrapolation of order 8, and "stiff" is Diffrax's implicit `Kvaerno5`. "auto" tries the
            first, and gives the runs that fail to the second.
    """

    rtol: Scalar = 1e-7
    atol: Scalar = 1e-12
    max_steps: Scalar = 20_000
    method: Method = field(default="auto", metadata={"static": True})

    def checked(self) -> "Solver":
        """The same solver, once its settings are known to be valid. Otherwise it raises `InputError`."""
        check_name(self.method, ("auto", "explicit", "stiff"), "solver method")
        for name in ("rtol", "atol", "max_steps"):
            value = getattr(self, name)
            number = as_number(value, f"The solver's {name}")
            if number.ndim or (not is_traced(number) and number <= 0):
                raise InputError(f"The solver's {name} must be a positive number, not {value!r}.")
        return self

    @property
    def attempts(self) -> tuple["Solver", ...]:
        """The solvers to try in turn, so that the stiff method is compiled only if it is needed."""
        if self.method != "auto":
            return (self,)
        return replace(self, method="explicit"), replace(self, method="stiff")


def with_solver(holder: Holder, solver: Solver) -> Holder:
    """A pytree with another solver in its field `solver`."""
    return eqx.tree_at(lambda tree: tree.solver, holder, solver)


Moment: TypeAlias = tuple[Scalar, Piece | None]
"""How far a run is through its interval, from 0 to 1, or through a piece of it."""
StateFunction: TypeAlias = Callable[[Moment, Arrays, Arrays, Arrays], Arrays]
"""`f(moment, y, c, x)`, with a result for each entry of `y`."""


class Cuts(NamedTuple):
    """How a system's intervals are cut into pieces, where its equations switch."""

    following: Callable[[Piece, Arrays, Arrays], Piece]
    """`following(piece, c, x)`: the next piece."""
    enter: StateFunction
    """The state with which a piece starts."""


@dataclass(frozen=True, eq=False)
class System:
    """An ODE with jumps. `c` holds constants and `x` what belongs to the current interval."""

    field: StateFunction
    """The derivative in the rescaled time."""
    jump: Callable[[Arrays, Arrays], Arrays]
    """`jump(y, x)`: the state with which the next interval starts."""
    parents: tuple[int, ...]
    """For each entry of `y`, the model state that it is, or is a sensitivity of."""
    infected: tuple[int, ...]
    one_kernel: bool
    """Whether the solver's whole loop can be compiled as one kernel."""
    cuts: Cuts | None = None

    def rewritten(
        self,
        rewrite: Callable[[StateFunction], StateFunction],
        original: Callable[[Arrays, Arrays], tuple[Arrays, Arrays]] = lambda c, x: (c, x),
    ) -> "System":
        """This system in other variables. `original` picks its `c` and `x` out of the new ones."""
        if self.cuts is None:
            return replace(self, field=rewrite(self.field))
        following, enter = self.cuts
        cuts = Cuts(lambda piece, c, x: following(piece, *original(c, x)), rewrite(enter))
        return replace(self, field=rewrite(self.field), cuts=cuts)

    def error(self, solver: Solver, y0: Arrays, y1: Arrays, estimate: Arrays) -> Scalar:
        """The largest error, as a multiple of its tolerance.

        A trace of infection can grow back, so infected states are held to the relative tolerance however small they
        all become. Sensitivities are held too, or a run that starts at an equilibrium would step over them.
        """
        sizes = [jnp.maximum(jnp.abs(before), jnp.abs(after)) for before, after in zip(y0, y1, strict=True)]
        total_infected = sum(fold(jnp.add, sizes[i]) for i in self.infected)
        if (
            self.cuts is not None and self.infected
        ):  # No step is short enough to leave zero with a small relative error.
            none_yet = sum(fold(jnp.add, jnp.abs(y0[i])) for i in self.infected) == 0
            total_infected = jnp.where(none_yet, 1.0, total_infected)
        floor = solver.atol * jnp.minimum(1.0, total_infected) + 1e-290
        ratios = []
        for i, parent in enumerate(self.parents):
            if i == parent:
                allowed = (floor if i in self.infected else solver.atol) + solver.rtol * sizes[i]
            else:
                allowed = solver.atol + 10 * solver.rtol * (sizes[i] + sizes[parent])
            ratios.append(fold(jnp.maximum, jnp.abs(estimate[i]) / allowed))
        return functools.reduce(jnp.maximum, ratios)

    def without_noise(self, solver: Solver, y: Arrays) -> Arrays:
        """Zero in place of a state that is negative only by the solver's error. Truly negative states stay."""
        return [
            jnp.where((value < 0) & (value > -100 * solver.atol), 0.0, value) if i == parent else value
            for i, (value, parent) in enumerate(zip(y, self.parents, strict=True))
        ]
