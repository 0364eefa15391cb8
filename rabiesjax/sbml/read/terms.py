"""A rate as a sum of terms, each of which adds or takes away."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from rabiesjax.model.formula import Formula
from rabiesjax.sbml.constant_folding import folded, sum_of, vanishes

_MOST_TERMS = 200  # of a product that is multiplied out


class SignedTerm(NamedTuple):
    adds: bool
    size: Formula


def signed_terms(formula: Formula, states: Set[str], fully: bool = False) -> list[SignedTerm]:
    """Sums of states are multiplied out, while a sum of parameters, such as 1 - efficacy, stays whole.

    So does a factor such as N - I - R, which is one number of individuals, unless the expansion is to go `fully`.
    """
    operation, parts = formula.operation, formula.arguments
    if operation == "number":
        value = float(formula.value or 0)
        return [SignedTerm(value > 0, Formula.number(abs(value)))] if value else []
    if operation == "neg":
        return _negated(signed_terms(parts[0], states, fully))
    if operation == "div":
        return [SignedTerm(adds, folded("div", size, parts[1])) for adds, size in signed_terms(parts[0], states, fully)]
    if operation == "mul":
        return _multiplied_out(formula, states, fully)
    is_risk = operation == "sub" and parts[0].value == 1 and vanishes(formula, states)  # as is 1 - exp(-beta I)
    if operation in ("add", "sub") and formula.names & states and not is_risk:
        left, right = (signed_terms(part, states, fully) for part in parts)
        return left + (right if operation == "add" else _negated(right))
    return [SignedTerm(True, formula)]


def _negated(terms: list[SignedTerm]) -> list[SignedTerm]:
    return [SignedTerm(not adds, size) for adds, size in terms]


def _multiplied_out(product: Formula, states: Set[str], fully: bool) -> list[SignedTerm]:
    both_vary = all(factor.names & states for factor in product.arguments)
    factors = []
    for factor in product.arguments:
        terms = signed_terms(factor, states, fully)
        stays_whole = both_vary and not fully and _is_remainder(terms, states)
        factors.append([SignedTerm(True, factor)] if stays_whole else terms)
    left, right = factors
    if len(left) * len(right) > _MOST_TERMS:
        return [SignedTerm(True, product)]
    return [SignedTerm(a.adds == b.adds, folded("mul", a.size, b.size)) for a in left for b in right]


def _is_remainder(terms: list[SignedTerm], states: Set[str]) -> bool:
    """Whether it is a constant from which only states are taken."""
    taken = [size for adds, size in terms if not adds]
    has_constant = any(adds and not size.names & states for adds, size in terms)
    return has_constant and bool(taken) and all(size.names & states for size in taken)


def size_of(terms: Iterable[SignedTerm]) -> Formula:
    return sum_of(term.size for term in terms)
