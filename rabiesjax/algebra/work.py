"""`Algebra`, which holds the formulas of a model, and `Work`, which holds what their derivations share."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, Matrix, Symbol

from rabiesjax.algebra import threshold
from rabiesjax.algebra.attempts import OutOfTime, time_limit
from rabiesjax.algebra.expressions import (
    Field,
    factored,
    oriented,
    value_at_point,
)
from rabiesjax.algebra.names import Definitions, Names, size
from rabiesjax.algebra.trials import Trial, check
from rabiesjax.analysis.equilibrium.disease_free import (
    NOT_SETTLED,
    disease_free_vector,
)
from rabiesjax.analysis.periods import Regime, varying
from rabiesjax.base.errors import ComputationError
from rabiesjax.base.notices import Notice
from rabiesjax.model.model import Model

SHORT = 70
"""The `size` of a formula that is easy to read without names."""
_WORTH_FACTORING = 200  # the `size` of a formula. Factoring a longer one is slow, and seldom shortens it.


@dataclass(eq=False, repr=False)
class Algebra:
    """Expressions in symbols named as the states and parameters. A part with no closed form is None; see `notes`.

    In an equilibrium or a reproduction number, a state's symbol stands for its initial value, on which a closed
    population depends. Where a state's disease-free value has no closed form, formulas keep its name, such as S^0.
    """

    model: Model
    time: Symbol
    rates: dict[str, Expr]
    equations: dict[str, Expr]
    infected: tuple[str, ...]
    """The rows and columns of `F` and `V`."""
    disease_free: dict[str, Expr] | None = None
    F: Matrix | None = None
    V: Matrix | None = None
    routes: tuple[str, ...] = ()
    """The states that new infections enter, and from which more follow."""
    K: Matrix | None = None
    """The rows and columns of F V^-1 for the `routes`."""
    reproduction_number: Expr | None = None
    basic_reproduction_number: Expr | None = None
    """With the model's controls at zero, if it has any."""
    elasticities: dict[str, Expr] | None = None
    jacobian: Matrix | None = None
    """At any state, with its rows and columns in the order of `equations`."""
    disease_free_jacobian: Matrix | None = None
    """With imports off."""
    endemic: dict[str, Expr] | None = None
    notes: list[Notice] = field(default_factory=list)
    steps: dict[str, Definitions] = field(default_factory=dict)
    """For "disease_free" and "endemic", the short definitions that a paper prints. Each may use earlier ones."""
    short: dict[str, Any] = field(default_factory=dict)
    """The matrices, the reproduction number and the elasticities as a paper prints them, with `names` in them."""
    names: Definitions = field(default_factory=dict)
    """What each name stands for. Each may use earlier ones."""
    values: dict[str, float] = field(default_factory=dict)
    """Those of "reproduction_number" and "basic_reproduction_number", even where they have no formula."""
    period: float | None = None
    """The time after which the rates repeat, if they do. The reproduction number then has a value and no formula."""
    cycling: tuple[Symbol, ...] = ()
    """The names of the disease-free states that then move in time."""
    is_frozen: bool = False
    """Whether the reproduction number rests on something that changes without repeating, and so holds for one time."""
    point: dict[Symbol, float] = field(default_factory=dict)
    """The value of each symbol and name, for the model as it is at time 0."""

    @property
    def warnings(self) -> list[Notice]:
        """The `notes`, under the name that every result gives them."""
        return list(self.notes)

    def value(self, expression: Expr) -> float:
        """That of a formula at `point`."""
        return value_at_point(expression, self.point)

    def __repr__(self) -> str:
        lines = [f"d{name}/d{self.time} = {rate}" for name, rate in self.equations.items()]
        lines += [f"Disease-free {name} = {value}" for name, value in (self.disease_free or {}).items() if value != 0]
        if self.reproduction_number is not None:
            is_short = size(self.reproduction_number) <= _WORTH_FACTORING
            shown = self.reproduction_number if is_short else "too long to show; see `short` and `names`"
            lines.append(f"Reproduction number = {shown}")
        return "\n".join([*lines, *self.notes])


@dataclass
class Work:
    algebra: Algebra
    field: Field
    seconds: float
    names: Names
    regime: Regime
    trials: list[Trial]
    pinned: Mapping[Symbol, Expr] = dataclasses.field(default_factory=dict)
    """The parameters that are zero, if they are to be taken as exactly that."""
    held: tuple[str, ...] = ()
    """The uninfected states that never come to rest."""
    free: dict[Symbol, Expr] = dataclasses.field(default_factory=dict)
    """For each state, zero or the name of its disease-free value."""
    radii: Sequence[threshold.Radius] = ()
    _points: dict[Trial, dict[Symbol, float]] = dataclasses.field(default_factory=dict)

    def at_rest(self, trial: Trial) -> Model:
        return trial.model.holding(self.held) if self.held else trial.model

    def free_vector(self, trial: Trial) -> np.ndarray:
        if not np.isfinite(vector := disease_free_vector(self.at_rest(trial), trial.time)).all():
            raise ComputationError(f"{NOT_SETTLED}.")
        return vector

    def point(self, trial: Trial) -> dict[Symbol, float]:
        """The value of every symbol and name. It is kept, so that each name is worked out once."""
        point = self._points.get(trial) or trial.point(self.field.time)
        if any(name != 0 and name not in point for name in self.free.values()):
            values = zip(self.free.values(), self.free_vector(trial), strict=True)
            point |= {name: value for name, value in values if name != 0}
        self._points[trial] = self.names.extended(point)
        return self._points[trial]

    def check(self, expressions: Iterable[Expr], numerical: Callable[[Trial], ArrayLike]) -> None:
        check(expressions, numerical, self.trials, self.point)

    def tidied(self, formulas: Iterable[Expr], longest: int = _WORTH_FACTORING) -> list[Expr]:
        """Those up to that `size` are factored, unless that lengthens them. A time-out leaves the rest as they are."""
        formulas, point = list(formulas), self.point(self.trials[0])
        with contextlib.suppress(OutOfTime), time_limit(self.seconds):
            for i, formula in enumerate(formulas):
                if not formula.is_Atom and size(formula, longest + 1) <= longest:
                    formulas[i] = min(oriented(factored(formula), point), oriented(formula, point), key=size)
        return formulas

    def with_long_named(self, formulas: Iterable[Expr]) -> list[Expr]:
        """With names for their repeated parts, if any of them is too long without."""
        formulas = list(formulas)
        return self.names.shortened(formulas) if any(size(formula) > SHORT for formula in formulas) else formulas

    def in_full(self, formulas: Iterable[Expr]) -> list[Expr]:
        return self.tidied(map(self.names.written_out, formulas))

    def keep_matrix(self, part: str, matrix: Matrix) -> None:
        self.algebra.short[part] = matrix
        setattr(self.algebra, part, Matrix(*matrix.shape, self.in_full(matrix)))


def kept_at_zero(model: Model) -> list[str]:
    """What may be taken as exactly zero where it is zero. A curve is so only for a moment."""
    return [name for name in (*model.parameters, *model.initial) if name not in varying(model)]
