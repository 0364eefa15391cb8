"""The values at which each formula is compared with the numerical result that it stands for."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from rabiesjax.algebra.attempts import NoClosedFormError
from rabiesjax.algebra.expressions import Point, point_of, value_at_point
from rabiesjax.base.errors import RabiesError
from rabiesjax.model.model import Model

_OTHERS = 2  # trials beside the model's own values
_SCATTER = 0.15  # the share by which a value moves at most
_IN_PLACE_OF_ZERO = 0.1
_LATEST_TIME = 10.0


class Trial(NamedTuple):
    """A model without curves, and the time that its equations are told."""

    model: Model
    time: np.float64

    def point(self, time_symbol: Symbol) -> dict[Symbol, float]:
        """Each state has its initial value."""
        return point_of({**self.model.initial, **self.model.parameters}) | {time_symbol: float(self.time)}


def trials_near(model: Model, kept_at_zero: Collection[str] = ()) -> list[Trial]:
    """The model at time 0, and others with random values near its own. A zero, which would hide a term, moves too."""
    random = np.random.default_rng(0)
    trials = [Trial(model, np.float64(0))]
    for _ in range(_OTHERS):
        moved = {}
        for name, value in {**model.parameters, **model.initial}.items():
            if name not in model.derived_states:
                filled = value if name in kept_at_zero else np.where(value == 0, _IN_PLACE_OF_ZERO, value)
                scattered = filled * (1 + _SCATTER * random.uniform(-1, 1, np.shape(value)))
                moved[name] = np.clip(scattered, *model.describe(name).limits)
        trials.append(Trial(model.replace(**moved), np.float64(random.uniform(0, _LATEST_TIME))))
    return trials


def check(
    expressions: Iterable[Expr],
    numerical: Callable[[Trial], ArrayLike],
    trials: list[Trial],
    point_at: Callable[[Trial], Point],
) -> None:
    """Raise unless they agree. A trial with no numerical value shows nothing, but the first must have one."""
    expressions = list(expressions)
    for trial in trials:
        try:
            right, point = np.ravel(numerical(trial)), point_at(trial)
        except RabiesError:
            if trial is trials[0]:
                raise
            continue
        values = np.array([value_at_point(expression, point) for expression in expressions])
        if not np.allclose(values, right, rtol=1e-6, atol=1e-11 * np.abs(right).max(initial=0)):
            raise NoClosedFormError("the formula that was found differs from the numerical value at some values")
