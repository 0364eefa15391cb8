"""From a scenario's `Ledger`, which has every interval of every run, to its `Accounts`: years, prices and discounting.

What happens in an interval is discounted from its middle. No interval is longer than a month, and a pulse has an empty
one of its own, so it is discounted from its day.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rabiesjax.engines.ledger import Ledger
from rabiesjax.engines.simulators import MeanState
from rabiesjax.planning.outcomes import HEALTH_OUTCOMES
from rabiesjax.planning.setting import RunningCost, Scenario, Setting

ByYear = Float[np.ndarray, "runs years"]
ByRun = Float[np.ndarray, " runs"]


class Accounts(NamedTuple):
    """One scenario's results. Runs are ordered by draw, and then by particle."""

    yearly: dict[str, ByYear]
    """Each health outcome."""
    discounted: dict[str, ByRun]
    """Their totals."""
    reported: ByYear
    """The rabid dogs that would be reported."""
    budget: dict[str, ByYear]
    """What is bought and what is paid, undiscounted. Losses of livestock are no part of a budget."""
    costs: dict[str, ByRun]
    """Discounted, by kind."""
    at_year_end: dict[str, Bool[np.ndarray, "runs years"]]
    """The ledger's flags."""
    before_plan: Float[np.ndarray, "runs earlier_years"]
    """Rabid dogs in each whole year between the last count and the plan's start."""
    ended: Bool[np.ndarray, " runs"] | None
    """With process noise, whether local spread had ended with a year of the plan to spare."""
    largest_return: ByRun | None
    """And the most local infections in any twelve months after it first ended."""
    dogs: Float[np.ndarray, "draws places years"]
    """How many a campaign at each year's start would pay for."""
    at_start: MeanState
    controls: dict[str, np.ndarray]
    """These two are the ledger's."""

    def total(self, outcome: str) -> ByRun:
        """Over the whole plan, undiscounted."""
        return self.yearly[outcome].sum(axis=1)

    def no_deaths_from(self) -> Bool[np.ndarray, "runs years"]:
        """Whether nobody dies from each year to the end."""
        still_to_come = np.cumsum(self.yearly["human_deaths"][:, ::-1], axis=1)[:, ::-1]
        return still_to_come == 0


def accounts_of(ledger: Ledger, scenario: Scenario, setting: Setting) -> Accounts:
    """Add the ledger up."""
    amounts, year = ledger.amounts, setting.year_of(ledger.starts)
    in_year = _membership(year, setting.years)
    worth = setting.discounted(ledger.starts + ledger.lengths / 2) * in_year.any(axis=1)
    outcomes = [name for name in HEALTH_OUTCOMES if name in amounts]
    bought, paid = _bought_and_paid(ledger, setting)

    budget = {line: values @ in_year for line, values in (bought | paid).items()}
    present = {line: values @ worth for line, values in paid.items()}
    every_year = RunningCost(setting.costs.price("fixed"), setting.start, setting.until, dated=False)
    for cost in (every_year, *scenario.running_costs):
        budget["fixed"] += setting.by_month(cost).reshape(setting.years, 12).sum(axis=1)
        present["fixed"] += setting.present_value(cost)
    budget["total"] = np.sum([budget[line] for line in paid], axis=0)

    discounted = {name: amounts[name] @ worth for name in outcomes}
    livestock_cases = discounted.get("livestock_cases", np.zeros_like(present["fixed"]))
    month_ends = _month_ends(ledger, setting)
    ended, largest_return = _returns(ledger, setting, month_ends) if "no_local" in ledger.flags else (None, None)
    return Accounts(
        yearly={name: amounts[name] @ in_year for name in outcomes},
        discounted=discounted,
        reported=amounts["reported"] @ in_year,
        budget=budget,
        costs={
            "vaccine": present["vaccine"] + present["delivery"],
            "prophylaxis": present["prophylaxis"],
            "livestock_losses": setting.costs.price("livestock_case") * livestock_cases,
            "other": present["fixed"],
        },
        at_year_end={name: flags[:, month_ends[11::12]] for name, flags in ledger.flags.items()},
        before_plan=_before_plan(ledger, setting),
        ended=ended,
        largest_return=largest_return,
        dogs=ledger.dogs[:, :, np.searchsorted(year, np.arange(setting.years))],
        at_start=ledger.at_start,
        controls=ledger.controls,
    )


def _membership(groups: np.ndarray, count: int) -> Float[np.ndarray, "intervals groups"]:
    """The matrix that adds intervals up by group. One that is in none of the first `count` groups is left out."""
    return (groups[:, None] == np.arange(count)).astype(float)


def _bought_and_paid(ledger: Ledger, setting: Setting) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The lines of the budget, by run and interval, without the costs that are the same in every run."""
    amounts, price = ledger.amounts, setting.costs.price
    courses = amounts.get("prophylaxis", 0.0) + amounts["healthy_courses"]
    vials = courses * setting.costs.vials
    bought = {
        "doses": amounts["doses"],
        "courses": courses,
        "healthy_courses": amounts["healthy_courses"],
        "vials": vials,
    }
    paid = {
        "vaccine": amounts["spent_on_vaccine"],
        "delivery": price("delivery") * amounts["doses"] + price("campaign") * amounts["campaigns"],
        "prophylaxis": price("prophylaxis") * courses + price("vial") * vials,
        "fixed": amounts["spent_otherwise"],
    }
    return bought, paid


def _month_ends(ledger: Ledger, setting: Setting) -> np.ndarray:
    """The interval with which each month ends. The pulses that open the next month come after it."""
    with_length = np.flatnonzero(ledger.lengths > setting.tolerance)
    months = setting.month_of(ledger.starts[with_length])
    return with_length[np.searchsorted(months, np.arange(12 * setting.years), side="right") - 1]


def _before_plan(ledger: Ledger, setting: Setting) -> np.ndarray:
    years = int((setting.start - ledger.starts[0] + setting.tolerance) / setting.year)
    first_start = setting.start - years * setting.year
    year = np.floor((ledger.starts - first_start + setting.tolerance) / setting.year)
    return ledger.amounts["rabid_dogs"] @ _membership(year, years)


def _returns(ledger: Ledger, setting: Setting, month_ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local spread has ended once no dog that was infected here is left. Any later local infection is its return."""
    months = len(month_ends)
    at_start = np.flatnonzero(ledger.starts + ledger.lengths <= setting.start + setting.tolerance)[-1]
    no_local = ledger.flags["no_local"][:, np.r_[at_start, month_ends]]
    has_ended = np.logical_or.accumulate(no_local, axis=1)  # by the start of each month, and by the plan's end
    infections = ledger.amounts["local_infections"] @ _membership(setting.month_of(ledger.starts), months)
    since_the_end = np.cumsum(infections * has_ended[:, :-1], axis=1)
    a_year_earlier = np.pad(since_the_end, ((0, 0), (12, 0)))[:, :-12]
    return has_ended[:, months - 12], (since_the_end - a_year_earlier).max(axis=1)
