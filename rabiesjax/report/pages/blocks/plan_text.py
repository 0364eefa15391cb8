"""What a plan's findings and tables share: the questions that they ask of its document, and how its figures read."""

from rabiesjax.base.wording import interval, number
from rabiesjax.cases import calendar
from rabiesjax.formats.schemas.plans import PlanDocument, SavedScenario, Spread, SpreadOverTime

# A date on the first of a month may be saved a rounding error short of it. Four days later it is in the right month.
_INTO_THE_MONTH = 0.01


def baseline_of(result: PlanDocument) -> SavedScenario:
    """The scenario "Nothing new"."""
    return next(iter(result["scenarios"].values()))


def alternatives_of(result: PlanDocument) -> dict[str, SavedScenario]:
    """The other scenarios, by name."""
    _, *others = result["scenarios"].items()
    return dict(others)


def has_process_noise(result: PlanDocument) -> bool:
    """Whether the scenarios were simulated case by case, so that they have probabilities and simulation errors."""
    return "simulation_error" in baseline_of(result)


def has_budget(result: PlanDocument) -> bool:
    """Whether the scenarios say what is bought and paid in each year."""
    return "budget" in baseline_of(result)


def samples_word(result: PlanDocument) -> str:
    """What a mean or a range is taken over."""
    return "runs" if has_process_noise(result) else "draws"


def vaccine_label(result: PlanDocument) -> str:
    """The name of a scenario's `costs["vaccine"]`, which is the sum of its budget's lines for vaccine and delivery."""
    if has_budget(result):
        for scenario in result["scenarios"].values():
            if any(scenario["budget"]["delivery"]["mean"]):
                return "Dog vaccine and delivery"
    return "Dog vaccine"


def in_currency(result: PlanDocument) -> str:
    """As " in USD", or nothing."""
    currency = result["unit_costs"]["currency"]
    return f" in {currency}" if currency else ""


def at_example_prices(result: PlanDocument) -> str:
    return ", at example prices" if result["unit_costs"]["examples"] else ""


def spread_text(spread: Spread | None, digits: int = 3) -> str:
    """As "12 (8 to 17)"."""
    if spread is None:
        return ""
    mean, ends = number(spread["mean"], digits), interval(spread["low"], spread["high"], digits)
    return mean if ends == f"{mean} to {mean}" else f"{mean} ({ends})"


def share_text(share: float | None) -> str:
    """As "40%". None is a coverage beyond reach."""
    return "over 100%" if share is None else f"{share:.0%}"


def share_spread_text(share: Spread) -> str:
    """As "40% (31% to 52%)"."""
    return f"{share_text(share['mean'])} ({share_text(share['low'])} to {share_text(share['high'])})"


def spread_at(spread: SpreadOverTime, index: int, scale: float = 1.0) -> Spread:
    """The mean and the range at one of the times."""
    mean, low, high = spread["mean"][index], spread["low"][index], spread["high"][index]
    return {"mean": scale * mean, "low": scale * low, "high": scale * high}


def date_label(result: PlanDocument, time: float | None) -> str:
    """As "2027-01". None is a date after the plan ends."""
    if time is None:
        return "later"
    if result["time_axis"] == "Year":
        return calendar.time_label(time + _INTO_THE_MONTH, "month")
    return number(time, 4)


def year_labels(result: PlanDocument) -> list[str]:
    return [date_label(result, year) for year in result["years"]]
