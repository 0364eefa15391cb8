"""The disease-free state: where the uninfected settle, from the initial state with the infected emptied."""

from collections.abc import Collection, Iterable
from typing import ClassVar, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rabiesjax.analysis.feedback import feedback_of
from rabiesjax.analysis.linear import inverse, null_projector
from rabiesjax.analysis.state_vector import pack, state_vector, uninfected, unpack
from rabiesjax.model.model import Model
from rabiesjax.runtime.arrays import Counts, Flags, Floats, Matrix, Scalar, Vector
from rabiesjax.runtime.compiler import compiled

NOT_SETTLED = (
    "No disease-free state was found: with the infected states emptied, the others do not settle at non-negative "
    "values that the rates and conserved totals determine. Check that deaths balance births, that each rate "
    "out of a state is multiplied by that state, and that no state only counts events that go on without the disease"
)
_MOST_STEPS = 400
_CONSERVED = 1e-10  # a mode this much slower than the fastest is a conserved total


class _Path(NamedTuple):
    x: Vector
    rate: Vector
    jacobian: Matrix
    step: Floats
    tries: Counts
    resting: Flags


def with_infected(model: Model, x: Vector, infected: Vector | None = None) -> dict[str, Floats]:
    """The state by name, from a vector of the uninfected and one of the infected, who are absent by default."""
    y: dict[str, Floats] = {name: np.zeros(np.shape(value)) for name, value in model.initial.items()}
    y |= unpack(x, y, uninfected(model))
    return y if infected is None else y | unpack(infected, y, model.infected)


@compiled
def uninfected_rate(x: Vector, model: Model, time: Scalar) -> Vector:
    change = model.vector_field(time, with_infected(model, x), model.parameters, imports=False)
    return pack(change, uninfected(model))


class Settling(Protocol):
    """Some uninfected states that change at a `rate`, and come to rest where it is zero. It is a pytree."""

    rounding: ClassVar[float]
    """The relative error of that rate."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def start(self) -> Vector: ...

    def rate(self, x: Vector) -> Vector: ...


class _Steady(eqx.Module):
    """These states, which must depend on no other uninfected ones, with the model frozen at one time."""

    model: Model
    time: Scalar
    names: tuple[str, ...] = eqx.field(static=True)
    rounding: ClassVar[float] = 1e-14

    def start(self) -> Vector:
        return pack(self.model.initial, self.names)

    def rate(self, x: Vector) -> Vector:
        model = self.model
        state = with_infected(model, _among_the_initial(model, self.names, x))
        return pack(model.vector_field(self.time, state, model.parameters, imports=False), self.names)


def _among_the_initial(model: Model, names: tuple[str, ...], x: Vector) -> Vector:
    """All the uninfected: `x` for those named, and the initial values of the others."""
    return pack({**model.initial, **unpack(x, model.initial, names)}, uninfected(model))


@compiled
def _rate(x: Vector, states: Settling) -> Vector:
    return states.rate(x)


@compiled
def _linearised(x: Vector, states: Settling) -> tuple[Floats, Floats]:
    """The Jacobian of the states, and their rates."""
    return jax.jacfwd(lambda x: (_rate(x, states),) * 2, has_aux=True)(x)


def _follow(states: Settling, start: Vector) -> _Path:
    """Pseudo-transient continuation: linearly implicit Euler steps, which grow until they are Newton's.

    They keep conserved totals. A step is refused if it turns a state negative or outruns its linearisation, and is
    kept short while a state feeds its own growth, directly or through others, since a long one would run back to an
    unstable root.
    """
    identity = np.eye(len(start))

    def advance(old: _Path) -> _Path:
        solve = inverse(identity / old.step - old.jacobian)
        move = solve @ old.rate
        x = jnp.maximum(old.x + move, 0.0)
        jacobian, rate = _linearised(x, states)
        floor = states.rounding * jnp.maximum(start, x).max()
        error = jnp.abs(solve @ (rate - move / old.step))
        accurate = (old.x + move >= -floor) & (error <= 0.05 * (old.x + x) + floor)
        forwards = old.resting | (solve.diagonal() > 0)
        accepted = (accurate & forwards).all() | (old.tries == 0)
        size = jnp.abs(jacobian)
        resting = jnp.abs(rate) <= states.rounding * (size @ x + (1 + size.sum(axis=1)) * x)
        resting |= (x <= floor) & (jnp.abs(rate) <= floor * size.sum(axis=1)) & (rate <= 0)
        growth = (jacobian * identity * ~resting).max()
        step = 1 / jnp.maximum(0.1 / old.step, jnp.maximum(2 * growth, 1e-12))
        new = _Path(x, rate, jacobian, step, old.tries + 1, resting)
        refused = old._replace(step=old.step / 5, tries=new.tries)
        return _Path(*(lax.select(accepted, a, b) for a, b in zip(new, refused, strict=True)))

    # The first pass moves nothing and only evaluates the start, so the model is compiled into the loop once.
    still = np.zeros(len(start))
    first = _Path(start, still, 0 * identity, step=np.array(0.01), tries=np.array(0, np.int32), resting=still != 0)
    return lax.while_loop(lambda path: ~path.resting.all() & (path.tries < _MOST_STEPS), advance, first)


@compiled
def _split(jacobian: Matrix) -> tuple[Floats, Floats]:
    """The projector on the conserved totals, and the inverse of minus the Jacobian on all other directions."""
    fastest = jnp.maximum(jnp.abs(jacobian * np.eye(len(jacobian))).max(), 1e-2)
    conserved = null_projector(jacobian, _CONSERVED * fastest)
    return conserved, inverse(fastest * conserved - jacobian) @ (np.eye(len(jacobian)) - conserved)


@jax.custom_jvp
def _settle(states: Settling) -> Vector:
    start = states.start()
    path = _follow(states, start)
    conserved, relax = _split(path.jacobian)
    drift = conserved @ (start - path.x)
    x = path.x + drift + relax @ path.rate
    floor = states.rounding * jnp.maximum(start, x).max()
    sound = (jnp.abs(drift) <= 1e-6 * jnp.abs(conserved) @ (start + path.x) + floor) & (x >= -100 * floor)
    return jnp.where((path.resting & sound).all(), x * (x > floor), np.nan)


@_settle.defjvp
def _settle_jvp(primals: tuple[Settling], tangents: tuple[Settling]) -> tuple[Floats, Floats]:
    """The implicit function theorem, with the conserved totals following the initial state."""
    (states,) = primals
    x = _settle(states)
    conserved, relax = _split(_linearised(x, states)[0])
    excess = relax @ (states.start() - x)  # the integral over time of the distance from x

    def forcing(states: Settling) -> Vector:
        rate, on_the_way = jax.jvp(lambda x: _rate(x, states), (x,), (excess,))
        # `on_the_way` counts where a parameter decides how a total is shared among states that nobody leaves.
        return relax @ rate + conserved @ (states.start() + on_the_way)

    return x, jax.jvp(forcing, primals, tangents)[1]


def settled(model: Model, states: Settling) -> Vector:
    """All the uninfected, with these at rest and the others at their initial values. NaN if these do not settle."""
    return _among_the_initial(model, states.names, _settle(states) if states.names else jnp.zeros(0))


def disease_free_kernel(model: Model, time: Scalar, names: tuple[str, ...] | None = None) -> Vector:
    """The uninfected states as a vector, with imports off and with those named, by default all, at rest."""
    return settled(model, _Steady(model, time, tuple(uninfected(model)) if names is None else names))


_disease_free = compiled(disease_free_kernel, static_argnums=2)


def behind_threshold(model: Model, moves: Iterable[tuple[str, str | None]] = ()) -> tuple[str, ...]:
    """The uninfected states on which a small outbreak depends. `moves` are the source and the target of each pulse."""
    feedback = feedback_of(model)
    behind = feedback.behind(feedback.carriers, moves)
    return tuple(name for name in uninfected(model) if name in behind)


def unsettled_states(model: Model, time: Scalar) -> tuple[str, ...]:
    """The uninfected states that never come to rest and pass nothing back, such as people who grow in number."""

    def settles(names: Collection[str] | None) -> bool:
        chosen = None if names is None else tuple(name for name in uninfected(model) if name in names)
        return bool(np.isfinite(_disease_free(model, time, chosen)).all())

    if settles(None) or not model.infected:
        return ()
    needed, feedback = behind_threshold(model), feedback_of(model)
    if not settles(needed):
        return ()
    return tuple(name for name in uninfected(model) if name not in needed and not settles(feedback.behind([name])))


def able_to_rest(model: Model, time: Scalar) -> Model:
    """The model with its `unsettled_states` held at their initial values."""
    names = unsettled_states(model, time)
    return model.holding(names) if names else model


def disease_free_vector(model: Model, time: Scalar) -> np.ndarray:
    """The whole disease-free state as a NumPy vector, with any `unsettled_states` at their initial values."""
    at_rest = _disease_free(able_to_rest(model, time), time, None)
    return state_vector(model, with_infected(model, np.asarray(at_rest)))
