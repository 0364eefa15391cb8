"""The Diffrax solver and step-size controller behind every run."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_COLUMNS = 4
_SHORTEST_STEP = 1e-14  # as a share of the interval


def _extrapolation_weights(counts: np.ndarray) -> np.ndarray:
    """Weights that take results for these step counts to a step of zero, for an error that is even in the step."""
    x = 1.0 / counts**2
    return np.array([np.prod([xj / (xj - xi) for xj in x if xj != xi]) for xi in x])


_COUNTS = np.arange(1.0, _COLUMNS + 1)
_WEIGHTS = _extrapolation_weights(_COUNTS)
_ERROR_WEIGHTS = _WEIGHTS - np.r_[0.0, _extrapolation_weights(_COUNTS[1:])]


class Extrapolation(diffrax.AbstractAdaptiveSolver):
    """Gragg's smoothed midpoint rule with 2, 4, 6 and 8 substeps, extrapolated to order 8.

    The order-6 result estimates the error. Each evaluation of the model updates one array per state in place, and
    the stages are a loop, so the model is compiled three times rather than once per stage. On small models that is
    both quicker to compile and quicker to run than a Runge-Kutta tableau, whose stages XLA recomputes when it fuses.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 2 * _COLUMNS

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        first = terms.vf(t0, y0, args)

        def advance(y: Any, by: Any, slope: Any) -> Any:
            return jax.tree.map(lambda value, rate: value + by * rate, y, slope)

        def column(j: Any, sums: Any) -> Any:
            h = (t1 - t0) / (j + 1)

            def leapfrog(i: Any, pair: Any) -> Any:
                even, odd = pair
                even = advance(even, h, terms.vf(t0 + (i + 0.5) * h, odd, args))
                return even, advance(odd, h * lax.select(i == j, 0.5, 1.0), terms.vf(t0 + (i + 1) * h, even, args))

            even, odd = lax.fori_loop(0, j + 1, leapfrog, (y0, advance(y0, h / 2, first)))
            twice = jax.tree.map(lax.add, even, odd)
            weight, error_weight = jnp.asarray(_WEIGHTS / 2)[j], jnp.asarray(_ERROR_WEIGHTS / 2)[j]
            return advance(sums[0], weight, twice), advance(sums[1], error_weight, twice)

        sums = (jax.tree.map(jnp.zeros_like, y0),) * 2
        if jax.default_backend() == "cpu":
            y1, error = lax.fori_loop(0, _COLUMNS, column, sums)
        else:  # A GPU asks the host about each turn of a loop whose length it does not know.
            for j in range(_COLUMNS):
                sums = column(j, sums)
            y1, error = sums
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class Controller(diffrax.AbstractStepSizeController):
    """Error control on [0, 1] that gives up early, so that a hopeless run does not hold back its batch.

    Its state is the step to try, the steps left and the last accepted `y`. (Diffrax's own saving becomes a scatter
    under `vmap`, which cannot be part of one kernel.) `income` more steps are earned over the interval, pro rata.
    `error(y0, y1, estimate)` is the error as a multiple of the tolerance.
    """

    error: Callable[[Any, Any, Any], Any]
    income: Any

    def wrap(self, direction: Any) -> "Controller":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any) -> Any:
        step, credit = args.allowance
        return t0 + step, (step, credit, y0)

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        wanted, credit, _ = controller_state
        taken = t1 - t0
        error = self.error(y0, y1_candidate, y_error)
        keep = error <= 1
        # Square roots vectorise and a general power does not. Both are near 1 / (the estimate's order + 1).
        root = jnp.sqrt(jnp.sqrt(error))
        factor = 0.85 / (jnp.sqrt(root) if error_order > 6 else root)
        step = taken * jnp.where(jnp.isfinite(error), jnp.clip(factor, 0.1, 5.0), 0.1)
        step = jnp.where(keep & (t1 >= 1), jnp.maximum(step, wanted), step)  # the end cut this one short
        credit = credit - 1 + jnp.where(keep, taken * self.income, 0.0)
        results = diffrax.RESULTS
        result = results.where(credit < 0, results.max_steps_reached, results.successful)
        result = results.where(step < _SHORTEST_STEP, results.dt_min_reached, result)
        start = jnp.where(keep, t1, t0)
        y = jax.tree.map(lambda new, old: jnp.where(keep, new, old), y1_candidate, y0)
        return keep, start, start + step, False, (step, credit, y), result
