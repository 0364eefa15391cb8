"""Filtering and simulating for an engine without process noise, in which a draw of the parameters fixes the state.

Each draw has one particle. Counts that the fit did not see reweigh the draws by their likelihood, and the future
follows the model's equations.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, Self

import jax.numpy as jnp
import numpy as np

from rabiesjax.base.errors import ComputationError
from rabiesjax.dynamics.mean_field import steps_per_month
from rabiesjax.dynamics.ode.system import with_solver
from rabiesjax.engines.across_places import across_places
from rabiesjax.engines.ensemble import Draws, Ensemble, Window, cumulative_log_likelihood, without_failed
from rabiesjax.engines.ledger import Ledger, keep_ledger
from rabiesjax.engines.likelihoods import CountDistribution
from rabiesjax.engines.measurement import Measurement
from rabiesjax.engines.policy import Policy
from rabiesjax.engines.process import Process
from rabiesjax.engines.simulators import ByEquations
from rabiesjax.runtime.arrays import Array, ByName, Scalar, Times, Vector

_RETRY_REFINEMENT = 8
"""How many times as many fixed steps to take if a run fails, as it can where a scenario raises a rate."""
_LEDGER_COLUMNS = 16
"""About how many numbers a ledger holds for each interval."""


class _Engine(Protocol):
    """The part of an engine that is used here."""

    @property
    def process(self) -> Process: ...

    @property
    def measurement(self) -> Measurement: ...

    def distributions(self, values: ByName) -> list[CountDistribution]: ...

    def state_at(self, values: ByName, time: Scalar) -> dict[str, Array]: ...

    def with_process(self, process: Process) -> Self: ...


def filtered(engines: Sequence[_Engine], draws: Draws, window: Window) -> Ensemble:
    """The draws with their weights, and the states or the predictions that the window asks for."""
    measurement = engines[0].measurement
    grid, count = np.asarray(measurement.grid), len(next(iter(draws.values())))
    ensemble = Ensemble(
        time=window.now,
        processes=[engine.process for engine in engines],
        draws=draws,
        states=_states(engines, draws, window.now) if window.with_states else None,
        particles=1,
        grid=grid,
        log_weights=np.zeros((count, len(grid))),
    )
    if not any(map(len, window.kept.values())) and not any(map(np.any, window.unseen)):
        return ensemble
    predictions, log_likelihoods, failed = _predictions(engines, draws, window)
    log_weights = cumulative_log_likelihood(log_likelihoods, window.unseen, measurement)
    reports, true_numbers = {}, {}
    for (name, periods), series, predicted in zip(window.kept.items(), measurement.series, predictions, strict=True):
        mean, noise = (np.asarray(part)[:, :, None, periods] for part in (predicted.mean, predicted.noise))
        reports[name] = CountDistribution(predicted.likelihood, mean, noise)
        true_numbers[name] = mean / np.asarray(series.share(draws))[..., None, None] / series.complete_in(periods)
    return replace(
        ensemble, log_weights=without_failed(log_weights, failed), reports=reports, true_numbers=true_numbers
    )


def _with_each_solver(engines: Sequence[_Engine]) -> list[list[_Engine]]:
    """The engines with the explicit solver and then with the stiff one, which is compiled only if it is needed."""
    solvers = engines[0].process.solver.attempts
    return [[engine.with_process(with_solver(engine.process, solver)) for engine in engines] for solver in solvers]


def _state(values: ByName, engine: _Engine, time: Scalar) -> tuple[ByName, None]:
    return engine.state_at(values, time), None


def _states(engines: Sequence[_Engine], draws: Draws, time: float) -> dict[str, np.ndarray]:
    for attempt in _with_each_solver(engines):
        states, _ = across_places(_state, draws, attempt, np.float64(time))
        if all(np.isfinite(values).all() for values in states.values()):
            return {name: values[:, :, None] for name, values in states.items()}
    raise ComputationError("The model could not be solved up to the plan's start. Choose an earlier `start`.")


def _prediction(values: ByName, engine: _Engine) -> tuple[tuple[list[CountDistribution], list[Vector]], None]:
    distributions = engine.distributions(values)
    with_noise_by_period = [
        CountDistribution(each.likelihood, each.mean, jnp.broadcast_to(each.noise, each.mean.shape))
        for each in distributions
    ]
    return (with_noise_by_period, engine.measurement.log_likelihoods(distributions)), None


def _predictions(
    engines: Sequence[_Engine], draws: Draws, window: Window
) -> tuple[list[CountDistribution], list[np.ndarray], np.ndarray]:
    """Each series' predictions and log-likelihoods, and for each draw whether it failed before a kept period."""
    size = engines[0].process.size
    output_size = size * len(engines[0].measurement.grid)
    for attempt in _with_each_solver(engines):
        (predictions, log_likelihoods), _ = across_places(
            _prediction, draws, attempt, size=size, output_size=output_size
        )
        kept = [each.mean[..., periods] for each, periods in zip(predictions, window.kept.values(), strict=True)]
        failed = ~np.isfinite(np.concatenate(kept, axis=-1)).all(axis=(1, 2))
        if not failed.any():
            break
    return predictions, log_likelihoods, failed


def simulated(ensemble: Ensemble, policy: Policy, times: Times) -> Ledger:
    """The ledger of each draw's one run along the equations."""
    size = ensemble.processes[0].size
    for method, processes in _attempts(ensemble):
        attempt = replace(ensemble, processes=processes)
        ledger = keep_ledger(method, attempt, policy, times, size=size, output_size=_LEDGER_COLUMNS * len(times))
        failed = ~np.isfinite(ledger.amounts["rabid_dogs"]).all(axis=1)
        if not failed.any():
            return ledger
    raise ComputationError(
        f"The model could not be solved for {failed.sum()} of {len(failed)} draws. Check the scenario's values."
    )


def _attempts(ensemble: Ensemble) -> list[tuple[ByEquations, list[Process]]]:
    """The ways to solve, the cheapest first."""
    processes = ensemble.processes
    if processes[0].coupling is None:
        solvers = processes[0].solver.attempts
        return [(ByEquations(None), [with_solver(process, solver) for process in processes]) for solver in solvers]
    model = processes[0].model_at({name: values.max() for name, values in ensemble.draws.items()})
    steps = steps_per_month(model, {name: values[0, 0, 0] for name, values in ensemble.states.items()}, ensemble.time)
    return [(ByEquations(steps), processes), (ByEquations(_RETRY_REFINEMENT * steps), processes)]
