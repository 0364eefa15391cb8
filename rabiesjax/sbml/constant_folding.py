"""Building formulas with their constants worked out, and with truth values kept apart from numbers, as SBML wants."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from rabiesjax.model.formula import COMPARISONS, Formula

TIME = "the time"
"""Its name in formulas. No SBML identifier has a space."""
ZERO, ONE = Formula.number(0), Formula.number(1)
_LOGIC = ("and", "or", "not")


def folded(operation: str, *arguments: Formula | float) -> Formula:
    """`Formula.of`, less what has no effect, such as a factor of 1. A constant truth value is the number 0 or 1."""
    parts = [argument if isinstance(argument, Formula) else Formula.number(argument) for argument in arguments]
    tests = len(parts) if operation in _LOGIC else int(operation == "where")
    parts = [*map(_as_test, parts[:tests]), *map(as_quantity, parts[tests:])]
    if (simpler := _simpler(operation, parts)) is not None:
        return simpler
    if all(part.operation == "number" for part in parts):
        return _worked_out(operation, parts)
    return Formula.of(operation, *parts)


def _worked_out(operation: str, numbers: list[Formula]) -> Formula:
    """In NumPy, where 1 / 0 is a value and no error."""
    values = {str(i): np.float64(number.value) for i, number in enumerate(numbers)}
    with np.errstate(all="ignore"):
        value = Formula.of(operation, *map(Formula.name, values)).evaluated(values.__getitem__, np)
    return Formula.number(float(value))


def _simpler(operation: str, parts: list[Formula]) -> Formula | None:
    first, last = parts[0], parts[-1]
    match operation, *(part.value for part in parts):
        case ("mul" | "and", 0, _) | ("mul" | "and", _, 0) | ("div", 0, _) | ("where", _, 0, 0):
            return ZERO
        case ("or", 1, _) | ("or", _, 1):
            return ONE
        case ("add" | "or", 0, _) | ("mul" | "and", 1, _) | ("where", 0, _, _):
            return last
        case ("add" | "sub" | "or", _, 0) | ("mul" | "div" | "pow" | "and", _, 1):
            return first
        case ("sub", 0, _):
            return folded("neg", last)
        case ("where", 1, _, _):
            return parts[1]
    return None


def _is_test(formula: Formula) -> bool:
    return formula.operation in (*COMPARISONS, *_LOGIC)


def _as_test(formula: Formula) -> Formula:
    return formula if _is_test(formula) else folded("ne", formula, 0)


def as_quantity(formula: Formula) -> Formula:
    return Formula.of("where", formula, 1, 0) if _is_test(formula) else formula


def sum_of(formulas: Iterable[Formula]) -> Formula:
    return functools.reduce(functools.partial(folded, "add"), formulas, ZERO)


def substituted(formula: Formula, meanings: Mapping[str, Formula], fold: Callable[..., Formula] = folded) -> Formula:
    """With each name in `meanings` replaced."""
    if formula.operation == "name":
        return meanings.get(str(formula.value), formula)
    if not formula.arguments:
        return formula
    return fold(formula.operation, *(substituted(argument, meanings, fold) for argument in formula.arguments))


def vanishes(formula: Formula, empty: Collection[str]) -> bool:
    """Whether its form makes it zero when these states are empty, whatever the parameters and the time."""
    return substituted(formula, dict.fromkeys(empty, ZERO), _folded_among_counts).value == 0


def _folded_among_counts(operation: str, *parts: Formula) -> Formula:
    """Counts are not negative, and neither are the powers to which they are raised."""
    if operation == "min" and 0 in (part.value for part in parts):
        return ZERO
    if operation == "pow" and parts[0].value == 0 and parts[1].operation != "number":
        return ZERO
    return folded(operation, *parts)
