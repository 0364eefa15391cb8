"""The reproduction number of a model whose rates repeat (Bacaër and Guernaoui 2006; Wang and Zhao 2008).

1. Without disease, the uninfected settle into a *cycle*, which repeats with the rates.
2. Along it, a trace of infection z follows z' = (F(t) - V(t)) z. Over one period it is multiplied by the monodromy
   matrix, whose largest eigenvalue is the *Floquet multiplier*. Above 1, a small outbreak grows.
3. The reproduction number R is what the new infections must be divided by to make that multiplier 1. With steady
   rates, this is the spectral radius of F V^-1.

The logarithm of the multiplier is convex and rising in -log R, so a safeguarded secant method finds R. Its derivatives
follow from the implicit function theorem.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from rabiesjax.analysis.equilibrium.disease_free import behind_threshold, disease_free_kernel, settled, with_infected
from rabiesjax.analysis.feedback import feedback_of
from rabiesjax.analysis.linear import perron_root
from rabiesjax.analysis.periods import Regime
from rabiesjax.analysis.state_vector import labels, pack, uninfected, unpack
from rabiesjax.dynamics.ode.solve import solve
from rabiesjax.dynamics.ode.system import Solver
from rabiesjax.model.equations import ModelFunction
from rabiesjax.model.events import Event, Pulse
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, ByName, Count, Flag, Scalar, Vector
from rabiesjax.runtime.compiler import compiled, fold

_SOLVER = Solver(rtol=1e-10, atol=1e-12, max_steps=50_000, method="explicit")
# Infection that is nearly gone in one season can lead in the next, so even its smallest entries must be accurate. A
# trace follows linear equations, so it is made this large. With a smaller `atol` instead, the solver would chase the
# rounding errors in the derivatives of an empty state.
_TRACE = 1e18
_MOST_TRIES = 60
_LONGEST_STEP = 2.0  # in log R, until the root is bracketed
_CLOSE = 1e-11  # in log R
_LOG_GROWTH = "log growth"  # the name of one more state


class Turn(eqx.Module):
    """One period of a model, from the time of its regime, with the events that fall in it. Imports are off."""

    model: Model
    """Its curves all go on."""
    regime: Regime
    period: Scalar
    events: tuple[Event, ...]

    @classmethod
    def of(cls, model: Model, regime: Regime) -> "Turn":
        period = regime.period(model)
        return cls(regime.held(model), regime, period, regime.events_in(period))

    @property
    def moves(self) -> list[tuple[str, str | None]]:
        return [(event.source, event.target) for event in self.events if isinstance(event, Pulse)]

    def after(
        self, field: ModelFunction, start: ByName, wanted: tuple[str, ...], atol: Scalar = _SOLVER.atol
    ) -> Mapping[str, Array]:
        """The `wanted` states at the end, under `field`. Pulses act on those states that are in `start`."""
        system = Model.from_vector_field(field, start, self.model.parameters)
        events = [
            _within(event, start) for event in self.events if not isinstance(event, Pulse) or event.source in start
        ]
        end = jnp.reshape(self.regime.time + self.period, 1)
        run = solve(system, end, tuple(events), dataclasses.replace(_SOLVER, atol=atol), wanted, begin=self.regime.time)
        return {name: run[name][0] for name in wanted}


def _within(event: Event, states: Collection[str]) -> Event:
    """A pulse whose target is not among the states only removes."""
    if not isinstance(event, Pulse) or event.target in states:
        return event
    return Pulse(event.time, event.source, None, event.fraction, event.every, event.count)


class _OverATurn(eqx.Module):
    """How some uninfected states change over one period. Where they do not, they are on the cycle."""

    turn: Turn
    names: tuple[str, ...] = eqx.field(static=True)
    rounding: ClassVar[float] = 1e-10

    def start(self) -> Vector:
        return pack(self.turn.model.initial, self.names)

    def rate(self, x: Vector) -> Vector:
        model, clock = self.turn.model, self.turn.regime.clock
        others = with_infected(model, pack(model.initial, uninfected(model)))

        def field(t: Scalar, y: Values, p: Values) -> ByName:
            change = model.equations.derivatives(clock(t), Values(others | dict(y), "state"), p, imports=False)
            return {name: change[name] for name in self.names}

        return pack(self.turn.after(field, unpack(x, model.initial, self.names), self.names), self.names) - x


def cycle_kernel(turn: Turn) -> Vector:
    """The uninfected on their cycle, at the turn's start. Those that pass nothing back keep their initial value."""
    model = turn.model
    names = behind_threshold(model, turn.moves)
    pushed = {*turn.regime.repeating, *(name for move in turn.moves for name in move)}
    pushed |= {name for event in turn.events if not isinstance(event, Pulse) for name in event.values}
    if pushed.isdisjoint(feedback_of(model).behind(names)):  # As where only transmission has seasons.
        return disease_free_kernel(model.at(turn.regime.time), turn.regime.time, names)
    return settled(model, _OverATurn(turn, names))


class Outbreak(eqx.Module):
    """A trace of infection over one turn of the cycle."""

    turn: Turn
    cycle: Vector
    """What `cycle_kernel` gives."""
    counted: Vector
    """For each entry of the infected states, 1 if new infections that enter it count, and otherwise 0."""


@compiled
def log_multiplier(outbreak: Outbreak, log_number: Scalar) -> jax.Array:
    """The logarithm of the Floquet multiplier, with new infections divided by the exponential of `log_number`."""
    turn, model = outbreak.turn, outbreak.turn.model
    carriers = feedback_of(model).carriers or model.infected
    healthy = behind_threshold(model, turn.moves)
    free = with_infected(model, outbreak.cycle)
    shares = unpack(outbreak.counted * jnp.exp(-log_number), model.initial, model.infected)
    # A model that does not say which terms are new infections still has a multiplier.
    is_divided = model.equations.has_flows or model.equations.new_infections is not None

    def field(t: Scalar, y: Values, p: Values) -> ByName:
        t, state = turn.regime.clock(t), free | {name: y[name] for name in healthy}

        def rates(infected: ByName) -> tuple[ByName, ByName]:
            with_them = Values(state | dict(infected), "state")
            change = model.equations.derivatives(t, with_them, p, imports=False)
            new = model.equations.infections(t, with_them, p) if is_divided else dict.fromkeys(carriers, 0.0)
            divided = {name: change[name] + (shares[name] - 1) * new[name] for name in carriers}
            return divided, {name: change[name] for name in healthy}

        def linear(trace: ByName) -> tuple[ByName, ByName]:
            return jax.jvp(rates, ({name: free[name] for name in carriers},), (trace,), has_aux=True)[1:]

        traces = {name: y[name] for name in carriers}
        growth, of_healthy = jax.vmap(linear, out_axes=(0, None))(traces)
        # The traces' common growth is kept apart, as a logarithm, so that no season can make them overflow or vanish.
        common = _total(growth) / _total(traces)
        return {**of_healthy, **{name: growth[name] - common * y[name] for name in carriers}, _LOG_GROWTH: common}

    size = len(labels(model.initial, carriers))
    one_in_each = jax.vmap(lambda row: unpack(row, model.initial, carriers))(_TRACE * jnp.eye(size))
    # The logarithm starts from 1, where the solver's relative tolerance means something.
    start = {**{name: free[name] for name in healthy}, **one_in_each, _LOG_GROWTH: 1.0}
    # A trace of infection that a pulse cures adds nothing to the uninfected.
    events = tuple(
        _within(event, carriers) if isinstance(event, Pulse) and event.source in carriers else event
        for event in turn.events
    )
    end = dataclasses.replace(turn, events=events).after(field, start, (*carriers, _LOG_GROWTH))
    transposed_monodromy = jnp.concatenate([end[name].reshape(size, -1) for name in carriers], axis=1)
    return end[_LOG_GROWTH] - 1 + jnp.log(perron_root(abs(transposed_monodromy) / _TRACE))


def _total(values: ByName) -> Array:
    return sum(fold(jnp.add, jnp.asarray(value)) for value in values.values())  # type: ignore[return-value]


class _Secant(NamedTuple):
    trial: Array
    previous: Array
    excess: Array
    """The logarithm of the multiplier at `previous`."""
    low: Array
    high: Array
    """The root is known to lie between these two."""
    tries: Count


@jax.custom_jvp
def log_number_kernel(outbreak: Outbreak, guess: Scalar) -> jax.Array:
    """The logarithm of the periodic reproduction number, from a `guess` of it. It is NaN on failure."""

    def improved(old: _Secant) -> _Secant:
        excess = log_multiplier(outbreak, old.trial)
        low = jnp.where(excess >= 0, old.trial, old.low)
        high = jnp.where(excess <= 0, old.trial, old.high)
        secant = old.trial - excess * (old.trial - old.previous) / (excess - old.excess)
        onwards = old.trial + jnp.sign(excess) * jnp.where(old.tries == 0, 0.05, _LONGEST_STEP)
        otherwise = jnp.where(jnp.isfinite(high - low), (low + high) / 2, onwards)
        is_useful = (low <= secant) & (secant <= high) & (abs(secant - old.trial) <= _LONGEST_STEP)
        trial = jnp.where(jnp.isnan(excess), np.nan, jnp.where(is_useful, secant, otherwise))
        return _Secant(trial, old.trial, excess, low, high, old.tries + 1)

    def goes_on(search: _Secant) -> Flag:
        is_moving = (search.tries == 0) | (jnp.abs(search.trial - search.previous) > _CLOSE)
        return is_moving & (search.tries < _MOST_TRIES)

    nan, inf = jnp.float64(np.nan), jnp.float64(np.inf)
    last = lax.while_loop(goes_on, improved, _Secant(jnp.asarray(guess), nan, nan, -inf, inf, np.int64(0)))
    never_spreads = jnp.isinf(last.low)
    return jnp.where(last.tries < _MOST_TRIES, last.trial, jnp.where(never_spreads, -inf, nan))


def _log_number_jvp(primals: tuple[Outbreak, Scalar], tangents: tuple[Outbreak, Scalar]) -> tuple[jax.Array, jax.Array]:
    """The root moves so that the multiplier stays 1. Only the numbers that move are differentiated, in one solve."""
    root = log_number_kernel(*primals)
    leaves, tree = jax.tree.flatten(primals[0])
    moving = {i: leaf for i, leaf in enumerate(jax.tree.leaves(tangents[0])) if type(leaf) is not SymbolicZero}

    def excess(moved: dict[int, Array], log_number: Scalar) -> Array:
        return log_multiplier(jax.tree.unflatten(tree, [moved.get(i, x) for i, x in enumerate(leaves)]), log_number)

    slopes, by_number = jax.grad(excess, (0, 1))({i: leaves[i] for i in moving}, root)
    return root, sum((jnp.sum(-slopes[i] / by_number * moving[i]) for i in moving), jnp.zeros(()))


log_number_kernel.defjvp(_log_number_jvp, symbolic_zeros=True)
