"""The deterministic engine: one solution of the equations, with counts that scatter independently about it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from rabiesjax.base.refusals import Refused
from rabiesjax.dynamics.ode.adjoint import solve_in_reverse_mode
from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.trajectory import Trajectory
from rabiesjax.engines.base import Engine, Score, ValuesAt
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.moment_filter import MomentFilter
from rabiesjax.engines.process import Named, Process, value_of
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Array, ByName, Count, Matrix, Scalar, Vector

_MOST_FORWARD = 40  # free numbers or weights, beyond which the gradient of the loss is found in reverse mode


class DeterministicEngine(Engine):
    """The state follows the model's equations, whatever the counts are. So all their scatter is the observation's."""

    def __check_init__(self) -> None:
        if self.process.drifts:
            raise Refused.DRIFT_WITHOUT_NOISE.error(f"'{next(iter(self.process.drifts))}'")

    @classmethod
    def of_places(
        cls,
        processes: Sequence[Process],
        measurements: Sequence[Measurement],
        plentiful: Sequence[str],
        refinement: int,
    ) -> list[Engine]:
        """Linked places need equal steps, so they use the moment filter's, without its updates."""
        if processes[0].coupling is None:
            return super().of_places(processes, measurements, plentiful, refinement)
        return MomentFilter.of_places(processes, measurements, plentiful, refinement, learns=False)

    def distributions(self, values: ByName) -> list[CountDistribution]:
        process, model = self.process, self.process.model_at(values)
        are_many = sum(map(jnp.size, jax.tree.leaves(values))) > _MOST_FORWARD
        if are_many and process.solver.method != "stiff" and not model.equations.time.switches:
            events = process.events_at(values)
            run = solve_in_reverse_mode(model, self.measurement.grid, events, process.solver, self.measurement.flows)
        else:
            run = self._run(model, values)
        return self.measurement.distributions(self.measurement.expected(run, model, values), values)

    def state_at(self, values: ByName, time: Scalar) -> dict[str, Array]:
        model, events = self.process.model_at(values), self.process.events_at(values)
        run = solve(model, jnp.reshape(time, 1), events, self.process.solver)
        return {name: run[name][0] for name in model.states}

    def score(self, values_at: ValuesAt, point: Vector) -> Score:
        """One solve with sensitivities gives the loss, its gradient and the expected Fisher information."""
        measurement = self.measurement

        def expected(point: Vector) -> tuple[list[Vector], tuple[list[Vector], Count, Count]]:
            values = values_at(point)
            model = self.process.model_at(values)
            run = self._run(model, values)
            means = measurement.expected(run, model, values)
            return means, (means, run.status, run.steps)

        def loss_of(means: list[Vector], point: Vector) -> Scalar:
            distributions = measurement.distributions(means, values_at(point))
            return -sum(each.sum() for each in measurement.log_likelihoods(distributions))

        slopes, (means, status, steps) = jax.jacfwd(expected, has_aux=True)(point)
        loss, (by_means, gradient) = jax.value_and_grad(loss_of, argnums=(0, 1))(means, point)
        for by_mean, slope in zip(by_means, slopes, strict=True):
            gradient += jnp.sum(by_mean[:, None] * slope, axis=0)
        return Score(loss, gradient, self._information(means, slopes, values_at, point), status, steps)

    def _information(self, means: list[Vector], slopes: list[Matrix], values_at: ValuesAt, point: Vector) -> Matrix:
        """Through each count's mean, whose derivatives are `slopes`, and through each noise that is fitted."""

        def log_noise(point: Vector, noise: Named) -> Scalar:
            return jnp.log(value_of(noise, values_at(point)))

        information = jnp.zeros((len(point), len(point)))
        distributions = self.measurement.distributions(means, values_at(point))
        for series, distribution, slope in zip(self.measurement.series, distributions, slopes, strict=True):
            weight = series.present / distribution.variance()
            information += jnp.sum(weight[:, None, None] * slope[:, :, None] * slope[:, None, :], axis=0)
            if isinstance(series.noise, Named):
                noise_slope = jax.grad(log_noise)(point, series.noise)
                in_log_noise = jnp.sum(series.present * distribution.noise_information())
                information += in_log_noise * jnp.outer(noise_slope, noise_slope)
        return information

    def _run(self, model: Model, values: ByName) -> Trajectory:
        return solve(
            model,
            self.measurement.grid,
            self.process.events_at(values),
            self.process.solver,
            states=self.measurement.states,
            flows=self.measurement.flows,
        )
