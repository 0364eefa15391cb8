"""A scenario's `stop`, `rule` and `detection`: when it stops vaccinating, and when it starts again."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rabiesjax.base.errors import InputError
from rabiesjax.base.settings import as_float, build, located
from rabiesjax.base.wording import number, percent
from rabiesjax.cases.calendar import FIRST_YEAR
from rabiesjax.cases.clock import Clock
from rabiesjax.engines.policy import StoppingRule
from rabiesjax.problem.dated import as_share, time_of

RULE_KEYS = ("stop", "rule", "detection")
_LONGEST_SILENCE, _LONGEST_DELAY = 1200, 120
"""In months. More is surely a slip."""


@dataclass(frozen=True)
class _WrittenRule:
    """The keys of a `rule`. Its times are in months."""

    stop_after: float
    resume: bool = True
    response: float | None = None
    response_after: float = 3


def read_rule(given: Mapping[str, Any], clock: Clock, start: float) -> StoppingRule:
    """From a scenario's keys, for a plan that begins at the model time `start`."""
    rule = StoppingRule(stop=_stop_time(given.get("stop", False), clock, start))
    if "detection" in given:
        rule = rule._replace(detection=as_share(given["detection"], "detection"))
    if "rule" not in given:
        return rule
    with located("`rule`"):
        written, month = build(_WrittenRule, given["rule"]), clock.year / 12
        if not isinstance(written.resume, bool):
            raise InputError("`resume` must be true or false.")
        if written.response is not None and not written.resume:
            raise InputError("A `response` is a way to resume. Remove it, or `resume = false`.")
        return rule._replace(
            silence=month * as_float(written.stop_after, "stop_after", 1, _LONGEST_SILENCE),
            resumes=written.resume,
            response=0.0 if written.response is None else as_share(written.response, "response"),
            delay=month * as_float(written.response_after, "response_after", 0, _LONGEST_DELAY),
        )


def _stop_time(stop: Any, clock: Clock, start: float) -> float:
    """`stop` is true for at once, false for never, a number of years from the start, or a date."""
    if isinstance(stop, bool):
        return start if stop else math.inf
    if isinstance(stop, int | float) and stop < FIRST_YEAR:
        _, years_on = clock.repeated(start, as_float(stop, "stop", positive=True), 2)
        return float(years_on)
    return time_of(stop, clock, start, "stop")


def rule_in_words(rule: StoppingRule, label: Callable[[float], str], year: float) -> Iterator[str]:
    """A phrase for each thing that it does. `label` gives a model time as a date."""
    if rule.stop < math.inf:
        yield f"today's vaccination ends in {label(rule.stop)}"
    if rule.follows_reports:
        again = "starts again when one is" if rule.resumes else "never starts again"
        months = number(12 * rule.silence / year)
        yield f"vaccination stops when no rabid dog is reported for {months} months, and {again}"
    if rule.response:
        months = number(12 * rule.delay / year)
        yield f"an extra campaign at {rule.response:.0%} follows {months} months after that case"
    if rule.changes_detection:
        yield f"{percent(rule.detection)} of rabid dogs are reported"
