"""`Objective`: an engine's likelihood with the priors, on the unit cube. It is what optimisers and samplers see."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.engines.base import Engine, Score, score
from rabiesjax.problem.joint_prior import JointPrior
from rabiesjax.problem.space import Space
from rabiesjax.runtime.arrays import Array, ByName, Numbers, Scalar, Vector
from rabiesjax.runtime.batching import batch_map

_IN_STEP = 32  # points in a block, for an engine whose runs all wait for the slowest of their block


class Objective(eqx.Module):
    """Counts, values and bounds are its leaves, so new ones do not recompile."""

    engine: Engine
    space: Space
    """It holds each free number's own prior."""
    joint_priors: tuple[JointPrior, ...] = ()

    @property
    def solver(self) -> Solver:
        return self.engine.process.solver

    def penalty(self, values: ByName) -> Numbers:
        """Minus the log density of all the priors, up to a constant."""
        return self.space.penalty(values, jnp) + _joint_penalty(values, self)

    def loss(self, values: ByName) -> jax.Array:
        """Minus the log-likelihood, plus the priors' penalty. It is inf where a run fails."""
        log_likelihood = sum(each.sum() for each in self.engine.log_likelihoods(values))
        return inf_for_nan(self.penalty(values) - log_likelihood)

    def evaluate(self, point: Vector) -> Score:
        """The loss at a point of the unit cube, with its gradient and curvature. It is inf unless all are finite."""

        def values_at(point: Vector) -> ByName:
            return self.space.values(point, jnp)

        def penalty(point: Vector) -> Scalar:
            return self.space.penalty(values_at(point), jnp)

        loss, gradient, curvature, status, steps = score(self.engine, values_at, point)
        if any(self.space.priors):
            # Each prior depends on one coordinate, so one derivative along all of them gives the Hessian's diagonal.
            slope, bend = jax.jvp(jax.grad(penalty), (point,), (jnp.ones_like(point),))
            loss += penalty(point)
            gradient += slope
            # A search needs a curvature that is nowhere negative, so a prior that bends the other way adds none.
            curvature += jnp.diag(jnp.maximum(bend, 0.0))
        for prior in self.joint_priors:
            joint = prior.near(self.engine.process, values_at, point)
            loss += joint.value
            gradient += joint.gradient
            curvature += joint.curvature
        finite = jnp.isfinite(loss + jnp.sum(gradient) + jnp.sum(curvature))
        return Score(jnp.where(finite, loss, jnp.inf), gradient, curvature, status, steps)


def losses(objective: Objective, values: ByName) -> np.ndarray:
    """At each of many points. A search would work out derivatives too, and take several times as long."""
    if objective.engine.traits.costly:
        return batch_map(_loss_at, values, objective, block=_IN_STEP, heavy=True)
    return batch_map(_loss_at, values, objective, size=objective.engine.process.size)


def penalties(objective: Objective, values: ByName) -> np.ndarray:
    """The priors' part of the loss at each of many points. Without joint priors, nothing is compiled."""
    own = np.zeros_like(next(iter(values.values()))) + objective.space.penalty(values)
    return own + batch_map(_joint_penalty, dict(values), objective) if objective.joint_priors else own


def _joint_penalty(values: ByName, objective: Objective) -> Numbers:
    return sum((prior.penalty(objective.engine.process, values) for prior in objective.joint_priors), start=0.0)


def _loss_at(values: ByName, objective: Objective) -> Scalar:
    return objective.loss(values)


@jax.custom_jvp
def inf_for_nan(loss: Array) -> jax.Array:
    """Line searches back away from inf. The gradient stays NaN, since zero would look like convergence."""
    return jnp.where(jnp.isnan(loss), jnp.inf, loss)


inf_for_nan.defjvps(lambda tangent, _, loss: tangent)
