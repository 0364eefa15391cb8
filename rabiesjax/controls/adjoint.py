"""The cost of a schedule of controls, with its gradient, its states and its adjoints, from one compiled program.

    J = terminal_cost(T, x(T), u(T)) + the integral from 0 to T of running_cost(t, x, u)

The adjoint (costate) of a state at the time t is the derivative of J in that state, with the schedule held. That is the
solution of Pontryagin's equation dλ/dt = -∂H/∂x, where H = running_cost + λ·f and λ(T) = ∂terminal_cost/∂x.

Papers usually solve that equation backwards by hand, in a forward-backward sweep (Lenhart and Workman 2007). This is a
direct method instead. Each control is a straight line between given times, so J is a function of finitely many
numbers, and JAX differentiates the solver to give both the gradient of J and the adjoints.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.curves import Curve
from rabiesjax.model.equations import plain_errors
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, ByName, Numbers, Scalar, Vector
from rabiesjax.runtime.compiler import compiled

CostFunction: TypeAlias = Callable[[Scalar, Values, Values], Scalar]
"""`f(t, y, p)`, which reads the controls from `p`."""
ControlValues: TypeAlias = Float[np.ndarray, "controls times"]
_Arrays: TypeAlias = dict[str, jax.Array]

_RUNNING = "running cost"
# Each interval is a solve of its own, and the hardest may need a good part of all the steps. A larger share lets
# harder intervals through, and lets a hopeless schedule run for longer before it fails.
_LEAST_SHARE_OF_STEPS = 0.25


class ControlledRun(NamedTuple):
    """A run that follows a schedule."""

    values: ControlValues
    """The schedule: the value of each control at each time."""
    cost: float
    gradient: ControlValues
    """Of the cost, in each of the `values`."""
    hamiltonian_slopes: ControlValues
    """∂H/∂u at each time."""
    states: dict[str, np.ndarray]
    adjoints: dict[str, np.ndarray]
    totals: dict[str, float]
    """The integral of each tally."""

    @property
    def ok(self) -> bool:
        return bool(np.isfinite(self.cost) and np.isfinite(self.gradient).all())


class _Ramp(Curve):
    """A control within one interval."""

    start: Scalar
    end: Scalar
    first: Scalar
    last: Scalar

    def __call__(self, t: Scalar) -> Numbers:
        return self.first + (self.last - self.first) * (t - self.start) / (self.end - self.start)


class ControlProblem:
    """A model with its controls and its cost. Calling it with a schedule runs the model under that schedule.

    A schedule has the value of each control at each of `times`. Between them a control is a straight line.

    It compiles on the first call only. `tallies` are further rates to integrate, which are no part of the cost.
    """

    def __init__(
        self,
        model: Model,
        controls: Sequence[str],
        times: np.ndarray,
        *,
        running_cost: CostFunction,
        terminal_cost: CostFunction | None,
        tallies: Mapping[str, CostFunction],
        solver: Solver,
    ) -> None:
        self.times = times
        self._model = model
        self._controls = tuple(controls)
        self._running_cost = running_cost
        self._terminal_cost = terminal_cost
        self._tallies = {name: f"total of {name}" for name in tallies}
        integrands = {self._tallies[name]: rate for name, rate in tallies.items()} | {_RUNNING: running_cost}
        self._extended = _with_integrals(model, integrands)
        share = max(_LEAST_SHARE_OF_STEPS, 1 / (len(times) - 1))
        self._solver = dataclasses.replace(solver, max_steps=share * solver.max_steps)
        self._program = compiled(self._cost_and_derivatives)

    @property
    def trapezoid_weights(self) -> np.ndarray:
        """The stretch of time that each value of a schedule stands for."""
        halves = np.diff(self.times) / 2
        return np.r_[halves, 0] + np.r_[0, halves]

    def __call__(self, values: ControlValues) -> ControlledRun:
        cost, gradient, slopes, states, adjoints, totals = jax.device_get(self._program(values))
        return ControlledRun(
            values=values,
            cost=float(cost),
            gradient=np.asarray(gradient),
            hamiltonian_slopes=np.asarray(slopes),
            states={name: np.asarray(states[name]) for name in self._model.states},
            adjoints={name: np.asarray(adjoints[name]) for name in self._model.states},
            totals={name: float(totals[state]) for name, state in self._tallies.items()},
        )

    def _cost_and_derivatives(self, values: Array) -> tuple[Scalar, Array, Array, _Arrays, _Arrays, _Arrays]:
        perturbations = {name: jnp.zeros((len(self.times), *np.shape(y))) for name, y in self._model.initial.items()}
        differentiated = jax.value_and_grad(self._cost, argnums=(0, 1), has_aux=True)
        (cost, (states, totals)), (gradient, adjoints) = differentiated(values, perturbations)
        slopes = jax.vmap(jax.grad(self._hamiltonian))(values.T, self.times, states, adjoints).T
        return cost, gradient, slopes, states, adjoints, totals

    def _cost(self, values: Array, perturbations: _Arrays) -> tuple[Scalar, tuple[_Arrays, _Arrays]]:
        """J, with the states at each time and the totals of the integrals.

        `perturbations` are added to the states at each time. They are zero, and the gradient in them is the adjoint.
        """
        # The intervals are solved in turn, so that the states can be perturbed between them.
        first = {name: y + perturbations[name][0] for name, y in self._model.initial.items()}
        later_perturbations = {name: perturbation[1:] for name, perturbation in perturbations.items()}
        ramps = _Ramp(start=self.times[:-1], end=self.times[1:], first=values.T[:-1], last=values.T[1:])
        last, history = lax.scan(self._interval, first, (ramps, later_perturbations))
        later, integrals = history
        states = {name: jnp.concatenate([first[name][None], later[name]]) for name in first}
        totals = {name: parts.sum() for name, parts in integrals.items()}
        return totals[_RUNNING] + self._cost_at_end(last, values[:, -1]), (states, totals)

    def _interval(self, state: _Arrays, given: tuple[_Ramp, _Arrays]) -> tuple[_Arrays, tuple[_Arrays, _Arrays]]:
        """One step of the scan: the state at the end of an interval, and what each integral gained within it."""
        ramps, perturbation = given
        ends = zip(self._controls, jnp.asarray(ramps.first), jnp.asarray(ramps.last), strict=True)
        controls = {name: _Ramp(ramps.start, ramps.end, first, last) for name, first, last in ends}
        model = self._extended.with_values({**state, **controls})
        run = solve(model, jnp.reshape(ramps.end, 1), (), self._solver, begin=ramps.start)
        reached = {name: run.states[name][0] + perturbation[name] for name in state}
        integrals = {name: run.states[name][0] for name in model.states if name not in state}
        return reached, (reached, integrals)

    def _arguments(self, t: Scalar, state: ByName, controls: Vector) -> tuple[Scalar, Values, Values]:
        """The `(t, y, p)` that a cost function takes, with the controls among the parameters."""
        now = self._model.at(t).with_values({**state, **dict(zip(self._controls, controls, strict=True))})
        return t, now.initial, now.parameters

    def _cost_at_end(self, state: ByName, controls: Vector) -> Scalar:
        if self._terminal_cost is None:
            return 0.0
        with plain_errors("`terminal_cost`", "f(t, y, p), which must return one number"):
            return jnp.reshape(self._terminal_cost(*self._arguments(self.times[-1], state, controls)), ())

    def _hamiltonian(self, controls: Vector, t: Scalar, state: ByName, adjoint: ByName) -> Scalar:
        """At an optimum, its slope in a control is zero unless that is at a bound."""
        return hamiltonian(self._model, self._running_cost, adjoint, *self._arguments(t, state, controls))


def hamiltonian(model: Model, running_cost: CostFunction, adjoint: ByName, t: Scalar, y: Values, p: Values) -> Scalar:
    """H = running_cost + λ·f, with the controls among the parameters."""
    change = model.vector_field(t, y, p)
    return running_cost(t, y, p) + sum(jnp.sum(adjoint[name] * change[name]) for name in y)


def _with_integrals(model: Model, integrands: Mapping[str, CostFunction]) -> Model:
    """The model with one more state for each integrand, which starts at zero."""

    def field(t: Scalar, y: Values, p: Values) -> ByName:
        state = Values({name: y[name] for name in model.states}, "state")
        change = model.vector_field(t, state, p)
        accruing = {name: rate(t, state, p) for name, rate in integrands.items()}
        return {**change, **accruing}

    empty = {name: np.zeros(np.shape(y)) for name, y in model.initial.items()} | dict.fromkeys(integrands, 0.0)
    return Model.from_vector_field(field, empty, model.parameters, model.infected, time_unit=model.time_unit)
