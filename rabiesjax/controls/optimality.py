"""Pontryagin's conditions for a `Criterion`, as formulas (Lenhart and Workman 2007). They need SymPy.

    H = running cost + Σ λ_i f_i,    dλ_i/dt = -∂H/∂x_i,    λ_i(T) = C_i,

and at each time the controls minimise H within their bounds. Each formula is compared with JAX's own derivative of H.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import numpy as np
import sympy
from sympy import Expr, Symbol

from rabiesjax.algebra.attempts import attempt, time_limit
from rabiesjax.algebra.expressions import Field, derivative, exact, field_of
from rabiesjax.algebra.names import Name, free_letter
from rabiesjax.algebra.trials import Trial, check, trials_near
from rabiesjax.analysis.state_vector import state_vector
from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice
from rabiesjax.base.tabular import name_in
from rabiesjax.controls.adjoint import hamiltonian
from rabiesjax.controls.criterion import ControlVariable, Criterion, Term
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.compiler import compiled


@dataclass(eq=False, repr=False)
class OptimalitySystem:
    """Expressions in the states, parameters and controls, the `adjoints` and the `weights`.

    A part that took too long is None; see `notes`.
    """

    model: Model
    time: Symbol
    equations: dict[str, Expr]
    bounds: dict[str, tuple[Expr, Expr]]
    """The least and the greatest value of each control."""
    adjoints: dict[str, Symbol]
    """The symbol of each state's."""
    weights: dict[Symbol, float]
    """The symbol of each weight A, B and C, with its value."""
    running_cost: Expr
    terminal_cost: Expr
    hamiltonian: Expr
    terminal_conditions: dict[str, Expr]
    """Each state's adjoint at the final time."""
    adjoint_equations: dict[str, Expr] | None = None
    """The derivative in time of each state's adjoint."""
    slopes: dict[str, Expr] | None = None
    """∂H/∂u for each control. Where the control's weight is zero, this is its switching function."""
    unbounded: dict[str, Expr] | None = None
    """For each control with a weight, what it equals wherever it is not at a bound."""
    controls: dict[str, Expr] | None = None
    """The characterisation of each control, which may hold controls too. It is NaN where a control is singular."""
    notes: list[Notice] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = [f"H = {self.hamiltonian}"]
        lines += [
            f"d{self.adjoints[name]}/d{self.time} = {rate}" for name, rate in (self.adjoint_equations or {}).items()
        ]
        lines += [f"{name} = {value}" for name, value in (self.controls or {}).items()]
        return "\n".join([*lines, *self.notes])


def _total(term: Term, field: Field) -> Expr:
    """Summed over patches."""
    formulas = {
        "state": {name: Symbol(name) for name in field.equations},
        "flow": field.rates,
        "new": field.new_infections,
    }
    parts = [value for label, value in formulas[term.kind].items() if term.name in (label, name_in(label))]
    if not parts:
        raise InputError(
            f"The flow '{term.name}' has no formula of its own. Give the weight to its departures instead."
        )
    return sympy.Add(*parts)


def _weight_symbols(criterion: Criterion) -> dict[Term, Symbol]:
    """A flow that shares its name with a state is told from it."""
    states = criterion.model.states
    return {
        term: Name(f"A:{term.name}_{term.kind}" if term.kind != "state" and term.name in states else f"A:{term.name}")
        for term in criterion.weights
    }


def _by_rate(equations: Mapping[str, Expr], adjoints: Mapping[str, Symbol]) -> dict[Expr, Expr]:
    """Σ λ_i f_i, as each term of the equations with the adjoints that multiply it: (λ_I - λ_S) for an infection."""
    gathered: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
    for name, equation in equations.items():
        for term in sympy.Add.make_args(equation):
            number, rate = term.as_coeff_Mul()
            gathered[rate] += number * adjoints[name]
    return gathered


def _slope(system: OptimalitySystem, name: str, sign: int) -> Expr:
    """The derivative of H in a state or a control, times the sign, which goes into the differences of adjoints."""
    terms = [sign * derivative(system.running_cost, Symbol(name))]
    for rate, multiplier in _by_rate(system.equations, system.adjoints).items():
        for part in sympy.Add.make_args(derivative(rate, Symbol(name))):
            number, rest = part.as_coeff_Mul()
            terms.append(rest * (sign * number * multiplier))
    return sympy.Add(*terms)


class _Comparison:
    """Formulas against JAX, at random states, adjoints and controls."""

    def __init__(self, criterion: Criterion, system: OptimalitySystem) -> None:
        self._criterion, self._system = criterion, system
        random = np.random.default_rng(0)
        self._adjoint = {name: random.uniform(-1, 1, np.shape(y)) for name, y in criterion.model.initial.items()}
        # Between its ends, no control hides a term.
        between = {name: 0.6 * lever.off + 0.4 * lever.full for name, lever in criterion.controls.items()}
        self._trials = trials_near(criterion.model.at(0.0).replace(**between))
        self._program = compiled(jax.value_and_grad(self._hamiltonian, argnums=(0, 1)))

    def _hamiltonian(self, y: Values, p: Values, t: Scalar) -> Scalar:
        return hamiltonian(self._criterion.model, self._criterion.running_cost, self._adjoint, t, y, p)

    def _derivatives(self, trial: Trial) -> tuple[Array, tuple[Values, Values]]:
        return self._program(trial.model.initial, trial.model.parameters, trial.time)

    def _point(self, trial: Trial) -> dict[Symbol, float]:
        adjoints = zip(self._system.adjoints.values(), state_vector(trial.model, self._adjoint), strict=True)
        return trial.point(self._system.time) | dict(adjoints) | self._system.weights

    def check_adjoint_equations(self, equations: Mapping[str, Expr]) -> None:
        def numerical(trial: Trial) -> np.ndarray:
            _, (by_state, _) = self._derivatives(trial)
            return -state_vector(trial.model, by_state)

        check([self._system.hamiltonian], lambda trial: self._derivatives(trial)[0], self._trials, self._point)
        check(equations.values(), numerical, self._trials, self._point)

    def check_slopes(self, slopes: Mapping[str, Expr]) -> None:
        def numerical(trial: Trial) -> list[float]:
            _, (_, by_parameter) = self._derivatives(trial)
            return [by_parameter[name] for name in slopes]

        check(slopes.values(), numerical, self._trials, self._point)


def _unbounded(control: ControlVariable, slope: Expr, weight: Symbol) -> Expr:
    """From ∂H/∂u = B (u - off) + g = 0. If g holds the control too, this is an equation for it."""
    return exact(control.off) + (-slope.xreplace({weight: sympy.S.Zero})) / weight


def _characterisation(system: OptimalitySystem, name: str) -> Expr:
    assert system.slopes is not None and system.unbounded is not None, "they are derived first"
    (low, high), slope = system.bounds[name], system.slopes[name]
    if name in system.unbounded:
        return sympy.Min(high, sympy.Max(low, system.unbounded[name], evaluate=False), evaluate=False)
    return sympy.Piecewise((low, slope > 0), (high, slope < 0), (sympy.nan, True), evaluate=False)


def _stated(criterion: Criterion, efforts: Mapping[str, Symbol]) -> OptimalitySystem:
    """The parts that need no derivative."""
    model = criterion.model
    field = field_of(model.at(0.0))
    letter = free_letter(("lambda", "psi", "xi", "chi"), [*model.initial, *model.parameters])
    adjoints = {name: Name(f"{letter}:{name}") for name in field.equations}
    running, at_end = _weight_symbols(criterion), {term: Name(f"C:{term.name}") for term in criterion.terminal}
    weights = {symbol: criterion.weights[term] for term, symbol in running.items()}
    weights |= {symbol: criterion.controls[name].weight for name, symbol in efforts.items()}
    weights |= {symbol: criterion.terminal[term] for term, symbol in at_end.items()}
    running_cost = sympy.Add(
        *(symbol * _total(term, field) for term, symbol in running.items()),
        *(symbol / 2 * (Symbol(name) - exact(criterion.controls[name].off)) ** 2 for name, symbol in efforts.items()),
    )
    terminal_cost = sympy.Add(*(symbol * _total(term, field) for term, symbol in at_end.items()))
    return OptimalitySystem(
        model=model,
        time=field.time,
        equations=field.equations,
        bounds={name: (exact(min(c.off, c.full)), exact(max(c.off, c.full))) for name, c in criterion.controls.items()},
        adjoints=adjoints,
        weights=weights,
        running_cost=running_cost,
        terminal_cost=terminal_cost,
        hamiltonian=running_cost + sympy.Add(*(adjoints[name] * rate for name, rate in field.equations.items())),
        terminal_conditions={name: terminal_cost.diff(Symbol(name)) for name in field.equations},
    )


def optimality_of(criterion: Criterion, seconds: float) -> OptimalitySystem:
    """For the strategy that uses every control."""
    efforts = {name: Name(f"B:{name}") for name, control in criterion.controls.items() if control.weight}
    system = _stated(criterion, efforts)
    comparison = _Comparison(criterion, system)

    def adjoint_equations() -> None:
        with time_limit(seconds):
            equations = {name: _slope(system, name, -1) for name in system.equations}
        comparison.check_adjoint_equations(equations)
        system.adjoint_equations = equations

    def controls() -> None:
        with time_limit(seconds):
            slopes = {name: _slope(system, name, 1) for name in criterion.controls}
        comparison.check_slopes(slopes)
        system.slopes = slopes
        system.unbounded = {name: _unbounded(criterion.controls[name], slopes[name], B) for name, B in efforts.items()}
        system.controls = {name: _characterisation(system, name) for name in slopes}

    failures = (
        attempt(adjoint_equations, "adjoint_equations", "the adjoint equations", seconds),
        attempt(controls, "controls", "the controls", seconds),
    )
    system.notes += filter(None, failures)
    return system
