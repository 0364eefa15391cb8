"""What cannot be combined, each for a statistical reason. The manual's table is made from this one."""

from enum import Enum
from typing import NamedTuple

from rabiesjax.base.errors import InputError


class Refusal(NamedTuple):
    """One combination that is refused. Its fields make up both the error's message and a row of the manual."""

    asked: str
    """What the user asked for."""
    of: str
    """What it cannot be had with."""
    reason: str
    remedy: str


_WITH_PROCESS_NOISE = "Fit with --dynamics stochastic."


class Refused(Enum):
    """The combinations that are refused."""

    REPORTS_WITHOUT_NOISE = Refusal(
        "A `rule` or `detection`",
        "a deterministic fit or a bare model",
        "They act on whether a case is reported, and smooth equations have fractions of a case at all times.",
        _WITH_PROCESS_NOISE,
    )
    PROBABILITY_WITHOUT_NOISE = Refusal(
        "`probability` under [optimise]",
        "a deterministic fit or a bare model",
        "Smooth equations never reach zero deaths.",
        f"{_WITH_PROCESS_NOISE} Or give `deaths`, a mean for each year.",
    )
    DRIFT_WITHOUT_NOISE = Refusal(
        "A parameter that drifts by chance",
        "a deterministic fit",
        "One smooth run cannot show it.",
        "Set dynamics = \"stochastic\", or give it the kind 'smooth'.",
    )
    LEAST_SQUARES_WITH_NOISE = Refusal(
        "The least_squares likelihood",
        "a stochastic fit",
        "It takes its spread from the residuals of one smooth run.",
        "Use likelihood = 'normal', or one for counts.",
    )
    OWN_OBSERVATION_WITH_NOISE = Refusal(
        "A function or a likelihood of your own",
        "a stochastic fit",
        "The filter needs each count to be a sum of states or flows, with a known mean and variance.",
        "Fit with dynamics='deterministic', or write what is counted as a Flow(None, None, rate).",
    )
    LEAST_SQUARES_IN_PLACES = Refusal(
        "The least_squares likelihood",
        "a fit of many places",
        "Places of different sizes cannot share its one spread.",
        "Use likelihood = 'normal'.",
    )
    JOINT_PRIOR_IN_PLACES = Refusal(
        "[priors] or a `log_prior`",
        "a fit of many places",
        "Each place has its own numbers and its own reproduction number, and such a prior does not say whose it means.",
        "Give priors under [free], where that of a pooled R0 is for a typical place.",
    )
    UNSAVED_PRIOR = Refusal(
        "A new fit, chain or backtest",
        "the saved result of a problem that had a `log_prior`",
        "Code is not saved, and without that prior the answer would be another.",
        "Go on from the Problem in your script, or give it back: result.to_problem().replace(log_prior=...).",
    )
    COMPARE_PLACES = Refusal(
        "`compare`",
        "a fit of many places",
        "AIC counts free numbers, and each place's pooled ones are only partly free.",
        "Compare their backtests, or sample each and use ArviZ's `compare`.",
    )
    LEAST_COVERAGE_OF_PLACES = Refusal(
        "`least_coverage`",
        "a fit of many places",
        "It is the threshold of one evenly mixed population, and each place has its own.",
        "Use [optimise] or [allocate] instead.",
    )
    ELIMINATION_IN_SMOOTH_PLACES = Refusal(
        "[elimination]",
        "a deterministic fit of many places",
        "It starts whole animals from a smooth state, which holds a fraction of a rabid dog in most places.",
        f"{_WITH_PROCESS_NOISE} Every plan then gives the probability of freedom.",
    )
    ELIMINATION_WITH_STOP = Refusal(
        "A `stop`",
        "[elimination] on a deterministic fit or a bare model",
        "Those runs have no imports, so they would hide the risk of stopping.",
        f"{_WITH_PROCESS_NOISE} Or remove [elimination].",
    )
    ALLOCATE_IN_ONE_PLACE = Refusal(
        "[allocate]",
        "a fit of one place, or a bare model",
        "It shares doses among places.",
        "Fit a recipe with [places], and give that as --fit.",
    )

    def error(self, where: str = "") -> InputError:
        """The error to raise. `where` names the scenario, the fit or the parameter that asked."""
        asked, of, reason, remedy = self.value
        sentences = f"{asked} cannot be used with {of}. {reason} {remedy}"
        return InputError(f"{where}: {sentences}" if where else sentences)


def as_markdown() -> str:
    """The table for the manual."""
    rows = [("This", "Cannot be used with", "Because", "Instead"), ("---",) * 4, *(entry.value for entry in Refused)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
