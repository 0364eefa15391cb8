"""The verdict on a result, from the severities of its warnings."""

from collections.abc import Iterable
from typing import Literal, TypedDict

from rabiesjax.base.errors import InputError
from rabiesjax.base.notices import Notice, as_notice
from rabiesjax.base.severities import CAUTION, NOTE, UNSOUND

Severity = Literal["unsound", "caution", "note"]
JUDGED = ("fit", "sample", "forecast", "plan")
"""The kinds of result that have a verdict."""
_RANK = {code: rank for rank, code in enumerate((*UNSOUND, *CAUTION))}


class Trust(TypedDict):
    level: Literal["sound", "caution", "unsound"]
    reasons: list[str]
    """The codes of the warnings that are more than notes, the gravest first."""


def severity_of(warning: str) -> Severity:
    """A sentence without a known code, such as a user's own, is a caution."""
    code = as_notice(warning).code
    return "unsound" if code in UNSOUND else "note" if code in NOTE else "caution"


def gravest_first(warnings: Iterable[str], *severities: Severity) -> list[Notice]:
    """Those of these severities, each once."""
    chosen = [as_notice(warning) for warning in dict.fromkeys(warnings) if severity_of(warning) in severities]
    return sorted(chosen, key=lambda notice: _RANK.get(notice.code, len(_RANK)))


def trust_in(warnings: Iterable[str]) -> Trust:
    reasons = gravest_first(warnings, "unsound", "caution")
    codes = list(dict.fromkeys(notice.code for notice in reasons))
    if not reasons:
        return Trust(level="sound", reasons=codes)
    return Trust(level="unsound" if severity_of(reasons[0]) == "unsound" else "caution", reasons=codes)


def refuse_unsound(warnings: Iterable[str], anyway: bool) -> None:
    """Nothing is computed from an unsound fit, unless the user insists."""
    if (faults := gravest_first(warnings, "unsound")) and not anyway:
        raise InputError(
            f"This fit is unsound, so nothing is computed from it. {faults[0]} To go on all the same, give --anyway, "
            "or anyway=True in Python."
        )
