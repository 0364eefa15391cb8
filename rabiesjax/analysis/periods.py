"""Whether a model's rates repeat, and over what period.

The period is read off the traced equations: each cosine, remainder or `floor` of the time is a wave with a frequency.
The rates are then tried at many times, to find the fewest turns of the slowest wave after which they are the same.
"""

import dataclasses
from collections.abc import Callable, Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from rabiesjax.analysis.feedback import TIME, feedback_of
from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed
from rabiesjax.model.curves import Curve, Learned, Lines, Smooth, Steps, value_at
from rabiesjax.model.events import Change, Event, Pulse, checked_events
from rabiesjax.model.model import Model
from rabiesjax.model.switches import TimeTrace
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Flag, Flags, Scalar, Times, Vector
from rabiesjax.runtime.backend import is_traced
from rabiesjax.runtime.compiler import compiled

# How far the signal of each operation goes in one turn of its wave.
_TURN = {"sin": 2 * np.pi, "cos": 2 * np.pi, "tan": np.pi} | dict.fromkeys(
    ("rem", "floor", "ceil", "round", "to_integer"), 1.0
)
_MOST_TURNS = 60  # of the slowest wave in a period: enough for the weeks of a year
_SAME = 1e-7  # Rates that differ by a smaller share are the same.
_GOLDEN = (np.sqrt(5) - 1) / 2  # Its multiples spread evenly over a period, and miss the round dates of switches.
_LATER_PERIODS = np.r_[1:41, 100, 1000, 10_000]  # in which a trend or a single change would show
_ROUNDING = 1e-9  # of a date, as a share of the time between repeats
_NEVER_REPEAT = (Steps, Lines, Smooth, Learned)


class NoCommonPeriod(InputError):
    """Events and seasons that never come round together."""


class Regime(eqx.Module):
    """The conditions for which a threshold is worked out: what repeats goes on, and all else is held at `time`."""

    time: Scalar
    repeating: tuple[str, ...] = eqx.field(static=True, default=())
    """The parameters whose curves repeat, and `TIME` if the equations' own use of it does."""
    events: tuple[Event, ...] = ()
    """Each repeats without end."""
    occasions: tuple[int, ...] = eqx.field(static=True, default=())
    """How often each event happens in a period."""
    turns: int = eqx.field(static=True, default=1)
    """How many turns of the slowest wave or event make a period."""

    @property
    def is_periodic(self) -> bool:
        return bool(self.repeating or self.events)

    @property
    def moves(self) -> list[tuple[str, str | None]]:
        return [(event.source, event.target) for event in self.events if isinstance(event, Pulse)]

    def held(self, model: Model) -> Model:
        """The model with each curve that does not repeat at its value at `time`."""
        still = {name: value for name, value in model.parameters.items() if name not in self.repeating}
        return model.with_values({name: value_at(value, self.time) for name, value in still.items()})

    def clock(self, t: Scalar) -> Scalar:
        """The time that the model's own equations are told."""
        return t if TIME in self.repeating else self.time

    def period(self, model: Model) -> jax.Array:
        """It has derivatives in any parameter that sets it."""
        return self.turns / self.frequencies(model).min()

    def frequencies(self, model: Model) -> jax.Array:
        """Those of the waves and the events. A signal that stands still counts as infinitely fast."""
        if self.repeating and model.period is not None:
            waves = jnp.full(1, 1 / model.period)
        else:
            waves = _wave_frequencies(_varying_part(model, self), self.time) if self.repeating else jnp.zeros(0)
        of_events = [1 / jnp.reshape(_every(event), 1) for event in self.events]
        return jnp.concatenate([jnp.where(waves > 0, waves, np.inf), *of_events, jnp.full(1, np.inf)])

    def holds_for(self, model: Model) -> Flag:
        """Whether this model does repeat so. One with other values than the regime was found for may not."""
        period = self.period(model)
        fits = [
            abs(count * _every(event) / period - 1) < _SAME
            for event, count in zip(self.events, self.occasions, strict=True)
        ]
        return jnp.stack([*fits, _same_later(model, self, period, period * np.array([1, 37]), looks=16).all()]).all()

    def events_in(self, period: Scalar) -> tuple[Event, ...]:
        """The occasions of the events in the period that begins at `time`."""
        placed: list[Event] = []
        for event, count in zip(self.events, self.occasions, strict=True):
            every = period / count
            wait = jnp.maximum(
                jnp.mod(first_time(event) - self.time + _ROUNDING * every, every) - _ROUNDING * every, 0.0
            )
            if isinstance(event, Pulse):
                placed.append(Pulse(self.time + wait, event.source, event.target, event.fraction, every, count))
            else:
                assert event.end is not None, "a change that repeats has an end"
                start = self.time + wait - every  # The occasion before may still be in force.
                end = start + event.end - event.start
                placed.append(Change(start, event.values, end, every, count + 1, event.scale))
        return tuple(placed)


AT_THE_START = Regime(np.float64(0))


def first_time(event: Event) -> Scalar:
    return event.time if isinstance(event, Pulse) else event.start


def _every(event: Event) -> Scalar:
    assert event.every is not None, "the events of a regime repeat"
    return event.every


def _varying_part(model: Model, regime: Regime) -> Callable[[Scalar], Vector]:
    """What must repeat, as a function of the time: the curves, and the rates at a state in which none is idle."""
    state = Values({name: 1.0 + value for name, value in model.initial.items()}, "state")
    fixed = model.at(regime.time).parameters

    def at(t: Scalar) -> Vector:
        curves = {name: model.parameters[name](t) for name in regime.repeating if name != TIME}
        if TIME not in regime.repeating:
            return ravel_pytree(curves)[0]
        return ravel_pytree([curves, model.equations.derivatives(t, state, fixed | curves, imports=False)])[0]

    return at


def _wave_frequencies(function: Callable[[Scalar], Vector], time: Scalar) -> jax.Array:
    traced = jax.make_jaxpr(function)(np.float64(0))

    def turns_made(t: Scalar) -> jax.Array:
        waves = [switch for switch in TimeTrace(traced, t, []).switches if switch.operation in _TURN and switch.one_way]
        return jnp.concatenate([jnp.zeros(0), *(wave.signal.ravel() / _TURN[wave.operation] for wave in waves)])

    return abs(jax.jvp(turns_made, (jnp.asarray(time, np.float64),), (jnp.ones(()),))[1])


def _same_later(model: Model, regime: Regime, period: Scalar, shifts: Times, looks: int) -> Flags:
    """For each shift, whether the rates at so many times in the first period are the same that much later."""
    if not regime.repeating:
        return jnp.ones(len(shifts), bool)
    times = period * (_GOLDEN * np.arange(1, looks + 1) % 1)
    rates = jax.vmap(jax.vmap(_varying_part(model, regime)))(times + jnp.append(0.0, shifts)[:, None])
    return (jnp.abs(rates[1:] - rates[0]) <= _SAME * jnp.abs(rates[0]).max(axis=0)).all(axis=(1, 2))


@compiled
def _fewest_turns(model: Model, regime: Regime) -> tuple[Scalar, Scalar]:
    """The number of turns in a period, which is 0 if there is none, and that period."""
    slowest = 1 / regime.frequencies(model).min()
    candidates = slowest * np.arange(1, _MOST_TURNS + 1)
    repeats = (slowest > 0) & _same_later(model, regime, _MOST_TURNS * slowest, candidates, looks=256)
    for event in regime.events:
        occasions = candidates / _every(event)
        repeats &= abs(occasions - occasions.round()) < _SAME * occasions
    first = repeats.argmax()
    period = candidates[first]
    lasts = _same_later(model, regime, period, period * _LATER_PERIODS, looks=256).all()
    return jnp.where(repeats[first] & lasts, first + 1, 0), period


def _with_period(model: Model, regime: Regime) -> Regime | None:
    """The regime with its turns and occasions counted, or None if its parts have no period in common."""

    def known(leaf: Vector) -> Vector:
        """Under a JAX transformation the kernel checks the answer, so any value will do for one that is traced."""
        return np.full(leaf.shape, 0.5) if is_traced(leaf) else leaf

    if is_traced([event.every for event in regime.events]):
        raise InputError("Under jit, vmap or grad, `every` must be a plain number for the reproduction number.")
    with jax.core.eval_context():
        turns, period = _fewest_turns(*jax.tree.map(known, (model, regime)))
    if not int(turns):
        return None
    occasions = tuple(round(float(period) / float(np.asarray(_every(event)))) for event in regime.events)
    return dataclasses.replace(regime, turns=int(turns), occasions=occasions)


def varying(model: Model) -> list[str]:
    """The parameters that are curves, and `TIME` if the equations read it."""
    curves = [name for name, value in model.parameters.items() if isinstance(value, Curve)]
    return [TIME, *curves] if model.equations.time.reads else curves


def held_in(model: Model, regime: Regime) -> list[str]:
    """What varies in time and bears on the threshold, but is held still in this regime."""
    if not varying(model):
        return []
    feedback = feedback_of(model)
    behind = feedback.behind(feedback.carriers, regime.moves)
    return [name for name in varying(model) if name in behind and name not in regime.repeating]


def _when(model: Model, time: float) -> str:
    unit = model.time_unit if time == 1 else f"{model.time_unit}s"
    return f"{time:g} {unit} after its start" if time else "at its start, time 0"


def frozen_notice(model: Model, time: float, ending: str = ".") -> Notice:
    text = f"The model varies in time. These results hold for its values frozen {_when(model, time)}{ending}"
    return Notice("frozen_in_time", text, time=time)


def held_notice(model: Model, regime: Regime) -> Notice | None:
    """For a model that has no single threshold, since it changes without repeating."""
    if not (held := held_in(model, regime)):
        return None
    time, names = float(regime.time), ["t" if name == TIME else name for name in held]
    text = (
        f"The model changes without repeating, through {listed(names)}, so it has no single reproduction number. "
        f"The one given holds for {'that' if len(held) == 1 else 'those'} frozen {_when(model, time)}."
    )
    return Notice("no_single_number", text, time=time, through=names)


def long_run(model: Model, time: Scalar = 0.0, events: Iterable[Event] | Event = ()) -> Regime:
    """The regime in which all that repeats goes on. What changes without repeating is held at `time`."""
    events = _checked_repeats(model, events)
    frozen = Regime(time)
    if not (events or varying(model)):
        return frozen
    model = model.split_batch()[1]
    bearing = held_in(model, Regime(time, events=events))
    may_repeat = [name for name in bearing if not isinstance(model.parameters.get(name), _NEVER_REPEAT)]
    repeating = tuple(name for name in may_repeat if _with_period(model, Regime(time, (name,))))
    if model.period is not None and (failing := [name for name in may_repeat if name not in repeating]):
        what = "its equations do" if failing[0] == TIME else f"the curve of '{failing[0]}' does"
        raise InputError(f"The model declares period={model.period:g}, but {what} not repeat so. Correct or remove it.")
    if not (repeating or events):
        return frozen
    regime = _with_period(model, Regime(time, repeating, events))
    if regime is None and events:
        raise NoCommonPeriod(
            f"The events and the model's seasons do not repeat together within {_MOST_TURNS} turns, so there is no "
            "periodic reproduction number. Give each event an `every` that divides the period, or is a multiple of it."
        )
    return regime or frozen


def _checked_repeats(model: Model, events: Iterable[Event] | Event) -> tuple[Event, ...]:
    events = (events,) if isinstance(events, Event) else tuple(events)
    for event in events:
        if not isinstance(event, Event) or event.every is None or event.count is not None:
            raise InputError(
                "A threshold holds in the long run, so it takes only events that repeat without end. Give each Pulse "
                "or Change an `every` and no `count`. For a lasting change, use model.replace."
            )
        if isinstance(event, Pulse) and event.target in model.infected:
            check_name(event.source, model.infected, "infected state", "In a pulse into an infected state")
    if not is_traced(events):
        # By then each has happened twice, so that any overlap shows.
        until = max((first_time(event) + 2 * _every(event) for event in events), default=0.0)
        checked_events(events, model, until)
    return events


compiled_period = compiled(Regime.period)
