"""The formulas of a JAX function, read off its trace. So a model may use `jax.numpy` and still be written out."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import JaxprEqn
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from rabiesjax.base.tabular import entries
from rabiesjax.model.flows import Flow
from rabiesjax.model.formula import COMPARISONS, FUNCTIONS, Formula
from rabiesjax.model.model import Model
from rabiesjax.model.values import Values
from rabiesjax.runtime.jaxprs import apply_as_usual, array_type, evaluate

Formulas = np.ndarray
"""An array of `Formula`s, which for a single one has no axes."""

_of = Formula.of
_SAME = ("sub", "div", "neg", "pow", "max", "min", "rem", "and", "or", "not", *FUNCTIONS, *COMPARISONS)
_EACH: dict[str, Callable[..., Formula]] = {
    **{name: functools.partial(_of, name) for name in _SAME},
    "add": lambda a, b: b if a.value == 0 else a if b.value == 0 else _of("add", a, b),
    "mul": lambda a, b: b if a.value == 1 else a if b.value == 1 else _of("mul", a, b),
    "square": lambda a: _of("pow", a, 2),
    "rsqrt": lambda a: _of("div", 1, _of("sqrt", a)),
    "log1p": lambda a: _of("log", _of("sub", 1, *a.arguments) if a.operation == "neg" else _of("add", 1, a)),
    "expm1": lambda a: _of("sub", _of("exp", a), 1),
    "logistic": lambda a: _of("div", 1, _of("add", 1, _of("exp", _of("neg", a)))),
    "clamp": lambda low, a, high: _of("min", _of("max", a, low), high),
}
_REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul", "reduce_max": "max", "reduce_min": "min"}
# Operations that only move entries about, each with the operands that hold the entries.
_MOVES = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "slice", "split"), slice(1)),
    **dict.fromkeys(("unstack", "gather", "dynamic_slice", "copy"), slice(1)),
    **dict.fromkeys(("concatenate", "stack", "pad"), slice(None)),
    "scatter": slice(0, 3, 2),
}


class WrittenModel(NamedTuple):
    """A model with flows has those, and one made from a vector field has `derivatives` and `new_infections`."""

    time: str
    """A name for the time that the model does not use."""
    flows: dict[str, Flow]
    """With formulas in place of their numbers."""
    derivatives: Mapping[str, Formulas]
    new_infections: Mapping[str, Formulas]


def written_model(model: Model) -> WrittenModel:
    equations, frozen = model.equations, (model.split_batch()[1] if model.batch_size else model).at(0.0)
    time = "t"
    while time in model.initial or time in model.parameters:
        time += "t"
    arguments = (_each(Formula.name, time), names_for(frozen.initial), names_for(frozen.parameters))
    if equations.has_flows:
        return WrittenModel(time, transcribed(equations.flows, *arguments), {}, {})
    infections = transcribed(equations.infections, *arguments) if equations.new_infections else {}
    return WrittenModel(time, {}, transcribed(equations.derivatives, *arguments), infections)


def written_rules(model: Model) -> dict[str, Formulas]:
    """The initial values that are functions of the parameters."""
    parameters = names_for(model.at(0.0).parameters)
    return {name: transcribed(rule, parameters) for name, rule in model.initial_rules.items()}


def names_for(values: Values) -> Values:
    """With names in place of the numbers, such as "S", or "S[0]" for a patch."""
    labels = {name: np.reshape(list(entries({name: value})), np.shape(value)) for name, value in values.items()}
    return values | {name: _each(lambda label: Formula.name(str(label)), entry) for name, entry in labels.items()}


def transcribed(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """What the function returns for arguments whose leaves are `Formulas`."""
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, np.float64), arguments)
    traced, returned = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*shapes)
    results = map(np.asarray, evaluate(traced, jax.tree.leaves(arguments), _applied))
    return jax.tree.unflatten(jax.tree.structure(returned), map(_as_formulas, results))


def _each(function: Callable[..., Formula], *arrays: Any) -> Formulas:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def _as_formulas(array: np.ndarray) -> Formulas:
    return array if array.dtype == object else _each(Formula.number, array)


def _on_numbers(equation: JaxprEqn, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.asarray(result) for result in apply_as_usual(equation, operands)]


def _applied(equation: JaxprEqn, arrays: Sequence[ArrayLike]) -> list[np.ndarray]:
    """The results of one operation, as formulas. What depends on no name stays an array of numbers."""
    name, options = equation.primitive.name, equation.params
    operands = [np.asarray(array) for array in arrays]
    kinds = [array_type(var).dtype.kind for var in (*equation.invars, *equation.outvars)]
    if not equation.outvars:
        return []
    if name == "convert_element_type" and kinds == ["f", "f"]:
        return operands
    if all(operand.dtype != object for operand in operands):
        return _on_numbers(equation, operands)
    if name in _MOVES and (moved := _moved(equation, operands)):
        return moved
    given = list(map(_as_formulas, operands))
    if name in _EACH and "i" not in kinds:
        return [_each(_EACH[name], *given)]
    if name == "integer_pow":
        return [_each(lambda a: _of("pow", a, options["y"]), *given)]
    if name == "select_n" and kinds[0] == "b":
        return [_each(_chosen, *given)]
    if name == "convert_element_type" and kinds[0] == "b":
        return given if kinds[1] == "b" else [_each(lambda test: _of("where", test, 1, 0), *given)]
    if name == "convert_element_type" and kinds == ["i", "f"]:
        return given
    if name in _REDUCTIONS and given[0].size:
        return [_reduced(_REDUCTIONS[name], given[0], options["axes"])]
    if name == "dot_general" and not options["dimension_numbers"][1][0]:
        (left, right), _ = options["dimension_numbers"]
        a = np.moveaxis(given[0], left, range(len(left)))
        b = np.moveaxis(given[1], right, range(len(right)))
        a, b = a.reshape(*a.shape, *[1] * (b.ndim - len(left))), np.expand_dims(b, tuple(range(len(left), a.ndim)))
        return [_reduced("add", _each(_product, a, b), range(len(left)))]
    unwritten = Formula.unwritten(name, *(formula for array in given for formula in array.flat))
    return [np.full(array_type(var).shape, unwritten, dtype=object) for var in equation.outvars]


def _chosen(test: Formula, otherwise: Formula, then: Formula) -> Formula:
    if test.operation == "number":
        return then if test.value else otherwise
    return _of("where", test, then, otherwise)


def _product(a: Formula, b: Formula) -> Formula:
    return Formula.number(0) if 0 in (a.value, b.value) else _EACH["mul"](a, b)


def _reduced(operation: str, array: Formulas, axes: Sequence[int]) -> Formulas:
    rows = np.moveaxis(array, axes, range(len(axes)))
    return _each(
        lambda formula: formula,
        functools.reduce(functools.partial(_each, _EACH[operation]), rows.reshape(-1, *rows.shape[len(axes) :])),
    )


def _moved(equation: JaxprEqn, operands: list[np.ndarray]) -> list[Formulas]:
    """The operation is run on the entries' positions. There is no result if where they go depends on a name."""
    holders = range(len(operands))[_MOVES[equation.primitive.name]]
    pool: list[Formula] = []
    if len(operands) == operands[0].size == 1:
        return [np.broadcast_to(operands[0].reshape(()), array_type(var).shape) for var in equation.outvars]
    given = list(operands)
    for i in holders:
        given[i] = len(pool) + np.arange(operands[i].size, dtype=float).reshape(operands[i].shape)
        pool += _as_formulas(operands[i]).flat
    if any(operand.dtype == object for operand in given):
        return []
    return [_each(lambda index: pool[int(index)], indices) for indices in _on_numbers(equation, given)]
