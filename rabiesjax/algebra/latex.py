"""A model's algebra and its parameters as a LaTeX fragment, which needs only the package amsmath."""

from collections.abc import Iterator

from sympy import Expr, Symbol

from rabiesjax.algebra.latex_text import latex_name, latex_number, latex_text
from rabiesjax.algebra.names import Name, size
from rabiesjax.algebra.typesetting import Typesetter, formulas_fragment, notes_paragraph, table_of_values
from rabiesjax.algebra.work import SHORT, Algebra
from rabiesjax.base.tabular import entries
from rabiesjax.base.wording import listed
from rabiesjax.model.curves import Curve

_MOST_NAMES = 40  # in elasticities that are still worth printing
_BASIC, _EFFECTIVE = r"\mathcal{R}_0", r"\mathcal{R}_e"


def _in_words(names: tuple[str, ...]) -> str:
    return listed(f"${latex_name(name)}$" for name in names)


def _equations(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    time = setter.symbol(algebra.time)
    yield rf"\paragraph{{Equations.}} Time is in {algebra.model.time_unit}s."
    rates = algebra.short["equations"]
    yield setter.equations((rf"\frac{{d{latex_name(name)}}}{{d{time}}}", rate) for name, rate in rates.items())
    yield setter.seasons()


def _disease_free(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    steps = algebra.steps.get("disease_free", {})
    if not steps and not algebra.cycling and algebra.F is None:
        return
    yield r"\paragraph{Disease-free state.} A superscript 0 marks a state's value there."
    if algebra.cycling:
        cycling = listed(f"${setter.symbol(name)}$" for name in algebra.cycling)
        yield f"For {cycling}, that is the periodic solution of the equations with none infected."
    if algebra.disease_free is None:
        yield "Not all of the values have a formula; see the notes."
    else:
        yield "The states that are not given here are zero."
    states = set(map(Symbol, algebra.equations))
    if any(states & value.free_symbols for value in steps.values()):
        yield "A state without a superscript stands for its initial value."
    yield setter.definitions(steps)


def _generation(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    if algebra.F is not None:
        yield rf"\paragraph{{Next-generation matrices.}} Their rows and columns are {_in_words(algebra.infected)}."
        yield setter.matrix("F", algebra.short["F"], algebra.infected)
        yield setter.matrix("V", algebra.short["V"], algebra.infected)
    if len(algebra.routes) > 1:
        yield f"The spectral radius of $FV^{{-1}}$ is that of its rows and columns for {_in_words(algebra.routes)}:"
        yield setter.matrix(r"\mathcal{K}", algebra.short["K"], algebra.routes)


def _number_symbol(algebra: Algebra) -> str:
    return _EFFECTIVE if algebra.model.about.controls else _BASIC


def _at_the_values(algebra: Algebra) -> str:
    return "At the values in the table" + (", with what changes held at time 0" if algebra.is_frozen else "")


def _values(algebra: Algebra) -> str:
    symbols = {"reproduction_number": _number_symbol(algebra), "basic_reproduction_number": _BASIC}
    values = [f"${symbols[part]} = {latex_number(value, 4)}$" for part, value in algebra.values.items()]
    return f"{_at_the_values(algebra)}, {listed(values)}." if values else ""


def _periodic_number(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    """Its definition (Wang and Zhao 2008). No spectral radius of F V^-1, at one time or on average, is it."""
    number, t = _number_symbol(algebra), setter.symbol(algebra.time)
    yield r"\paragraph{Reproduction number.}"
    yield f"The rates repeat with the period $T = {latex_number(algebra.period, 6)}$."
    yield rf"So ${number}$ is not the spectral radius of $FV^{{-1}}$, but the number for which the solution of"
    growth = rf"\left(\frac{{F({t})}}{{{number}}} - V({t})\right)"
    yield rf"\[ \frac{{d\Phi}}{{d{t}}} = {growth} \Phi, \qquad \Phi(0) = \mathrm{{Id}} \]"
    yield "has the spectral radius 1 at the time $T$. It is found numerically."
    if algebra.model.about.controls:
        yield f"${_BASIC}$ has {_in_words(algebra.model.about.controls)} at zero."
    yield _values(algebra)


def _number(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    short, in_full = algebra.short["reproduction_number"], algebra.reproduction_number
    symbol = _number_symbol(algebra)
    if algebra.is_frozen:
        symbol += f"({setter.symbol(algebra.time)})"
        yield r"\paragraph{Reproduction number at one moment.} The model changes in time, so it has no single one."
        yield "This is the spectral radius of $FV^{-1}$ with the rates held as they are at one time."
        yield "It does not say whether the disease persists."
    else:
        yield r"\paragraph{Reproduction number.} It is the spectral radius of $FV^{-1}$."
    if isinstance(short, Name):
        setter.label(short, symbol)
        short = algebra.names[short]
    rows: list[tuple[str, Expr]] = [(symbol, short)]
    if in_full != short and size(in_full) <= SHORT:
        rows.append(("", in_full))
    if (basic := algebra.basic_reproduction_number) is not None and size(basic) <= SHORT:
        rows.append((setter.in_time(_BASIC, basic), basic))
    yield setter.equations(rows)
    if algebra.model.about.controls:
        yield f"${_BASIC}$ is the same with {_in_words(algebra.model.about.controls)} at zero."
    yield _values(algebra)


def _elasticities(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    number = _number_symbol(algebra)
    definition = rf"\Upsilon_p = (p/{number})\,\partial{number}/\partial p"
    yield rf"\paragraph{{Elasticities.}} ${definition}$. Those that are not listed are zero."
    indices = algebra.short["elasticities"]
    symbols = {name: rf"\Upsilon_{{{latex_name(name)}}}" for name, index in indices.items() if index != 0}
    if len(setter.undefined(indices.values())) > _MOST_NAMES:
        yield r"Their formulas are too long to print, but \texttt{rj.symbolic} has them."
    else:
        yield setter.equations((symbol, indices[name]) for name, symbol in symbols.items())
    values = [
        f"${symbol} = {latex_number(round(algebra.value(indices[name]), 12), 3)}$" for name, symbol in symbols.items()
    ]
    yield rf"{{\raggedright {_at_the_values(algebra)}, {', '.join(values)}.\par}}" if values else ""


def _jacobians(algebra: Algebra, setter: Typesetter) -> Iterator[str]:
    states = tuple(algebra.equations)
    if algebra.jacobian is not None or algebra.disease_free_jacobian is not None:
        yield rf"\paragraph{{Jacobian.}} Its rows and columns are {_in_words(states)}."
    if algebra.jacobian is not None:
        yield setter.matrix("J", algebra.short["jacobian"], states)
    if algebra.disease_free_jacobian is not None:
        has_imports = any(link.imported for link in algebra.model.links)
        yield f"At the disease-free state{', with imports off,' if has_imports else ''} it is $J^0$."
        yield setter.matrix("J^0", algebra.short["disease_free_jacobian"], states)


def _parameter_rows(algebra: Algebra, setter: Typesetter) -> Iterator[list[str]]:
    model, frozen = algebra.model, algebra.model.at(0.0)
    for name in (*model.parameters, *model.initial):
        detail = model.describe(name)
        texts = [latex_text(text or "") for text in (detail.unit, detail.meaning, detail.source)]
        for label, value in entries({name: frozen.describe(name).value}).items():
            is_at_start = name in model.initial or isinstance(detail.value, Curve)
            symbol = f"{latex_name(label)}(0)" if is_at_start else latex_name(label)
            yield [f"${symbol}$", f"${latex_number(float(value), 6)}$", *texts]


def _parts(algebra: Algebra) -> Iterator[str]:
    setter = Typesetter(algebra.model, algebra.time, algebra.names, algebra.cycling)
    yield from _equations(algebra, setter)
    yield from _disease_free(algebra, setter)
    yield from _generation(algebra, setter)
    if algebra.period is not None:
        yield from _periodic_number(algebra, setter)
    elif algebra.reproduction_number is not None:
        yield from _number(algebra, setter)
    elif algebra.values:
        yield r"\paragraph{Reproduction number.} It has no formula here; see the notes."
        yield _values(algebra)
    if algebra.elasticities is not None:
        yield from _elasticities(algebra, setter)
    yield from _jacobians(algebra, setter)
    if algebra.endemic is not None:
        yield r"\paragraph{Endemic state.} It exists where no state is negative."
        yield setter.definitions(algebra.steps["endemic"])
    yield notes_paragraph(algebra.notes)
    yield r"\paragraph{Parameters and initial values.}\mbox{}"
    yield from table_of_values(_parameter_rows(algebra, setter))


def latex_fragment(algebra: Algebra) -> str:
    return formulas_fragment(_parts(algebra), algebra.model, algebra.notes)
