"""Deriving each part of a model's algebra. None is kept unless it equals the numerical value at several points."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy
from sympy import Dummy, Expr, Matrix, Symbol

from rabiesjax.algebra.elimination import (
    Definitions,
    NoClosedFormError,
    OutOfTime,
    expanded,
    solved,
    spectral_radii,
    time_limit,
    with_totals_kept,
)
from rabiesjax.algebra.expressions import Field, compact, field_of, oriented, point_of, value_at_point
from rabiesjax.analysis.equilibrium.disease_free import NOT_SETTLED, disease_free_vector
from rabiesjax.analysis.equilibrium.equilibria import equilibria
from rabiesjax.analysis.rates import rate_and_jacobian_at
from rabiesjax.analysis.reproduction import basic_reproduction_number, next_generation, reproduction_number
from rabiesjax.analysis.sensitivity.elasticity import elasticities
from rabiesjax.analysis.state_vector import labels, state_vector
from rabiesjax.base.errors import ComputationError, RabiesError
from rabiesjax.base.notices import Notice
from rabiesjax.base.stages import Stage
from rabiesjax.base.tabular import entries
from rabiesjax.base.wording import listed
from rabiesjax.model.model import Model

_TRIALS, _SCATTER = 2, 0.15


@dataclass(eq=False, repr=False)
class Algebra:
    """Expressions in symbols named as the states and parameters. A part with no closed form is None; see `notes`.

    In an equilibrium or a reproduction number, a state's symbol stands for its initial value, on which a closed
    population depends. `F` and `V` have a row and a column for each of the `infected`.
    """

    model: Model
    time: Symbol
    rates: dict[str, Expr]
    equations: dict[str, Expr]
    infected: tuple[str, ...]
    disease_free: dict[str, Expr] | None = None
    F: Matrix | None = None
    V: Matrix | None = None
    reproduction_number: Expr | None = None
    basic_reproduction_number: Expr | None = None
    """With the model's controls at zero, if it has any."""
    elasticities: dict[str, Expr] | None = None
    endemic: dict[str, Expr] | None = None
    notes: list[Notice] = field(default_factory=list)
    steps: dict[str, dict[Symbol, Expr]] = field(default_factory=dict)
    """For "disease_free" and "endemic", the short definitions that a paper prints. Each may use earlier ones."""

    @property
    def warnings(self) -> list[Notice]:
        """The `notes`, under the name that every result gives them."""
        return list(self.notes)

    def __repr__(self) -> str:
        lines = [f"d{name}/d{self.time} = {rate}" for name, rate in self.equations.items()]
        lines += [f"Disease-free {name} = {value}" for name, value in (self.disease_free or {}).items() if value != 0]
        if self.reproduction_number is not None:
            lines.append(f"Reproduction number = {self.reproduction_number}")
        return "\n".join([*lines, *self.notes])


@dataclass(frozen=True)
class _Work:
    algebra: Algebra
    field: Field
    seconds: float
    pinned: Mapping[Symbol, int]
    """The parameters that are zero, if they are to be taken as exactly that."""

    def point(self, model: Model) -> dict[Symbol, float]:
        return point_of({**model.initial, **model.parameters}) | {self.field.time: 0.0}

    def trials(self, model: Model) -> Iterator[Model]:
        """The model, and others with random values near its own. A zero, which would hide a term, moves too."""
        random = np.random.default_rng(0)
        yield model
        for _ in range(_TRIALS):
            moved = {}
            for name, value in {**model.parameters, **model.initial}.items():
                if name not in model.derived_states:
                    filled = np.where(value == 0, 0.0 if self.pinned else 0.1, value)
                    scattered = filled * (1 + _SCATTER * random.uniform(-1, 1, np.shape(value)))
                    moved[name] = np.clip(scattered, *model.describe(name).limits)
            yield model.replace(**moved)

    def check(self, expressions: Iterable[Expr], numerical: Callable[[Model], object], model: Model) -> None:
        """A trial at which there is no numerical value shows nothing, but the model's own values must give one."""
        expressions = list(expressions)
        for trial in self.trials(model):
            try:
                right = np.ravel(numerical(trial))  # type: ignore[call-overload]
            except RabiesError:
                if trial is model:
                    raise
                continue
            values = np.array([value_at_point(expression, self.point(trial)) for expression in expressions])
            if not np.allclose(values, right, rtol=1e-6, atol=1e-11 * np.abs(right).max(initial=0)):
                raise NoClosedFormError("the formula that was found differs from the numerical value at some values")


def _at_rest(
    work: _Work, model: Model, rates: Mapping[str, Expr], state: Mapping[str, float], mark: str
) -> Definitions:
    """Unknowns are named as "S:0" or "S:*". The states that are not among `rates` are zero."""
    unknowns = {Symbol(name): Dummy(f"{name}:{mark}") for name in rates}
    others = {Symbol(name): sympy.S.Zero for name in work.field.equations if name not in rates}
    point = work.point(model) | {unknown: state[name.name] for name, unknown in unknowns.items()}
    with time_limit(work.seconds):
        known = {**unknowns, **others, **work.pinned}
        equations = {unknowns[Symbol(name)]: rate.xreplace(known) for name, rate in rates.items()}
        steps = solved(with_totals_kept(equations, {unknown: name for name, unknown in unknowns.items()}), point)
    with contextlib.suppress(OutOfTime), time_limit(work.seconds):
        steps = {unknown: compact(value) for unknown, value in steps.items()}
    return {unknown: oriented(value, point) for unknown, value in steps.items()}


def _by_state(work: _Work, definitions: Definitions, mark: str) -> dict[str, Expr]:
    states = {symbol.name: value for symbol, value in expanded(definitions).items()}
    return {name: states.get(f"{name}:{mark}", sympy.S.Zero) for name in work.field.equations}


def _numerical_disease_free(model: Model) -> np.ndarray:
    if not np.isfinite(vector := disease_free_vector(model, np.float64(0))).all():
        raise ComputationError(f"{NOT_SETTLED}.")
    return vector


def _disease_free(work: _Work) -> None:
    algebra, model = work.algebra, work.algebra.model
    state = dict(zip(labels(model.initial), _numerical_disease_free(model), strict=True))
    rates = {name: rate for name, rate in work.field.without_imports.items() if name not in algebra.infected}
    steps = _at_rest(work, model, rates, state, "0")
    work.check(_by_state(work, steps, "0").values(), _numerical_disease_free, model)
    algebra.disease_free, algebra.steps["disease_free"] = _by_state(work, steps, "0"), steps


def _generation(work: _Work) -> None:
    algebra, model, infected = work.algebra, work.algebra.model, work.algebra.infected
    next_generation(model)  # It says why, if there is none.
    healthy = {Symbol(name): value for name, value in (algebra.disease_free or {}).items()}
    with time_limit(work.seconds):
        new = sympy.Matrix([work.field.new_infections[name] for name in infected])
        leaving = new - sympy.Matrix([work.field.without_imports[name] for name in infected])
        F, V = (
            rates.jacobian(list(map(Symbol, infected))).xreplace(healthy).xreplace(work.pinned).applyfunc(_tidy)
            for rates in (new, leaving)
        )
    F, V = (matrix.applyfunc(lambda entry: oriented(entry, work.point(model))) for matrix in (F, V))
    work.check(F, lambda trial: next_generation(trial).F, model)
    work.check(V, lambda trial: next_generation(trial).V, model)
    algebra.F, algebra.V = F, V


def _tidy(expression: Expr) -> Expr:
    """Factored, unless it holds a root, which SymPy would multiply out."""
    has_root = any(not power.exp.is_integer for power in expression.atoms(sympy.Pow))
    return expression if has_root or expression.has(sympy.Piecewise) else sympy.factor(expression)


def _number(work: _Work) -> None:
    algebra, model = work.algebra, work.algebra.model
    assert algebra.F is not None and algebra.V is not None, "they are derived first"
    with time_limit(work.seconds):
        roots = {
            power: Dummy()
            for power in (algebra.F.atoms(sympy.Pow) | algebra.V.atoms(sympy.Pow))
            if not power.exp.is_integer
        }
        F, V = algebra.F.xreplace(roots), algebra.V.xreplace(roots)
        entered = [i for i in range(F.rows) if any(F[i, :])]
        time_spent = V.LUsolve(sympy.eye(V.rows)[:, entered]) if entered else sympy.zeros(V.rows, 0)
        radii = spectral_radii((F[entered, :] * time_spent).applyfunc(sympy.factor))
        number = sympy.Max(
            *(radius.xreplace({dummy: root for root, dummy in roots.items()}) for radius in radii),
            evaluate=len(radii) == 1,
        )
    number = oriented(number, work.point(model))
    work.check([number], reproduction_number, model)
    algebra.reproduction_number = number


def _basic_number(work: _Work) -> None:
    algebra, model = work.algebra, work.algebra.model
    assert algebra.reproduction_number is not None, "it is derived first"
    off = dict.fromkeys(point_of({name: model.parameters[name] for name in model.about.controls}), sympy.S.Zero)
    with time_limit(work.seconds):
        parts = [_tidy(host.xreplace(off)) for host in _hosts(algebra.reproduction_number)]
        number = sympy.Max(*parts, evaluate=len(parts) == 1)
    number = oriented(number, work.point(model))
    work.check([number], basic_reproduction_number, model)
    algebra.basic_reproduction_number = number


def _hosts(number: Expr) -> tuple[Expr, ...]:
    return number.args if isinstance(number, sympy.Max) else (number,)


def _elasticity(factors: Iterable[Expr], parameter: Symbol) -> Expr:
    """As a sum over the number's factors, or as one fraction if that is shorter."""
    by_factor = sympy.Add(*(_tidy(parameter * factor.diff(parameter) / factor) for factor in factors))
    return min(_tidy(by_factor), by_factor, key=sympy.count_ops)


def _elasticities(work: _Work) -> None:
    algebra, model = work.algebra, work.algebra.model
    assert algebra.reproduction_number is not None, "it is derived first"
    hosts = _hosts(algebra.reproduction_number)
    largest = max(hosts, key=lambda host: value_at_point(host, work.point(model)))
    names = [name for name in labels(model.parameters) if Symbol(name) not in work.pinned]
    with time_limit(work.seconds):
        factors = sympy.Mul.make_args(largest.xreplace(_initial_by_rule(work)))
        indices = {name: _elasticity(factors, Symbol(name)) for name in names}

    def numerical(trial: Model) -> list[float]:
        if value_at_point(algebra.reproduction_number - largest, work.point(trial)) > 0:
            raise ComputationError("Another host has the largest number there.")
        return list(map(entries(elasticities(trial)).get, names))  # type: ignore[arg-type]

    indices = {name: oriented(index, work.point(model)) for name, index in indices.items()}
    work.check(indices.values(), numerical, model)
    algebra.elasticities = indices
    if len(hosts) > 1:
        text = "The elasticities are those of the term that is the largest at the model's values."
        algebra.notes.append(Notice("largest_term", text))


def _initial_by_rule(work: _Work) -> dict[Symbol, Expr]:
    return {Symbol(name): value for name, value in work.field.initial.items()}


def _endemic_states(model: Model) -> list[np.ndarray]:
    """Stable ones first, and then those with the most infected."""
    states = [equilibrium for equilibrium in equilibria(model) if not equilibrium.disease_free]
    return [
        state_vector(model, equilibrium.state)
        for equilibrium in sorted(states, key=lambda candidate: bool(candidate.stable))[::-1]
    ]


def _where_endemic(model: Model) -> Model:
    """The model, or if its disease dies out, one with enough transmission for it to persist."""
    if _endemic_states(model):
        return model
    indices, number = elasticities(model), reproduction_number(model)
    for name in model.parameters:
        if np.ndim(indices[name]) == 0 and abs(indices[name] - 1) < 1e-6:
            with contextlib.suppress(RabiesError):
                if _endemic_states(raised := model.replace(**{name: model.parameters[name] * 3 / number})):
                    return raised
    raise NoClosedFormError("the numerical search finds no endemic state either")


def _endemic(work: _Work) -> None:
    model = _where_endemic(work.algebra.model)
    state = dict(zip(labels(model.initial), _endemic_states(model)[0], strict=True))
    steps = _at_rest(work, model, work.field.equations, state, "*")
    expressions = _by_state(work, steps, "*")

    def nearest(trial: Model) -> np.ndarray:
        if not (states := _endemic_states(trial)):
            raise ComputationError("The disease dies out there.")
        values = np.array([value_at_point(expression, work.point(trial)) for expression in expressions.values()])
        return min(states, key=lambda state: np.abs(state - values).sum())

    work.check(expressions.values(), nearest, model)
    work.algebra.endemic, work.algebra.steps["endemic"] = expressions, steps


def _attempt(work: _Work, derive: Callable[[_Work], None], part: str, what: str) -> Notice | None:
    """Why that part was not found, if it was not."""
    try:
        derive(work)
    except NoClosedFormError as reason:
        return Notice("no_closed_form", f"No closed form was found for {what}: {reason}.", part=part)
    except OutOfTime:
        text = f"The algebra for {what} passed its limit of {work.seconds:g} seconds. More time may find it."
        return Notice("algebra_timed_out", text, part=part)
    except RabiesError as error:
        return Notice("not_computed", f"There is no formula for {what}. {error}", part=part)
    return None


# Each part, with what it is called, and the part that it needs.
_PARTS = (
    ("disease_free", _disease_free, "the disease-free state", "equations"),
    ("F", _generation, "F and V", "disease_free"),
    ("reproduction_number", _number, "the reproduction number", "F"),
    ("basic_reproduction_number", _basic_number, "R0", "reproduction_number"),
    ("elasticities", _elasticities, "the elasticities", "reproduction_number"),
    ("endemic", _endemic, "the endemic state", "equations"),
)


def derived(model: Model, seconds: float, stage: Stage) -> Algebra:
    """`model` has no curves."""
    field = field_of(model)
    algebra = Algebra(model, field.time, field.rates, field.equations, tuple(labels(model.initial, model.infected)))
    work = _Work(algebra, field, seconds, pinned={})
    try:
        work.check(
            field.equations.values(),
            lambda trial_model: rate_and_jacobian_at(
                trial_model, np.float64(0), state_vector(trial_model, trial_model.initial)
            )[0],
            model,
        )
    except NoClosedFormError:
        raise ComputationError(
            "The equations as formulas differ from the model's. Check that its initial rates are finite."
        ) from None
    if not model.infected:
        algebra.notes.append(Notice("not_computed", "The rest needs the infected states, as in infected=['E', 'I']."))
        return algebra
    zeros = {symbol: 0 for symbol, value in point_of(model.parameters).items() if value == 0}
    for part, derive, what, needed in _PARTS:
        if getattr(algebra, needed) is None or (part == "basic_reproduction_number" and not model.about.controls):
            continue
        stage(f"Deriving {what}")
        if (failure := _attempt(work, derive, part, what)) is None:
            continue
        special = _Work(algebra, field, seconds, dict.fromkeys(zeros, sympy.S.Zero))
        if zeros and not work.pinned and failure.code == "no_closed_form" and not _attempt(special, derive, part, what):
            names, work = [symbol.name for symbol in zeros], special
            failure = Notice(
                "zeros_taken", f"From {what} on, the formulas hold with {listed(names)} at zero.", names=names
            )
        algebra.notes.append(failure)
    return algebra
