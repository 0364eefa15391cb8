"""A paper's claim beside our result. The verdict always follows from a stated test."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from rabiesjax.analysis.equilibrium.conditions import Condition
from rabiesjax.base.wording import number
from rabiesjax.papers.search import Finding

ROUGHLY = 0.1


@dataclass(frozen=True)
class Claim:
    """`reason` explains a difference.

    If it names a change to the model, `adjusted` is our value after that change.
    If it names a slip in a formula, `adjusted` is the value of the corrected formula.
    `counterexample` has the parameters and the state that a search found, as where a theorem fails.
    """

    where: str
    subject: str
    printed: str
    ours: float | str
    test: str
    agrees: bool
    reason: str = ""
    adjusted: float | str | None = None
    adjusted_agrees: bool | None = None
    counterexample: Mapping[str, float] | None = None


def _judged(
    where: str,
    subject: str,
    printed: str,
    ours: SupportsFloat | str,
    test: str,
    passes: Callable[[Any], bool],
    reason: str = "",
    adjusted: SupportsFloat | None = None,
) -> Claim:
    ours = ours if isinstance(ours, str) else float(ours)
    if passes(ours):
        return Claim(where, subject, printed, ours, test, True)
    after = (None, None) if adjusted is None else (float(adjusted), bool(passes(adjusted)))
    return Claim(where, subject, printed, ours, test, False, reason, *after)


def printed(
    where: str,
    subject: str,
    text: str,
    ours: SupportsFloat,
    reason: str = "",
    adjusted: SupportsFloat | None = None,
    within: float | None = None,
) -> Claim:
    """A number as it is printed. By default ours must round to it."""
    slack = within or 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)
    test = f"within {number(slack)}"
    return _judged(where, subject, text, ours, test, lambda x: abs(x - float(text)) <= slack, reason, adjusted)


def about(
    where: str, subject: str, value: float, ours: SupportsFloat, reason: str = "", adjusted: SupportsFloat | None = None
) -> Claim:
    """A number that the paper rounds freely or reads off a figure."""
    text, test = f"about {value:g}", f"within {ROUGHLY:.0%}"
    return _judged(where, subject, text, ours, test, lambda x: abs(x / value - 1) <= ROUGHLY, reason, adjusted)


def formula(
    where: str, subject: str, value: float, ours: SupportsFloat, reason: str = "", adjusted: SupportsFloat | None = None
) -> Claim:
    """A printed formula, which we evaluate at the paper's values."""
    text, test = number(float(value), 6).replace(",", ""), "relative 1e-6"
    return _judged(where, subject, text, ours, test, lambda x: abs(x / value - 1) <= 1e-6, reason, adjusted)


def misprinted(where: str, subject: str, value: float, ours: float, reason: str, corrected: float) -> Claim:
    """A printed formula with a suspected slip. It is judged as printed, and again as we would correct it."""
    claim = formula(where, subject, value, ours, reason)
    if claim.agrees:
        return claim
    return replace(claim, adjusted=float(corrected), adjusted_agrees=formula(where, subject, corrected, ours).agrees)


def above(where: str, subject: str, bound: float, ours: SupportsFloat, reason: str = "") -> Claim:
    return _judged(where, subject, f"above {bound:g}", ours, "inequality", lambda x: x > bound, reason)


def below(
    where: str, subject: str, bound: float, ours: SupportsFloat, reason: str = "", adjusted: SupportsFloat | None = None
) -> Claim:
    return _judged(where, subject, f"below {bound:g}", ours, "inequality", lambda x: x < bound, reason, adjusted)


def stated(where: str, subject: str, theirs: str, ours: str, reason: str = "") -> Claim:
    """A finding in a word, such as "stable" or "falls"."""
    return _judged(where, subject, theirs, ours, "same finding", lambda x: x == theirs, reason)


def unrefuted(
    where: str, subject: str, failed: ArrayLike, reason: str = "", adjusted: ArrayLike | None = None
) -> Claim:
    """A theorem that was tried on samples. `failed` marks those that break it, and ours is their number."""
    tried = np.size(failed)
    after = None if adjusted is None else np.count_nonzero(adjusted)
    test = f"among {tried} samples"
    return _judged(where, subject, "none", np.count_nonzero(failed), test, lambda x: x == 0 < tried, reason, after)


def searched(where: str, subject: str, finding: Finding, reason: str = "", adjusted: Finding | None = None) -> Claim:
    """A theorem to which a counterexample was sought. `adjusted` is the search again, with the theorem corrected."""
    claim = _judged(where, subject, "none", finding.verdict, "wide search", lambda x: x == "none", reason)
    if claim.agrees or adjusted is None:
        return replace(claim, counterexample=finding.counterexample)
    corrected = adjusted.verdict
    return replace(
        claim, counterexample=finding.counterexample, adjusted=corrected, adjusted_agrees=corrected == "none"
    )


def checked(where: str, subject: str, condition: Condition, reason: str = "") -> Claim:
    """A step of a proof, which `check_conditions` tried on many states at the paper's values."""
    words = {"none found": "none", "counterexample": "found", "not tested": "not tested"}
    return stated(where, subject, "none", words[condition.verdict], reason)


def trend(values: Iterable[float]) -> str:
    """How a sequence moves, in the words that `stated` compares."""
    steps = [later - earlier for earlier, later in pairwise(values)]
    if min(steps) > 0:
        return "rises"
    return "falls" if max(steps) < 0 else "no steady trend"


def response(curves: Mapping[str, np.ndarray], times: np.ndarray) -> str:
    """How the average over time moves from each curve to the next."""
    return trend([np.trapezoid(curve, times) for curve in curves.values()])
