"""What a plan's figures assume or leave out. Each function looks at one part of the plan, and gives its notices."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rabiesjax.base.notices import Notice
from rabiesjax.base.wording import listed, number, percent
from rabiesjax.dynamics.network import parameters_read
from rabiesjax.engines.policy import IMMUNE, StoppingRule
from rabiesjax.model.events import Pulse
from rabiesjax.planning.accounts import Accounts
from rabiesjax.planning.basis import Basis
from rabiesjax.planning.life_years import UNDISCOUNTED_YEARS, life_years_lost
from rabiesjax.planning.outcomes import host_of
from rabiesjax.planning.schedule import Goal, Schedule
from rabiesjax.planning.setting import Scenario, Setting

_IDLE_YEARS = 0.99
"""A running cost outlasts its measures if it is paid for so long without them: a year, however it is rounded."""
_WEAK_LONE_SPREAD = 0.9
"""Below this share of the reproduction number, a lone dog's spread makes elimination noticeably too easy."""


def of_costs(setting: Setting, scenarios: Sequence[Scenario], baseline: Accounts) -> Iterator[Notice]:
    """What has no price, and what is paid for that does not happen."""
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
        if late := _occasions_after_the_end(setting, scenario):
            text = (
                f"In '{scenario.name}', the plan ends in {setting.label(setting.until)}, before {late} of the dates or "
                "repeats. Those are neither run nor paid for. To include them, raise `years`."
            )
            yield Notice("occasions_after_the_end", text, scenario=scenario.name, count=late)
    if costs.prophylaxis and "prophylaxis" in setting.flows and not baseline.budget["healthy_courses"].any():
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


def _occasions_after_the_end(setting: Setting, scenario: Scenario) -> int:
    events = [measure.event for measure in scenario.measures]
    written = sum(len(event.times if isinstance(event, Pulse) else event.starts) for event in events)
    return written - sum(len(setting.occasions(event)) for event in events)


def _span(setting: Setting, scenario: Scenario) -> tuple[float, float]:
    """From its first measure to the end of its last. A pulse counts until the end of the plan's year."""
    starts, ends = [], []
    for event in (measure.event for measure in scenario.measures):
        times = setting.occasions(event)
        starts.append(times[0])
        ends.append(setting.year_edges[setting.year_of(times[-1]) + 1] if isinstance(event, Pulse) else event.ends[-1])
    return float(min(starts)), float(min(max(ends), setting.until))


def _outlasting_costs(setting: Setting, scenario: Scenario) -> Iterator[Notice]:
    if scenario.rule != StoppingRule():  # It stops or watches for cases, which may well be what the cost is for.
        return
    start, end = _span(setting, scenario) if scenario.measures else (setting.start, setting.until)
    for cost in scenario.running_costs:
        whole, needed = setting.present_value(cost), setting.present_value(cost._replace(start=start, end=end))
        idle_years = (start - cost.start + cost.end - end) / setting.year
        if cost.amount and not cost.dated and idle_years > _IDLE_YEARS:
            text = (
                f"The `yearly_cost` of '{scenario.name}' is paid in all {setting.years} years ({whole:,.0f}), but its "
                f"measures run only from {setting.label(start)} until {setting.label(end)} ({needed:,.0f}). To pay "
                f"only then, write yearly_cost = {{ amount = {cost.amount:.12g}, date = ..., end = ... }}."
            )
            yield Notice("cost_outlasts_measures", text, scenario=scenario.name, paid=whole, while_running=needed)


def of_controls(setting: Setting, scenarios: Sequence[Scenario], baseline: Accounts) -> Iterator[Notice]:
    """How today's controls are costed, and the keys of a scenario that can do nothing to them."""
    routine, controls = setting.routine, baseline.controls
    if routine.has_share and (share := float(np.mean(controls[IMMUNE]))):
        text = (
            f"Today's vaccination is costed as the doses that keep {percent(round(share, 2))} of dogs immune, the "
            "last value known. Compare them with the doses that you give."
        )
        yield Notice("upkeep_costed", text, immune=share)
    only_stop = [
        scenario.name
        for scenario in scenarios
        if (scenario.rule.stop < math.inf or scenario.rule.follows_reports) and not scenario.measures
    ]
    if only_stop and not any(np.any(controls[name]) for name in routine.controls):
        text = (
            f"The fit has no vaccination, so there is nothing to stop in {listed(map(repr, only_stop))}. If dogs are "
            "vaccinated, give `coverage` or `immune` in the recipe, and fit again."
        )
        yield Notice("nothing_to_stop", text, scenarios=only_stop)
    only_look = [
        scenario.name for scenario in scenarios if scenario.rule.changes_detection and not scenario.rule.follows_reports
    ]
    if only_look:
        text = f"In {listed(map(repr, only_look))}, better detection prevents nothing, as no `rule` acts on it."
        yield Notice("detection_unused", text, scenarios=only_look)
    yield from _uncosted_controls(setting, controls)


def _uncosted_controls(setting: Setting, controls: Mapping[str, np.ndarray]) -> Iterator[Notice]:
    """Controls that are in force, and yet move no flow that has a price: culling, for instance."""
    priced = [name for key in ("dog_vaccination", "prophylaxis") for name in setting.flows.get(key, ())]
    paid_for = {*parameters_read(setting.model, priced), *setting.routine.controls}
    for name, values in controls.items():
        if np.any(values) and name not in paid_for:
            level = float(np.mean(values))
            text = (
                f"Today's control goes on at no cost: {name} stays at {number(level)} in every scenario, and no dose "
                "or course is counted for it. Budget for it besides; or set it to 0 with a `change` under [baseline], "
                "and write today's campaigns as a scenario."
            )
            yield Notice("control_uncosted", text, parameter=name, value=level)


def of_dates(basis: Basis, setting: Setting) -> Iterator[Notice]:
    """Where the plan starts long after the counts, or long ago."""
    start, end = setting.label(setting.start), setting.label(basis.end)
    skipped = (setting.start - basis.end) / setting.year
    if basis.fitted and skipped > 1:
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


def of_least_coverage(coverages: np.ndarray) -> Notice:
    if np.isnan(coverages).any():
        text = "The least coverage could not be found: without disease, the campaigns settle into no cycle."
        return Notice("least_coverage_failed", text)
    text = (
        "The least coverage assumes that campaigns reach every village evenly and that the vaccine always "
        "works. Gaps keep rabies going, which is why the working rule is 70%. Read it as a floor, not a target."
    )
    return Notice("least_coverage_is_a_floor", text)


def of_schedule(goal: Goal, schedule: Schedule) -> Iterator[Notice]:
    text = "The schedule ignores all that follows the plan's last year, so it may let rabies return after that."
    yield Notice("schedule_ends", text)
    if goal.by is not None and schedule.content["met"]:
        text = "The schedule is the cheapest, so it waits as long as it can. See the deaths it allows."
        yield Notice("schedule_waits", text)
    if not schedule.converged:
        text = "The search for the best schedule had not converged, so a better one may exist."
        yield Notice("schedule_not_converged", text)


def of_elimination(elimination: Mapping[str, Any]) -> Iterator[Notice]:
    text = "The chances of elimination are optimistic: they assume no imports and evenly mixing dogs."
    yield Notice("elimination_optimistic", text)
    if (lone_spread := elimination["lone_spread"]) < _WEAK_LONE_SPREAD:
        text = (
            f"In the chance runs, a lone rabid dog spreads only {lone_spread:.0%} as much as the reproduction number "
            "says, so rabies dies out too easily. Give the flow of infection a `whole_rate` in which a dog does not "
            "crowd itself."
        )
        yield Notice("lone_dog_spreads_less", text, share=lone_spread)


def of_basis(basis: Basis, setting: Setting, has_campaigns: bool) -> Iterator[Notice]:
    """Where the plan and the fit or the model that it stands on do not quite meet."""
    if any(isinstance(event, Pulse) and event.times.max() >= setting.start for event in basis.processes[0].events):
        text = "The recipe has pulses after the plan's start. They happen in every scenario, at no cost."
        yield Notice("recipe_pulses_go_on", text)
    reached = setting.routine.dogs
    if has_campaigns and (missed := [name for name in host_of(setting.model, reached[0]) if name not in reached]):
        text = f"A campaign's coverage and cost are for the dogs in {listed(reached)}. It misses {listed(missed)}."
        yield Notice("campaign_misses_states", text, reached=list(reached), missed=missed)
    if basis.fitted is None:
        return
    if setting.start < basis.end - setting.tolerance:
        text = "The plan starts before the counts end, so its first years are what might have been."
        yield Notice("starts_within_counts", text)
    if not setting.process_noise:
        text = (
            "This plan carries on one smooth run from the first count. It leaves out chance, what the last counts say "
            "of today's state, and the risk of a return. For those, fit with --dynamics stochastic."
        )
        yield Notice("plan_without_chance", text)
    # A series whose share reported is fitted sets no scale for what it counts.
    template = basis.fitted.places.template
    series = template.observe.values()
    anchored = {name for entry in series if not isinstance(entry.reporting, str) for name in entry.sources}
    deaths = setting.flows.get("human_deaths", ())
    # Counting the state from which people die sets their scale as well as counting the deaths does.
    dying = {link.source for link in setting.model.links if link.name in deaths}
    if (
        anchored
        and deaths
        and "prophylaxis" not in (*basis.draws, *template.answered)
        and anchored.isdisjoint({*deaths, *dying})
    ):
        text = (
            "No human deaths were fitted with a known share reported, so deaths and DALYs rest on assumed values "
            "for bites and prophylaxis. Their intervals allow only for those under [uncertain]. Compare them with "
            "your own records."
        )
        yield Notice("deaths_not_fitted", text)
