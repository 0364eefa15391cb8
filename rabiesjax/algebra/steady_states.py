"""Deriving the disease-free and the endemic state."""

import contextlib
from collections.abc import Iterable, Mapping

import numpy as np
import sympy
from sympy import Expr, Symbol

from rabiesjax.algebra.attempts import NoClosedFormError, OutOfTime, time_limit
from rabiesjax.algebra.elimination import solved, with_totals_kept
from rabiesjax.algebra.expressions import (
    compact,
    oriented,
    value_at_point,
)
from rabiesjax.algebra.names import Definitions, Name, expanded
from rabiesjax.algebra.trials import Trial, check, trials_near
from rabiesjax.algebra.work import Work, kept_at_zero
from rabiesjax.analysis.equilibrium.disease_free import (
    behind_threshold,
    unsettled_states,
)
from rabiesjax.analysis.equilibrium.equilibria import equilibria
from rabiesjax.analysis.feedback import feedback_of
from rabiesjax.analysis.periods import Regime, held_in, varying
from rabiesjax.analysis.reproduction import (
    reproduction_number,
)
from rabiesjax.analysis.sensitivity.elasticity import elasticities
from rabiesjax.analysis.state_vector import labels, state_vector, uninfected
from rabiesjax.base.errors import ComputationError, RabiesError
from rabiesjax.base.notices import Notice
from rabiesjax.base.tabular import name_in
from rabiesjax.base.wording import listed
from rabiesjax.model.model import Model


def _solved(work: Work, rates: Mapping[str, Expr], unknowns: Mapping[str, Symbol], point: dict) -> Definitions:
    """Where the `rates` are zero. States that are held keep their initial values, and those without a rate are zero."""
    known = {Symbol(name): unknowns.get(name, sympy.S.Zero) for name in work.field.equations} | dict(work.pinned)
    with time_limit(work.seconds):
        equations = {
            unknowns[name]: sympy.S.Zero if name_in(name) in work.held else rate.xreplace(known)
            for name, rate in rates.items()
        }
        steps = solved(with_totals_kept(equations, {unknowns[name]: Symbol(name) for name in rates}), point)
    with contextlib.suppress(OutOfTime), time_limit(work.seconds):
        steps = {unknown: compact(value) for unknown, value in steps.items()}
    return {unknown: oriented(value, point) for unknown, value in steps.items()}


def _cycling_states(model: Model, regime: Regime) -> tuple[str, ...]:
    """The uninfected states that the seasons move, even without disease."""
    if not regime.is_periodic:
        return ()
    moving = set(varying(model)) - set(held_in(model, regime))
    return tuple(name for name in uninfected(model) if moving & feedback_of(model).behind([name]))


def name_disease_free(work: Work) -> None:
    """Give each uninfected state a name for its disease-free value. The other parts need no more than that."""
    algebra, own = work.algebra, work.trials[0]
    work.held = cycling = _cycling_states(algebra.model, work.regime)
    if unsettled := unsettled_states(work.at_rest(own), own.time):
        work.held = (*cycling, *unsettled)
        text = (
            f"{listed(unsettled)} never {'comes' if len(unsettled) == 1 else 'come'} to rest, but the reproduction "
            "number does not depend on that. The other formulas are those for the initial value, held still."
        )
        algebra.notes.append(Notice("hosts_held", text, states=list(unsettled)))
    work.free_vector(own)  # It says why, if there is none.
    work.free = {
        Symbol(name): sympy.S.Zero if name in algebra.infected else Name(f"{name}^0") for name in algebra.equations
    }
    algebra.cycling = tuple(work.free[Symbol(name)] for name in labels(own.model.initial, cycling))


def _define_disease_free(work: Work, states: Iterable[str]) -> None:
    """Those of these states that do not cycle."""
    algebra, own = work.algebra, work.trials[0]
    every = list(algebra.equations)
    unknowns = {name: work.free[Symbol(name)] for name in labels(own.model.initial, states)}
    unknowns = {name: unknown for name, unknown in unknowns.items() if unknown not in algebra.cycling}
    rates = {name: work.field.without_imports[name] for name in unknowns}
    steps = _solved(work, rates, unknowns, work.point(own))
    in_full, positions = expanded(steps), [every.index(name) for name in unknowns]
    work.check([in_full[unknown] for unknown in unknowns.values()], lambda trial: work.free_vector(trial)[positions])
    algebra.steps["disease_free"] = steps
    work.names.definitions |= steps
    work.free |= {Symbol(name): sympy.S.Zero for name, unknown in unknowns.items() if steps[unknown] == 0}


def derive_disease_free(work: Work) -> None:
    algebra = work.algebra
    _define_disease_free(work, uninfected(algebra.model))
    algebra.disease_free = {state.name: work.names.written_out(name) for state, name in work.free.items()}


def derive_spreaders(work: Work) -> None:
    """Where the whole state has no closed form, that of the hosts who spread the disease may have one."""
    needed = behind_threshold(work.algebra.model)
    if 0 < len(needed) < len(uninfected(work.algebra.model)):
        _define_disease_free(work, needed)


def _endemic_states(model: Model, time: float) -> list[np.ndarray]:
    """Stable ones first, and then those with the most infected."""
    states = [equilibrium for equilibrium in equilibria(model, time) if not equilibrium.disease_free]
    return [
        state_vector(model, equilibrium.state)
        for equilibrium in sorted(states, key=lambda candidate: bool(candidate.stable))[::-1]
    ]


def _where_endemic(model: Model) -> Model:
    """The model, or if its disease dies out, one with enough transmission for it to persist."""
    if _endemic_states(model, 0.0):
        return model
    if (number := reproduction_number(model, 0.0)) == 0:
        raise NoClosedFormError("the disease does not spread")
    indices = elasticities(model, 0.0)
    for name in model.parameters:
        if np.ndim(indices[name]) == 0 and abs(indices[name] - 1) < 1e-6:
            with contextlib.suppress(RabiesError):
                if _endemic_states(raised := model.replace(**{name: model.parameters[name] * 3 / number}), 0.0):
                    return raised
    raise NoClosedFormError("the numerical search finds no endemic state either")


def derive_endemic(work: Work) -> None:
    model, time = _where_endemic(work.at_rest(work.trials[0])), work.field.time
    trials = trials_near(model, kept_at_zero(work.algebra.model) if work.pinned else ())
    unknowns = {name: Name(f"{name}^*") for name in work.field.equations}
    point = trials[0].point(time) | dict(zip(unknowns.values(), _endemic_states(model, 0.0)[0], strict=True))
    steps = _solved(work, work.field.equations, unknowns, point)
    in_full = expanded(steps)
    expressions = {name: in_full[unknown] for name, unknown in unknowns.items()}

    def nearest(trial: Trial) -> np.ndarray:
        if not (states := _endemic_states(*trial)):
            raise ComputationError("The disease dies out there.")
        values = np.array([value_at_point(expression, trial.point(time)) for expression in expressions.values()])
        return min(states, key=lambda state: np.abs(state - values).sum())

    check(expressions.values(), nearest, trials, lambda trial: trial.point(time))
    work.algebra.endemic, work.algebra.steps["endemic"] = expressions, steps
