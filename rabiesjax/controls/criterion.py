"""What the user of `control` asks for: the controls, the weights of J, the prices, and what counts as an infection.

J = Σ C_i x_i(T) + ∫ (Σ A_i x_i + Σ B_j (u_j - off_j)² / 2) dt
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.base.settings import as_float, as_table
from rabiesjax.controls.adjoint import CostFunction
from rabiesjax.model.curves import Curve
from rabiesjax.model.model import Model
from rabiesjax.model.routes import routes_of
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Numbers, Scalar
from rabiesjax.runtime.compiler import fold
from rabiesjax.runtime.jaxprs import dependencies

GivenControls: TypeAlias = Mapping[str, tuple[float, float] | float | None] | Sequence[str]
"""By name: `(off, full)`, or `full` with off at 0, or None for 0 to 1. A list of names also means 0 to 1."""

_MOST_CONTROLS = 6  # which make 63 strategies


class ControlVariable(NamedTuple):
    """A control. It moves between `off` and `full`, and stays at `off` in a strategy that leaves it out."""

    off: float
    full: float
    weight: float
    """B, in the effort B (u - off)² / 2."""


class Term(NamedTuple):
    """A "state", a "flow", a "control", or the "new" infections into a state."""

    kind: str
    name: str

    @property
    def label(self) -> str:
        return f"{self.kind}:{self.name}"


@dataclass(frozen=True)
class Criterion:
    """The cost J that each strategy minimises, and the cost and effect by which strategies are then compared."""

    model: Model
    controls: dict[str, ControlVariable]
    weights: dict[Term, float]
    """The A of each state or flow. The B of each control is in `controls`."""
    terminal: dict[Term, float]
    """The C of each state."""
    prices: dict[Term, float]
    """What the comparison of strategies charges for. They are no part of J."""
    counted: tuple[Term, ...]
    """What that comparison counts as infections."""

    def rate(self, term: Term, t: Scalar, y: Values, p: Values) -> Scalar:
        """A term's value, summed over patches. That of a control is how far it is from off."""
        if term.kind == "control":
            control = self.controls[term.name]
            return np.sign(control.full - control.off) * (p[term.name] - control.off)
        value: Numbers
        if term.kind == "state":
            value = y[term.name]
        elif term.kind == "new":
            value = self.model.new_infections(t, y, p)[term.name]
        else:
            flow = self.model.flows(t, y, p)[term.name]
            # One rate may stand for the same rate in every patch.
            value = jnp.broadcast_to(flow.rate, routes_of(self.model)[term.name].shape)
        return fold(jnp.add, jnp.asarray(value))

    def effort(self, t: Scalar, y: Values, p: Values) -> Scalar:
        """The controls' part of the running cost."""
        return sum(control.weight / 2 * (p[name] - control.off) ** 2 for name, control in self.controls.items())

    def running_cost(self, t: Scalar, y: Values, p: Values) -> Scalar:
        return self._weighted(self.weights, t, y, p) + self.effort(t, y, p)

    def terminal_cost(self, t: Scalar, y: Values, p: Values) -> Scalar:
        return self._weighted(self.terminal, t, y, p)

    def spending(self, t: Scalar, y: Values, p: Values) -> Scalar:
        """The rate behind the table's cost. Without prices it is the controls' part of J."""
        return self._weighted(self.prices, t, y, p) if self.prices else self.effort(t, y, p)

    def _weighted(self, weights: Mapping[Term, float], t: Scalar, y: Values, p: Values) -> Scalar:
        return sum(weight * self.rate(term, t, y, p) for term, weight in weights.items())

    def free_of_charge(self) -> list[str]:
        """The controls on which the table's cost does not depend directly."""
        if not self.prices:
            return [name for name, control in self.controls.items() if not control.weight]
        return _unread(self.model, list(self.controls), self.spending)


def checked_criterion(
    model: Model,
    controls: GivenControls,
    *,
    weights: Mapping[str, float],
    terminal: Mapping[str, float],
    prices: Mapping[str, float],
    count: Sequence[str],
) -> Criterion:
    """The arguments of `control` as a `Criterion`. Each name must mean one thing, and no control may be idle."""
    ranges = _ranges(model, controls)
    states = [Term("state", name) for name in model.states]
    of_model = [*states, *(Term("flow", link.name) for link in model.links), *_new_infections(model)]
    every = [*(Term("control", name) for name in ranges), *of_model]
    running = _by_term(weights, every, "weight", "state, flow or control")
    at_end = _by_term(terminal, states, "terminal weight", "state")
    variables = {}
    for name, (off, full) in ranges.items():
        if Term("control", name) not in running:
            raise InputError(f"The control '{name}' has no weight. Add its B in B/2 u^2 to the weights, as {name}=50.")
        weight = as_float(running.pop(Term("control", name)), f"the weight of {name}", low=0)
        variables[name] = ControlVariable(off=off, full=full, weight=weight)
    if not any([*running.values(), *at_end.values()]):
        example = (model.infected or model.states)[-1]
        raise InputError(
            f"No state or flow has a weight, so the best control is none. Add one to the weights, as {example}=1."
        )
    criterion = Criterion(
        model=model,
        controls=variables,
        weights=running,
        terminal=at_end,
        prices=_by_term(prices, every, "price", "state, flow or control"),
        counted=_counted(model, count, of_model),
    )
    _refuse_idle_controls(criterion)
    return criterion


def _ranges(model: Model, controls: GivenControls) -> dict[str, tuple[float, float]]:
    if isinstance(controls, str):
        controls = [controls]
    if isinstance(controls, list | tuple):
        controls = dict.fromkeys(map(str, controls))
    given = as_table(controls, "`controls`")
    if not 1 <= len(given) <= _MOST_CONTROLS:
        raise InputError(f"Name from 1 to {_MOST_CONTROLS} controls, not {len(given)}. Each one doubles the work.")
    return {name: _range(model, name, ends) for name, ends in given.items()}


def _range(model: Model, name: str, given: object) -> tuple[float, float]:
    check_name(name, model.parameters, "parameter", "Among the controls")
    parameter = model.describe(name)
    if isinstance(parameter.value, Curve) or np.ndim(parameter.value):
        raise InputError(
            f"'{name}' varies by time or patch, so it cannot be a control. Control a number that scales it."
        )
    if given is None:
        given = (0.0, 1.0)
    ends = given if isinstance(given, list | tuple) else (0.0, given)
    if len(ends) != 2:
        raise InputError(f"The control '{name}' takes two values, off and full, such as (0, 1), not {given!r}.")
    off, full = (as_float(end, name) for end in ends)
    low, high = parameter.limits
    if off == full or min(off, full) < low or max(off, full) > high:
        raise InputError(
            f"The control '{name}' would run from {off:g} to {full:g}. Give it two different values within its limits, "
            f"{low:g} to {high:g}."
        )
    return off, full


def _new_infections(model: Model) -> list[Term]:
    """They are terms of their own only where there are no flows to name."""
    rates = model.equations.new_infections
    if rates is None:
        return []
    entered = jax.eval_shape(lambda y, p: dict(rates(0.0, y, p)), model.initial, model.at(0.0).parameters)
    return [Term("new", name) for name in model.infected if name in entered]


def _term(text: str, choices: Sequence[Term], what: str, among: str) -> Term:
    """The term with this label, or the only one with this name."""
    matches = [term for term in choices if text == term.label or (text == term.name and term.kind != "new")]
    if not matches:
        check_name(text, [term.label if term.kind == "new" else term.name for term in choices], among, f"In a {what}")
    if len(matches) > 1:
        either = " or ".join(term.label for term in matches)
        raise InputError(
            f"In a {what}, '{text}' names both a {matches[0].kind} and a {matches[1].kind}. Write {either}."
        )
    return matches[0]


def _by_term(given: Mapping[str, float], choices: Sequence[Term], what: str, among: str) -> dict[Term, float]:
    numbers = {}
    for text, number in as_table(given, f"The {what}s").items():
        term = _term(text, choices, what, among)
        if term in numbers:
            raise InputError(f"The {what} of '{term.name}' is given twice. Keep one.")
        numbers[term] = as_float(number, f"the {what} of {text}")
    return numbers


def _counted(model: Model, count: Sequence[str], choices: Sequence[Term]) -> tuple[Term, ...]:
    """The terms that the user names. By default they are the new infections, or else the infected states."""
    names = [count] if isinstance(count, str) else count
    if not isinstance(names, list | tuple):
        raise InputError(f"`count` must be a list of the names of flows or states, not {count!r}.")
    if named := tuple(dict.fromkeys(_term(text, choices, "count", "flow or state") for text in names)):
        if len({term.kind for term in named}) > 1:
            raise InputError(
                "Count either flows or states. A flow gives individuals, and a state the time spent in it."
            )
        return named
    new = [Term("flow", link.name) for link in model.links if link.new_infection] or _new_infections(model)
    if not new and not model.infected:
        raise InputError(
            "The model names no infected states, so there are no infections to count. Give it infected=[...], or name "
            "the flows or states to count, with --count or `count`."
        )
    return tuple(new or (Term("state", name) for name in model.infected))


def _refuse_idle_controls(criterion: Criterion) -> None:
    model = criterion.model

    def all_rates(t: Scalar, y: Values, p: Values) -> Scalar:
        changes = sum(jnp.sum(change) for change in model.vector_field(t, y, p).values())
        return changes + sum(criterion.rate(term, t, y, p) for term in criterion.weights)

    if idle := _unread(model, list(criterion.controls), all_rates):
        raise InputError(
            f"The control '{idle[0]}' changes no state and no weighted flow. Use it in a rate, or leave it out."
        )


def _unread(model: Model, names: list[str], function: CostFunction) -> list[str]:
    """Those of the parameters that the function's result does not depend on."""
    frozen = model.at(0.0)

    def of_controls(values: list[Scalar], t: Scalar, y: Values, p: Values) -> Scalar:
        return function(t, y, p | dict(zip(names, values, strict=True)))

    traced = jax.make_jaxpr(of_controls)([0.0] * len(names), 0.0, frozen.initial, frozen.parameters)
    (read,) = dependencies(traced.jaxpr)
    return [name for position, name in enumerate(names) if position not in read]
