"""`Formula`: an expression as a tree. Text, SymPy, SBML and numbers are each a table of rules for its operations."""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from rabiesjax.runtime.arrays import ArrayModule, Numbers

Rules = Mapping[str, Callable[..., Any]]
"""By operation. The rules "name" and "number" get a value, and the others what their arguments have become."""

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs", "floor", "ceil")
_INVERSES = ("arcsin", "arccos", "arctan")  # No trace gives these, but an SBML file may.
COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
OPERATORS: Rules = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow", *COMPARISONS)},
    "div": operator.truediv,
}
_LARGEST = 5000  # operations. A tree repeats what a program computes once, so it can grow very fast.


@dataclass(frozen=True, eq=False)
class Formula:
    operation: str
    arguments: tuple["Formula", ...] = ()
    value: str | float | None = None
    """A name, a number, or for the operation "unwritten", what has no formula."""
    names: frozenset[str] = frozenset()
    """All on which it may depend."""
    size: int = 1

    @classmethod
    def name(cls, name: str) -> "Formula":
        return cls("name", value=name, names=frozenset([name]))

    @classmethod
    def number(cls, value: float) -> "Formula":
        return cls("number", value=float(value))

    @classmethod
    def unwritten(cls, what: str, *arguments: "Formula") -> "Formula":
        return cls("unwritten", value=what, names=frozenset().union(*(argument.names for argument in arguments)))

    @classmethod
    def of(cls, operation: str, *arguments: "Formula | float") -> "Formula":
        parts = tuple(argument if isinstance(argument, Formula) else cls.number(argument) for argument in arguments)
        size = 1 + sum(part.size for part in parts)
        if obstacle := next((part.obstacle for part in parts if part.obstacle), None):
            return cls.unwritten(obstacle, *parts)
        if size > _LARGEST:
            return cls.unwritten("too many operations", *parts)
        return cls(operation, parts, names=frozenset().union(*(part.names for part in parts)), size=size)

    @property
    def obstacle(self) -> str | None:
        """What keeps it from being written out, if anything."""
        return str(self.value) if self.operation == "unwritten" else None

    def translated(self, rules: Rules) -> Any:
        if self.operation in ("name", "number"):
            return rules[self.operation](self.value)
        return rules[self.operation](*(argument.translated(rules) for argument in self.arguments))

    def evaluated(self, value_of: Callable[[str], Numbers], xp: ArrayModule) -> Numbers:
        return self.translated({**_numeric_rules(xp), "name": value_of})

    def __str__(self) -> str:
        return self.obstacle or self.translated(_TEXT).text


@functools.cache
def _numeric_rules(xp: ArrayModule) -> Rules:
    others = {"max": xp.maximum, "min": xp.minimum, "rem": xp.fmod, "where": xp.where, "number": float}
    logic = {name: getattr(xp, f"logical_{name}") for name in ("and", "or", "not")}
    functions = {name: getattr(xp, name) for name in (*FUNCTIONS, *_INVERSES)}
    return {**OPERATORS, **functions, **others, **logic, "div": xp.divide, "pow": _power}


def _power(base: Numbers, exponent: Numbers) -> Numbers:
    """A whole exponent is taken as an integer, since only then are all derivatives at zero defined."""
    if isinstance(exponent, float) and exponent.is_integer() and 0 <= exponent < 100:
        return base ** int(exponent)
    return base**exponent


class _Text(NamedTuple):
    text: str
    binding: int
    """How tightly its outermost operation holds together."""

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def _between(sign: str, binding: int, left: int = 0, right: int = 1) -> Callable[[_Text, _Text], _Text]:
    """`left` and `right` say how much more tightly each side must bind to go without brackets."""
    return lambda a, b: _Text(f"{a.within(binding + left)}{sign}{b.within(binding + right)}", binding)


def _call(name: str) -> Callable[..., _Text]:
    return lambda *arguments: _Text(f"{name}({', '.join(argument.text for argument in arguments)})", 9)


_TEXT: Rules = {
    "name": lambda name: _Text(name, 9),
    "number": lambda value: _Text(f"{value:.6g}", 9 if value >= 0 else 4),
    "or": _between(" or ", 1),
    "and": _between(" and ", 2),
    **{name: _between(f" {sign} ", 3, left=1) for name, sign in COMPARISONS.items()},
    "add": _between(" + ", 4, right=0),
    "sub": _between(" - ", 4),
    "neg": lambda a: _Text(f"-{a.within(5)}", 4),
    "div": _between(" / ", 5, right=2),
    "mul": _between(" * ", 6, right=0),  # So a ratio in a product has brackets: a / b * c is easily misread.
    "pow": _between("^", 7, left=1),
    **{name: _call(name) for name in (*FUNCTIONS, *_INVERSES, "max", "min", "rem", "where", "not")},
}
