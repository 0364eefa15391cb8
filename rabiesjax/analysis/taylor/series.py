"""The Taylor series of the solution in time, which is what the homotopy perturbation method gives."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from rabiesjax.analysis.arguments import concrete_time
from rabiesjax.analysis.state_vector import state_vector
from rabiesjax.analysis.taylor.power_series import Terms, lifted, run_on_series
from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.dynamics.ode.simulate import simulate
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Floats, Scalar

_POINTS = 401
_WIDENINGS = 8


@dataclass(frozen=True, eq=False)
class Series:
    """The Taylor series of a solution about time 0. `series(times)` sums it for each state.

    Attributes:
        order: The highest power of the time.
        coefficients: `coefficients[state][k]` multiplies t^k.
        holds_until: The time up to which every state is within `tolerance` of the numerical solution.
        tolerance: Relative to the larger of a state's initial and current values. A state that starts empty borrows the
            smallest initial value.
        fails: Whether the series was seen to stray. If not, `holds_until` is only as far as the comparison went.
    """

    order: int
    coefficients: Mapping[str, np.ndarray]
    holds_until: float
    tolerance: float
    fails: bool

    def __call__(self, times: ArrayLike) -> dict[str, np.ndarray]:
        return _summed(self.coefficients, times)


def _summed(coefficients: Mapping[str, np.ndarray], times: ArrayLike) -> dict[str, np.ndarray]:
    times = np.asarray(times, float)
    return {
        name: polyval(times.reshape(times.shape + (1,) * (terms.ndim - 1)), terms, tensor=False)
        for name, terms in coefficients.items()
    }


def _coefficients(model: Model, order: int) -> dict[str, np.ndarray]:
    """Picard's iteration on power series: the rates up to t^k give the states up to t^(k+1)."""

    def rates(t: Scalar, *values: Floats) -> list[jax.Array]:
        change = model.vector_field(t, dict(zip(model.states, values, strict=True)), model.parameters)
        return [change[name] for name in model.states]

    start = [np.asarray(model.initial[name], float) for name in model.states]
    program = jax.make_jaxpr(rates)(np.float64(0), *start)
    terms = [value[..., None] for value in start]
    for length in range(1, order + 1):
        t = Terms(np.eye(1, length, 1)[0])
        rate_series = run_on_series(program, [t, *map(Terms, terms)], length)
        terms = [
            np.concatenate([value[..., None], lifted(rate, length) / np.arange(1, length + 1)], axis=-1)
            for value, rate in zip(start, rate_series, strict=True)
        ]
        if not all(np.isfinite(part).all() for part in terms):
            raise ComputationError(
                f"The series has no finite term of order {length}: it overflows, or a rate is not smooth at the "
                "initial state. Ask for a lower order."
            )
    return {name: np.moveaxis(part, -1, 0) for name, part in zip(model.states, terms, strict=True)}


def _reach(model: Model, coefficients: Mapping[str, np.ndarray], tolerance: float) -> tuple[float, bool]:
    """The last time before the series strays, and whether it was seen to."""

    def table(values: Mapping[str, np.ndarray] | Trajectory) -> np.ndarray:
        return np.concatenate([np.reshape(values[name], (len(values[name]), -1)) for name in model.states], axis=1)

    start = abs(state_vector(model, model.initial))
    size = np.where(start > 0, start, start[start > 0].min() if start.any() else 1.0)
    terms = abs(table(coefficients)[1:] / size).max(axis=1)
    pace = (terms ** (1 / np.arange(1, len(terms) + 1))).max()
    good, end = 0.0, (1 / pace if pace > 1e-9 else 1.0)  # the series holds up to `good`, and is tried up to `end`
    widened, fails = 0, False
    for _ in range(60):
        times = np.linspace(good, end, _POINTS)
        try:
            exact = table(simulate(model, times))
        except ComputationError:
            end = good + (end - good) / 4
            continue
        close = abs(table(_summed(coefficients, times)) - exact) <= tolerance * np.maximum(size, abs(exact))
        if close.all():
            if fails or widened == _WIDENINGS:
                return float(end), fails
            good, end, widened = end, 3 * end, widened + 1
            continue
        first = max(1, int(close.all(axis=1).argmin()))
        good, end, fails = times[first - 1], times[first], True
        if end - good <= 1e-4 * end:
            return float(good), True
    raise ComputationError("The series could not be compared with the solution, which fails. Check the model's values.")


def taylor_series(model: Model, order: int, tolerance: float = 0.01) -> Series:
    """The solution's series about time 0, which is what the homotopy perturbation method gives.

    The terms come from Picard's iteration on power series, and their sum is compared with the numerical solution.

    Args:
        model: One model, not a batch.
        order: The highest power of the time.
        tolerance: The relative error at which the series is said to fail.

    Returns:
        The coefficients, and the time up to which they hold.
    """
    concrete_time(model, 0.0, "taylor_series")
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order < 1:
        raise InputError(f"The order of the series must be a whole number, 1 or more, not {order!r}.")
    if not isinstance(tolerance, float) or not 1e-6 <= tolerance < 1:
        raise InputError(f"The tolerance of the series must be at least 1e-6 and below 1, not {tolerance!r}.")
    with np.errstate(all="ignore"):
        coefficients = _coefficients(model, order)
        until, fails = _reach(model, coefficients, tolerance)
    for terms in coefficients.values():
        terms.setflags(write=False)
    return Series(int(order), Values(coefficients, "state"), until, tolerance, fails)
