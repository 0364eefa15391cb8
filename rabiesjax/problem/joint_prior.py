"""Priors that concern several free numbers at once: one on a reproduction number, or a user's own function.

Each multiplies the priors that the free numbers have by themselves. A free number without one is uniform in its
logarithm, and so is a reproduction number in proportion to it. So a prior on a reproduction number enters as a density
of its logarithm: for such a model, the reproduction number then has exactly that prior.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.errors import InputError
from rabiesjax.base.refusals import Refused
from rabiesjax.base.settings import as_table, located
from rabiesjax.engines.base import ValuesAt
from rabiesjax.engines.process import Process
from rabiesjax.model.values import Values
from rabiesjax.problem.priors import Free, Prior
from rabiesjax.problem.reproduction import BASIC_REPRODUCTION_NUMBER, REPRODUCTION_NUMBER, ReproductionNumber
from rabiesjax.runtime.arrays import ByName, Matrix, Numbers, Scalar, Vector

LogPrior = Callable[[Values], Numbers]
"""A user's function from the free numbers, by name, to a log density. It multiplies their own priors."""

_OF_SHARES = ("logitnormal", "beta")  # These kinds end at 1, and a reproduction number does not.


class Penalty(NamedTuple):
    """Minus a log prior at a point of the unit cube, with its gradient and a curvature that is nowhere negative."""

    value: Scalar
    gradient: Vector
    curvature: Matrix


class OnReproductionNumber(eqx.Module):
    """A prior on Re or on R0."""

    quantity: ReproductionNumber
    prior: Prior

    def penalty(self, process: Process, values: ByName) -> Scalar:
        return self._of_logarithm(self.quantity(process, values))

    def near(self, process: Process, values_at: ValuesAt, point: Vector) -> Penalty:
        """The curvature is that of Gauss and Newton, which needs no second derivative of the reproduction number."""
        level, slope = jax.value_and_grad(lambda point: self.quantity(process, values_at(point)))(point)
        pull, bend = jax.value_and_grad(jax.grad(self._of_logarithm))(level)
        return Penalty(self._of_logarithm(level), pull * slope, jnp.maximum(bend, 0.0) * jnp.outer(slope, slope))

    def _of_logarithm(self, level: Scalar) -> Scalar:
        penalty = self.prior.penalty(jnp.exp(level), jnp)
        return penalty if self.prior.kind == "lognormal" else penalty - level  # The others are densities of the value.


class OwnPrior(eqx.Module):
    """A user's log density of the free numbers."""

    log_density: LogPrior = eqx.field(static=True)

    def penalty(self, process: Process, values: ByName) -> Scalar:
        return -jnp.asarray(self.log_density(Values(values, "free parameter")), dtype=np.float64)

    def near(self, process: Process, values_at: ValuesAt, point: Vector) -> Penalty:
        """The curvature is the Hessian, without the directions in which it bends the wrong way."""

        def penalty(point: Vector) -> Scalar:
            return self.penalty(process, values_at(point))

        bends, directions = jnp.linalg.eigh(jax.hessian(penalty)(point))
        return Penalty(*jax.value_and_grad(penalty)(point), directions * jnp.maximum(bends, 0.0) @ directions.T)


JointPrior = OnReproductionNumber | OwnPrior


def reproduction_priors(given: object) -> dict[str, Prior]:
    """The entries of a recipe's [priors]. Each is a `Prior`, a table of its keys, or a table with a `range`."""
    priors = {}
    for name, entry in as_table(given, "[priors]").items():
        if name not in (REPRODUCTION_NUMBER, BASIC_REPRODUCTION_NUMBER):
            raise InputError(
                f"[priors] takes `{BASIC_REPRODUCTION_NUMBER}` (R0) and `{REPRODUCTION_NUMBER}` (Re), not '{name}'. "
                "The prior of a parameter goes under [free]."
            )
        with located(f"[priors.{name}]"):
            priors[name] = _prior_from(entry)
    return priors


def _prior_from(entry: object) -> Prior:
    if not isinstance(entry, Prior | Mapping):
        raise InputError(f"Give {{ range = [1.1, 1.8] }}, or a prior's `kind` and its numbers, not {entry!r}.")
    if isinstance(entry, Mapping) and list(entry) == ["range"]:
        return Free(range=entry["range"]).within((0, np.inf)).prior
    prior = Free(prior=entry).prior
    if prior.kind in _OF_SHARES:
        raise InputError("A reproduction number may pass 1. Give a lognormal prior, or range = [1.1, 1.8].")
    return prior


def unsaved_prior(values: Values) -> NoReturn:
    """The `log_prior` of a problem that was saved with one. What needs that prior is refused, and the rest works."""
    raise Refused.UNSAVED_PRIOR.error()


def own_prior(function: LogPrior, names: list[str]) -> OwnPrior:
    """A user's function, once a trace has shown that it gives one number for the free numbers with these names."""
    if function is unsaved_prior:
        return OwnPrior(function)
    if not callable(function):
        raise InputError(f"`log_prior` must be a function from the free numbers to a log density, not {function!r}.")
    numbers = Values(dict.fromkeys(names, jax.ShapeDtypeStruct((), np.float64)), "free parameter")
    with located("`log_prior`"):
        try:
            result = jax.eval_shape(function, numbers)
        except jax.errors.JAXTypeError as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"JAX cannot trace it. Use jax.numpy, jax.scipy.stats and jnp.where. ({cause})") from None
        if getattr(result, "shape", None) != ():
            raise InputError("It must return one number, the log density. Add up its terms.")
    return OwnPrior(function)
