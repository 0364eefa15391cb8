"""Pontryagin's conditions as a LaTeX fragment, which needs only the package amsmath."""

from collections.abc import Iterator

import sympy
from sympy import Expr, Symbol

from rabiesjax.algebra.latex_text import latex_name, latex_number
from rabiesjax.algebra.names import Names, size
from rabiesjax.algebra.typesetting import Typesetter, aligned, formulas_fragment, notes_paragraph
from rabiesjax.algebra.work import SHORT
from rabiesjax.base.wording import listed
from rabiesjax.controls.optimality import OptimalitySystem

_Formulas = dict[str, Expr]


def _shortened(system: OptimalitySystem, names: Names) -> list[_Formulas]:
    """The equations of the states and of the adjoints, the slopes and the unbounded controls. Long ones get names."""
    groups = [system.equations, system.adjoint_equations or {}, system.slopes or {}, system.unbounded or {}]
    formulas = [formula for group in groups for formula in group.values()]
    is_long = any(size(formula) > SHORT for formula in system.equations.values())
    short = iter(names.shortened(formulas) if is_long else formulas)
    return [{name: next(short) for name in group} for group in groups]


def _bound(value: Expr) -> str:
    return latex_number(float(value), 6)


def _problem(system: OptimalitySystem, setter: Typesetter, equations: _Formulas, until: float) -> Iterator[str]:
    t = setter.symbol(system.time)
    bounds = [
        rf"${_bound(low)} \le {latex_name(name)}({t}) \le {_bound(high)}$"
        for name, (low, high) in system.bounds.items()
    ]
    weights = [f"${setter.symbol(symbol)} = {latex_number(value, 6)}$" for symbol, value in system.weights.items()]
    at_end = r"\mathcal{E}(t_f) + " if system.terminal_cost != 0 else ""
    costs = {r"\mathcal{L}": system.running_cost, r"\mathcal{E}": system.terminal_cost}
    yield rf"\paragraph{{The control problem.}} Minimise $J = {at_end}\int_0^{{t_f}} \mathcal{{L}}\,d{t}$, with"
    yield setter.equations((name, cost) for name, cost in costs.items() if cost != 0)
    yield rf"{{\raggedright Here $t_f = {latex_number(until, 6)}$ {system.model.time_unit}s, {listed(weights)}."
    yield rf"The controls lie within {listed(bounds)}. The states follow\par}}"
    yield setter.equations((rf"\frac{{d{latex_name(name)}}}{{d{t}}}", rate) for name, rate in equations.items())
    yield setter.seasons()


def _hamiltonian(system: OptimalitySystem, setter: Typesetter, equations: _Formulas) -> Iterator[str]:
    terms = [system.adjoints[name] * rate for name, rate in equations.items()]
    yield r"\paragraph{Hamiltonian.} With an adjoint for each state, it is"
    yield setter.equations([(r"\mathcal{H}", system.running_cost + sympy.Add(*terms))])


def _adjoints(system: OptimalitySystem, setter: Typesetter, equations: _Formulas) -> Iterator[str]:
    t, symbols = setter.symbol(system.time), {name: setter.symbol(symbol) for name, symbol in system.adjoints.items()}
    yield r"\paragraph{Adjoint equations.}"
    if equations:
        yield r"Each right side is minus the derivative of $\mathcal{H}$ in that state:"
        yield setter.equations((rf"\frac{{d{symbols[name]}}}{{d{t}}}", rate) for name, rate in equations.items())
    ends = [f"${symbols[name]}(t_f) = {setter.math(value)}$" for name, value in system.terminal_conditions.items()]
    yield rf"{{\raggedright The terminal conditions are {listed(ends)}.\par}}"


def _controls(system: OptimalitySystem, setter: Typesetter, slopes: _Formulas, unbounded: _Formulas) -> Iterator[str]:
    yield r"\paragraph{Optimal controls.} At each time they minimise $\mathcal{H}$ within their bounds, so"
    characterisations, definitions = [], []
    for name, slope in slopes.items():
        u, (low, high) = latex_name(name), map(_bound, system.bounds[name])
        if name in unbounded:
            free = rf"\widetilde{{{u}}}"
            characterisations.append((f"{{{u}}}^*", rf"\min\left({high}, \max\left({low}, {free}\right)\right)"))
            definitions.append((free, unbounded[name]))
        else:
            switch = rf"\partial\mathcal{{H}}/\partial {u}"
            cases = rf"{low} & \text{{if }} {switch} > 0\\ {high} & \text{{if }} {switch} < 0"
            characterisations.append((f"{{{u}}}^*", rf"\begin{{cases}}{cases}\end{{cases}}"))
            definitions.append((switch, slope))
    yield from (aligned(characterisations), "with", setter.equations(definitions))
    if without_weight := [f"${latex_name(name)}$" for name in slopes if name not in unbounded]:
        yield f"Wherever that derivative stays zero for {listed(without_weight)}, the control is singular,"
        yield "and this does not give its value."
    if _read_controls(system):
        yield "Controls appear on the right too, so these are equations that the optimal controls satisfy together."
    yield "A strategy that leaves a control out holds it at the value at which it is off."


def _read_controls(system: OptimalitySystem) -> bool:
    return any(value.has(*map(Symbol, system.bounds)) for value in (system.controls or {}).values())


def optimality_fragment(system: OptimalitySystem, until: float) -> str:
    model = system.model
    names = Names([*model.initial, *model.parameters])
    equations, adjoint_equations, slopes, unbounded = _shortened(system, names)
    setter = Typesetter(model, system.time, names.definitions)
    parts = [
        *_problem(system, setter, equations, until),
        *_hamiltonian(system, setter, equations),
        *_adjoints(system, setter, adjoint_equations),
        *(_controls(system, setter, slopes, unbounded) if slopes else ()),
        notes_paragraph(system.notes),
    ]
    return formulas_fragment(parts, model, system.notes)
