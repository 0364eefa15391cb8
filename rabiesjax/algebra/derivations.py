"""Deriving each part of a model's algebra. None is kept unless it equals the numerical value at several points."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol

from rabiesjax.algebra import threshold
from rabiesjax.algebra.attempts import NoClosedFormError, attempt, time_limit
from rabiesjax.algebra.expressions import (
    field_of,
    jacobian,
    oriented,
    point_of,
    value_at_point,
)
from rabiesjax.algebra.names import Name, Names, expanded, size
from rabiesjax.algebra.steady_states import derive_disease_free, derive_endemic, derive_spreaders, name_disease_free
from rabiesjax.algebra.trials import Trial, check, trials_near
from rabiesjax.algebra.work import SHORT, Algebra, Work, kept_at_zero
from rabiesjax.analysis.overview import regime_notices
from rabiesjax.analysis.periods import Regime, compiled_period, held_in, long_run
from rabiesjax.analysis.rates import rate_and_jacobian_at
from rabiesjax.analysis.reproduction import (
    basic_reproduction_number,
    next_generation,
    reproduction_number,
    without_controls,
)
from rabiesjax.analysis.sensitivity.elasticity import elasticities
from rabiesjax.analysis.state_vector import labels, state_vector
from rabiesjax.base.errors import ComputationError, RabiesError
from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.base.tabular import entries
from rabiesjax.base.wording import listed
from rabiesjax.model.model import Model

_LONGEST_TO_CANCEL = 500  # `size`


def _at_disease_free(work: Work, rates: Iterable[Expr], names: Iterable[str]) -> Matrix:
    with time_limit(work.seconds):
        matrix = jacobian(rates, names).xreplace({**work.free, **work.pinned})
    # A long entry is a product, as the model wrote it. Factoring would multiply its parts out.
    return Matrix(*matrix.shape, work.tidied(matrix, longest=SHORT // 2))


def _generation(work: Work) -> None:
    infected = work.algebra.infected
    numerical = functools.cache(lambda trial: next_generation(work.at_rest(trial), trial.time))
    numerical(work.trials[0])  # It says why, if there is none.
    new = [work.field.new_infections[name] for name in infected]
    leaving = [work.field.new_infections[name] - work.field.without_imports[name] for name in infected]
    F = _at_disease_free(work, new, infected)
    V = threshold.with_rates_named(_at_disease_free(work, leaving, infected), work.names)
    F = Matrix(*F.shape, work.names.shortened(F))
    work.check(F, lambda trial: numerical(trial).F)
    work.check(V, lambda trial: numerical(trial).V)
    work.keep_matrix("F", F)
    work.keep_matrix("V", V)


def _cancelled(work: Work, entry: Expr) -> Expr:
    """Names can hide that parameters cancel, as where a model has R0 itself among them. Only then is it factored."""
    rates = expanded({name: rate for name, rate in work.names.definitions.items() if "^" not in name.name})
    in_rates, point = entry.xreplace(rates), _generic_point(work)
    if size(in_rates, _LONGEST_TO_CANCEL) == _LONGEST_TO_CANCEL:
        return entry
    value = value_at_point(in_rates, point)
    moved = (value_at_point(in_rates, point | {symbol: 1.1 * point[symbol]}) for symbol in in_rates.free_symbols)
    if any(math.isclose(other, value, rel_tol=1e-12) for other in moved):
        (shortest,) = work.tidied([in_rates], _LONGEST_TO_CANCEL)
        return min(entry, shortest, key=size)
    return entry


def _generic_point(work: Work) -> dict[Symbol, float]:
    """One at which no two things are equal by chance."""
    random = np.random.default_rng(0)
    free = [symbol for symbol in work.point(work.trials[0]) if symbol not in work.names.definitions]
    return work.names.extended({symbol: random.uniform(0.2, 0.8) for symbol in free})


def _between_routes(work: Work) -> None:
    algebra, names = work.algebra, work.names
    with time_limit(work.seconds):
        positions, K = threshold.between_routes(algebra.short["F"], algebra.short["V"], names)
    K = Matrix(*K.shape, work.tidied([_cancelled(work, entry) for entry in K], SHORT))
    among = np.ix_(positions, positions)
    work.check(K, lambda trial: next_generation(work.at_rest(trial), trial.time).matrix[among])
    algebra.routes = tuple(algebra.infected[i] for i in positions)
    work.keep_matrix("K", threshold.with_entries_named(K, names))


def _greatest(terms: Sequence[Expr]) -> Expr:
    terms = list(dict.fromkeys(terms))
    return terms[0] if len(terms) == 1 else sympy.Max(*terms, evaluate=False)


def _number(work: Work) -> None:
    algebra, names = work.algebra, work.names
    generic = _generic_point(work)

    def unless_pinned(entry: Expr) -> Expr:
        return sympy.S.Zero if work.pinned and names.written_out(entry).xreplace(work.pinned) == 0 else entry

    with time_limit(work.seconds):
        radii = threshold.spectral_radii(algebra.short["K"].applyfunc(unless_pinned), names, generic)
    short = _greatest([radius.value for radius in radii])
    work.check([short], lambda trial: reproduction_number(trial.model, trial.time))
    work.radii, algebra.short["reproduction_number"] = radii, short
    algebra.reproduction_number = _greatest(work.in_full(radius.value for radius in radii))


def _basic_number(work: Work) -> None:
    algebra, model = work.algebra, work.trials[0].model
    off = dict.fromkeys(point_of({name: model.parameters[name] for name in model.about.controls}), sympy.S.Zero)
    uncontrolled = Names(())
    with time_limit(work.seconds):
        uncontrolled.definitions = {name: value.xreplace(off) for name, value in work.names.definitions.items()}
        terms = [radius.value.xreplace(off) for radius in work.radii]
        in_full = [uncontrolled.written_out(term) for term in terms]
    # A disease-free state with no closed form gets no value here, since its name is that of the state under control.
    if any(term.atoms(Name) for term in in_full):
        raise NoClosedFormError("it needs the disease-free state in closed form")
    check(
        [_greatest(terms)],
        lambda trial: basic_reproduction_number(trial.model, trial.time),
        work.trials,
        lambda trial: uncontrolled.extended(trial.point(work.field.time)),
    )
    algebra.basic_reproduction_number = _greatest(work.tidied(in_full))


def _elasticities(work: Work) -> None:
    algebra, point = work.algebra, work.point(work.trials[0])
    largest = max(work.radii, key=lambda radius: value_at_point(radius.value, point))
    parameters = [name for name in labels(work.trials[0].model.parameters) if Symbol(name) not in work.pinned]
    (in_full,) = work.in_full([largest.value])  # Names could hide that a parameter cancels.
    plainest = threshold.Radius(in_full) if largest.polynomial is None and size(in_full) <= SHORT else largest
    rules = {Symbol(name): rule for name, rule in work.field.initial.items()}
    with time_limit(work.seconds):
        chain_rule = threshold.ChainRule(work.names, rules, point)
        indices = [chain_rule.elasticity(plainest, Symbol(name)) for name in parameters]

    def numerical(trial: Trial) -> list[float]:
        if value_at_point(algebra.short["reproduction_number"] - largest.value, work.point(trial)) > 0:
            raise ComputationError("Another host has the largest number there.")
        by_label = entries(elasticities(trial.model, trial.time))
        return [float(by_label[name]) for name in parameters]

    point = work.point(work.trials[0])
    indices = work.with_long_named(oriented(index, point) for index in indices)
    work.check(indices, numerical)
    algebra.short["elasticities"] = dict(zip(parameters, indices, strict=True))
    algebra.elasticities = dict(zip(parameters, work.in_full(indices), strict=True))
    if len(work.radii) > 1:
        text = "The elasticities are those of the term that is the largest at the model's values."
        algebra.notes.append(Notice("largest_term", text))


def _at_the_start(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """The rates at the initial state, and their Jacobian."""
    return rate_and_jacobian_at(trial.model, trial.time, state_vector(trial.model, trial.model.initial))


def _jacobian(work: Work) -> None:
    algebra = work.algebra
    with time_limit(work.seconds):
        matrix = jacobian(algebra.equations.values(), algebra.equations)
        short = Matrix(*matrix.shape, work.names.shortened(matrix))
    work.check(short, lambda trial: _at_the_start(trial)[1])
    algebra.jacobian, algebra.short["jacobian"] = matrix, short


def _disease_free_jacobian(work: Work) -> None:
    matrix = _at_disease_free(work, work.field.without_imports.values(), work.field.equations)
    short = Matrix(*matrix.shape, work.names.shortened(matrix))
    work.check(short, lambda trial: rate_and_jacobian_at(trial.model, trial.time, work.free_vector(trial), False)[1])
    work.keep_matrix("disease_free_jacobian", short)


def _values(work: Work) -> None:
    """Only where the rates repeat is a failure news. Otherwise F and V have said the same."""
    model, values = work.algebra.model, work.algebra.values
    with contextlib.nullcontext() if work.regime.is_periodic else contextlib.suppress(RabiesError):
        values["reproduction_number"] = reproduction_number(model, work.regime)
        if model.about.controls:
            values["basic_reproduction_number"] = basic_reproduction_number(model, long_run(without_controls(model)))


class _Part(NamedTuple):
    name: str
    derive: Callable[[Work], None]
    what: str
    is_possible: Callable[[Work], object]
    """True if the model has such a part, and those that it needs were found."""


def _is_steady(work: Work) -> bool:
    return bool(work.algebra.infected) and not work.regime.is_periodic


_PARTS = (
    _Part("disease_free", name_disease_free, "the disease-free values", lambda work: work.algebra.infected),
    _Part("disease_free", derive_disease_free, "the disease-free state", lambda work: work.free),
    _Part(
        "disease_free_spreaders",
        derive_spreaders,
        "the disease-free state of the hosts that spread it",
        lambda work: work.free and work.algebra.disease_free is None,
    ),
    _Part("F", _generation, "F and V", lambda work: work.free),
    _Part(
        "K", _between_routes, "the next-generation matrix", lambda work: _is_steady(work) and "F" in work.algebra.short
    ),
    _Part("reproduction_number", _number, "the reproduction number", lambda work: "K" in work.algebra.short),
    _Part(
        "basic_reproduction_number", _basic_number, "R0", lambda work: work.radii and work.algebra.model.about.controls
    ),
    _Part("values", _values, "the value of the reproduction number", lambda work: work.algebra.infected),
    _Part("elasticities", _elasticities, "the elasticities", lambda work: work.radii),
    _Part("jacobian", _jacobian, "the Jacobian", lambda work: True),
    _Part("disease_free_jacobian", _disease_free_jacobian, "the disease-free Jacobian", lambda work: work.free),
    _Part("endemic", derive_endemic, "the endemic state", _is_steady),
)


def _with_zeros_pinned(work: Work) -> Work:
    frozen, constant = work.trials[0].model, kept_at_zero(work.algebra.model)
    values = point_of({name: value for name, value in frozen.parameters.items() if name in constant})
    zeros = {symbol: sympy.S.Zero for symbol, value in values.items() if value == 0}
    return dataclasses.replace(work, pinned=zeros, trials=trials_near(frozen, constant))


def _derive(work: Work, part: _Part) -> Work:
    """Add the part, or a note on why it is missing. The result is the work to go on with."""

    def failure_in(work: Work) -> Notice | None:
        return attempt(lambda: part.derive(work), part.name, part.what, work.seconds)

    if (note := failure_in(work)) is None:
        return work
    if note.code == "no_closed_form" and not work.pinned:
        special = _with_zeros_pinned(work)
        if special.pinned and failure_in(special) is None:
            names, work = [symbol.name for symbol in special.pinned], special
            text = f"From {part.what} on, the formulas hold with {listed(names)} at zero."
            note = Notice("zeros_taken", text, names=names)
    work.algebra.notes.append(note)
    return work


def derived(model: Model, seconds: float, stage: Stage) -> Algebra:
    """A parameter that is a curve is one symbol, like any other."""
    frozen = model.at(0.0)
    field, names = field_of(frozen), Names([*model.initial, *model.parameters])
    regime = long_run(model) if model.infected else Regime(0.0)
    infected = tuple(labels(model.initial, model.infected))
    algebra = Algebra(model, field.time, field.rates, field.equations, infected, names=names.definitions)
    work = Work(algebra, field, seconds, names, regime, trials_near(frozen))
    try:
        work.check(field.equations.values(), lambda trial: _at_the_start(trial)[0])
    except NoClosedFormError:
        raise ComputationError(
            "The equations as formulas differ from the model's. Check that its initial rates are finite."
        ) from None
    if model.infected:
        algebra.notes += regime_notices(model, regime)
    else:
        algebra.notes.append(Notice("not_computed", "The rest needs the infected states, as in infected=['E', 'I']."))
    algebra.is_frozen = bool(model.infected and held_in(model, regime))
    algebra.short["equations"] = dict(zip(field.equations, work.with_long_named(field.equations.values()), strict=True))
    if regime.is_periodic:
        algebra.period = float(compiled_period(regime, model))
    for part in _PARTS:
        if part.is_possible(work):
            stage(f"Deriving {part.what}")
            work = _derive(work, part)
    algebra.point = work.point(work.trials[0])
    return algebra
