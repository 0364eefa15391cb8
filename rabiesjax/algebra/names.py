"""Names for the parts of formulas, such as k_1 for a sum of rates. They keep formulas short, and SymPy fast."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

import sympy
from sympy import Expr, Symbol

from rabiesjax.algebra.expressions import Point, value_at_point
from rabiesjax.base.notation import math_name

Definitions = dict[Symbol, Expr]
"""In order: each may use those before it."""

_WORTH_A_NAME = 7  # the `size` of a sum of only two terms


class Name(sympy.Dummy):
    """A symbol of our own, which equals none of the model's, however those are spelt.

    It is spelt as "k_1", as "S^0" or "S^*" for a state at rest, or as "lambda:S" for something of the state S.
    """

    def _sympystr(self, printer: object) -> str:
        return str(self.name)


def size(expression: Expr, most: int = 1000) -> int:
    """The number of its symbols, numbers and operations. The count stops at `most`."""
    return sum(1 for _ in itertools.islice(sympy.preorder_traversal(expression), most))


def free_letter(letters: Sequence[str], taken: Iterable[str]) -> str:
    """The first of the letters with which none of the `taken` names is printed, or else the last."""
    heads = {(math_name(name) or name).lstrip("\\").partition("_")[0] for name in taken}
    return next((letter for letter in letters if letter not in heads), letters[-1])


def expanded(definitions: Definitions) -> Definitions:
    """With each one written out in full."""
    expansions: Definitions = {}
    for symbol, expression in definitions.items():
        expansions[symbol] = expression.xreplace(expansions)
    return expansions


class Names:
    """The names that have been given so far. `taken` are those of the model."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.definitions: Definitions = {}
        self._letter = free_letter(("k", "q", "z", "kappa", "zeta"), taken)
        self._counts: Counter[str] = Counter()
        self._expansions: Definitions = {}

    def define(self, name: Symbol, expression: Expr) -> Symbol:
        self.definitions[name] = expression
        return name

    def numbered(self, expression: Expr, letter: str | None = None) -> Expr:
        """The name that it has already, or else the next with this letter."""
        if (known := self._known(expression)) is not None:
            return known
        letter = letter or self._letter
        self._counts[letter] += 1
        return self.define(Name(f"{letter}_{self._counts[letter]}"), expression)

    def _known(self, expression: Expr) -> Expr | None:
        for name, definition in self.definitions.items():
            if expression in (definition, -definition) and "^" not in name.name:
                return name if expression == definition else -name
        return None

    def shortened(self, expressions: Iterable[Expr]) -> list[Expr]:
        """With a name for each sum that has one already, and for each long one that is used more than once."""
        expressions = list(expressions)
        uses = Counter(part for whole in expressions for part in sympy.preorder_traversal(whole) if part.is_Add)

        def shorten(part: Expr) -> Expr:
            if not (part.is_Add or part.is_Mul or part.is_Pow):
                return part
            rebuilt = part.func(*map(shorten, part.args))
            if not part.is_Add:
                return rebuilt
            is_long = len(part.args) > 2 or size(part) >= _WORTH_A_NAME
            if is_long and uses[part] > 1 and part not in expressions:
                return self.numbered(rebuilt)
            known = self._known(rebuilt)
            return rebuilt if known is None else known

        return [shorten(expression) for expression in expressions]

    def written_out(self, expression: Expr) -> Expr:
        """With each name replaced by what it stands for."""
        for name in sorted(expression.free_symbols & self.definitions.keys(), key=str):
            if name not in self._expansions:
                self._expansions[name] = self.written_out(self.definitions[name])
        return expression.xreplace(self._expansions)

    def extended(self, point: Point) -> dict[Symbol, float]:
        """The point with the value there of each name that it lacks."""
        values = dict(point)
        for name, definition in self.definitions.items():
            if name not in values:
                values[name] = value_at_point(definition, values)
        return values
