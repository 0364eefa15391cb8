"""What a plan's figures assume or leave out."""

import datetime
from collections.abc import Iterator, Sequence

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, number
from rabiesjax.dynamics.network import parameters_read
from rabiesjax.model.events import Pulse
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.life_years import UNDISCOUNTED_YEARS, life_years_lost
from rabiesjax.planning.scenarios import Policy, Scenario, Setting, campaign_states, host_of, reached_by_campaign
from rabiesjax.planning.schedule import Goal
from rabiesjax.runtime.arrays import ByName


def cost_caveats(setting: Setting, scenarios: Sequence[Scenario], with_healthy_bites: bool = False) -> Iterator[Notice]:
    costs = setting.costs
    if costs.examples:
        text = "The unit costs are examples, not local prices. Put your own under [costs] before you quote a cost."
        yield Notice("example_costs", text)
    needs = {"dog_vaccination": "dog_vaccination", "prophylaxis": "prophylaxis", "livestock_case": "livestock_cases"}
    if missing := [key for key, flow in needs.items() if flow in setting.flows and getattr(costs, key) is None]:
        text = f"No unit cost is given for {listed(missing)}, so it counts as 0. Add it under [costs]."
        yield Notice("unit_cost_missing", text, keys=missing)
    if free := [scenario.name for scenario in scenarios if scenario.unpriced]:
        text = (
            f"A measure in {listed(map(repr, free))} has no cost of its own, so it is free but for any doses and "
            "courses that it leads to. If it costs more, give a `yearly_cost` or `unit_cost`."
        )
        yield Notice("measure_unpriced", text, scenarios=free)
    for scenario in scenarios:
        yield from _outlasting_costs(setting, scenario)
        if late := sum(map(setting.too_late, scenario.measures)):
            text = (
                f"In '{scenario.name}', the plan ends in {setting.label(setting.until)}, before {late} of the dates or "
                "repeats. Those are neither run nor paid for. To include them, raise `years`."
            )
            yield Notice("occasions_after_the_end", text, scenario=scenario.name, count=late)
    if costs.prophylaxis and "prophylaxis" in setting.flows and not with_healthy_bites:
        text = (
            "Prophylaxis is costed only for people exposed to rabies. Courses after bites by healthy dogs are left "
            "out, and go on when rabies has gone, so a budget for prophylaxis must be larger."
        )
        yield Notice("healthy_bites_left_out", text)
    if "human_deaths" not in setting.flows:
        text = "No flow is named for `human_deaths` under [outcomes], so there are no DALYs and no frontier."
        yield Notice("no_human_deaths", text)
    else:
        yield _life_years_caveat(setting)


def _life_years_caveat(setting: Setting) -> Notice:
    usual = life_years_lost(setting.discount)
    text = f"Each death counts as {number(setting.life_years)} DALYs"
    if setting.life_years == usual:
        text += (
            f": {UNDISCOUNTED_YEARS:.0f} years of life, discounted at {100 * setting.discount:g}% a year. If your "
            "victims are older or younger than is usual, set `life_years_per_death`."
        )
    else:
        text += f", as given, and is not discounted again. At this `discount` the usual figure is {number(usual)}."
    return Notice("dalys_assumed", text, life_years=setting.life_years)


def _outlasting_costs(setting: Setting, scenario: Scenario) -> Iterator[Notice]:
    for cost in scenario.running_costs if scenario.policy == Policy() else ():
        start, end = setting.span(scenario)
        whole, own = setting.paid(cost), setting.paid(cost._replace(start=start, end=end))
        idle_years = (start - cost.start + cost.end - end) / setting.year
        if cost.amount and not cost.dated and idle_years > 0.99:
            text = (
                f"The `yearly_cost` of '{scenario.name}' is paid in all {setting.years} years ({whole:,.0f}), but its "
                f"measures run only from {setting.label(start)} until {setting.label(end)} ({own:,.0f}). To pay only "
                f"then, write yearly_cost = {{ amount = {cost.amount:.12g}, date = ..., end = ... }}."
            )
            yield Notice("cost_outlasts_measures", text, scenario=scenario.name, paid=whole, while_running=own)


def uncosted_controls(setting: Setting, controls: ByName) -> Iterator[Notice]:
    """Controls that are in force, and yet move no flow that has a price: a share held immune, for instance."""
    priced = [name for key in ("dog_vaccination", "prophylaxis") for name in setting.flows.get(key, ())]
    paid_for = parameters_read(setting.model, priced)
    for name, values in controls.items():
        if np.any(values) and name not in paid_for:
            level = float(np.mean(values))
            text = (
                f"Today's control goes on at no cost: {name} stays at {number(level)} in every scenario, and no dose "
                "or course is counted for it. Budget for it besides; or set it to 0 with a `change` under [baseline], "
                "and write today's campaigns as a scenario."
            )
            yield Notice("control_uncosted", text, parameter=name, value=level)


def smooth_caveats(basis: Basis) -> Iterator[Notice]:
    if basis.end > 0:
        text = (
            "This plan carries on one smooth run from the first count. It leaves out chance, what the last counts say "
            "of today's state, and the risk of a return. For those, fit with --dynamics stochastic."
        )
        yield Notice("plan_without_chance", text)


def date_caveats(basis: Basis, setting: Setting) -> Iterator[Notice]:
    start, end = setting.label(setting.start), setting.label(basis.end)
    skipped = (setting.start - basis.end) / setting.year
    if basis.end > 0 and skipped > 1:
        text = (
            f"The counts end by {end} and the plan starts in {start}. The {number(skipped, 2)} years between are the "
            "model's projection, with nothing new, and no count checks them. Add newer counts if you have any."
        )
        yield Notice("years_skipped", text, years=skipped)
    if setting.clock.calendar and setting.clock.read(datetime.date.today()) > setting.year_edges[1]:
        text = (
            f"The plan starts in {start}, over a year ago. To plan what is still to come, give a later `start`, and "
            "the newest counts."
        )
        yield Notice("starts_in_the_past", text, start=start)


def coverage_caveats(coverages: np.ndarray, shown: bool) -> Iterator[Notice]:
    if np.isnan(coverages).any():
        text = "The least coverage could not be found: without disease, the campaigns settle into no cycle."
        yield Notice("least_coverage_failed", text)
    elif shown:
        text = (
            "The least coverage assumes that campaigns reach every village evenly and that the vaccine always "
            "works. Gaps keep rabies going, which is why the working rule is 70%. Read it as a floor, not a target."
        )
        yield Notice("least_coverage_is_a_floor", text)


def schedule_caveats(goal: Goal, converged: bool) -> Iterator[Notice]:
    text = "The best schedule ignores all that follows the last year, so it may let rabies return by then."
    yield Notice("schedule_ends", text)
    if goal.by is not None:
        text = "The best schedule is the cheapest, so it waits as long as it can. See the deaths it allows."
        yield Notice("schedule_waits", text)
    if not converged:
        text = "The search for the best schedule had not converged, so a better one may exist."
        yield Notice("schedule_not_converged", text)


def elimination_caveats(lone_spread: float) -> Iterator[Notice]:
    text = "The chances of elimination are optimistic: they assume no imports and evenly mixing dogs."
    yield Notice("elimination_optimistic", text)
    if lone_spread < 0.9:
        text = (
            f"In the chance runs, a lone rabid dog spreads only {lone_spread:.0%} as much as the reproduction number "
            "says, so rabies dies out too easily. Give the flow of infection a `whole_rate` in which a dog does not "
            "crowd itself."
        )
        yield Notice("lone_dog_spreads_less", text, share=lone_spread)


def basis_caveats(basis: Basis, setting: Setting, has_campaigns: bool) -> Iterator[Notice]:
    """Where the plan and what it stands on do not quite meet."""
    if any(isinstance(event, Pulse) and event.times.max() >= setting.start for event in basis.process.events):
        text = "The recipe has pulses after the plan's start. They happen in every scenario, at no cost."
        yield Notice("recipe_pulses_go_on", text)
    if has_campaigns:
        source, target = campaign_states(setting.model, setting.flows)
        reached = reached_by_campaign(setting.model, source, target)
        if missed := [name for name in host_of(setting.model, source) if name not in reached]:
            text = f"A campaign's coverage and cost are for the dogs in {listed(reached)}. It misses {listed(missed)}."
            yield Notice("campaign_misses_states", text, reached=list(reached), missed=missed)
    if setting.start < basis.end - 1e-9:
        text = "The plan starts before the counts end, so its first years are what might have been."
        yield Notice("starts_within_counts", text)
    deaths = setting.flows.get("human_deaths", ())
    dying = {link.source for link in setting.model.links if link.name in deaths}
    if basis.observed and deaths and basis.observed.isdisjoint({*deaths, *dying}):
        text = (
            "No human deaths were fitted with a known share reported, so deaths and DALYs rest on the model's fixed "
            "values for bites and prophylaxis, and their intervals leave that out. Compare them with your own records."
        )
        yield Notice("deaths_not_fitted", text)
