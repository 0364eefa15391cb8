"""Figures of a plan. Each draws on `ax` (or a new figure) and returns the axes."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.formats.schemas.plans import YEARLY_PROBABILITIES, PlanDocument, Spread, SpreadOverTime
from rabiesjax.report.labels import OUTCOMES
from rabiesjax.report.plots.style import BLUE, GREY, RED, axes, finish, floats, line_style, literal

_Part = TypeVar("_Part")


def _asked_for(part: _Part | None, key: str) -> _Part:
    if not part:
        raise InputError(f"This plan has no '{key}'. Ask for it in the plan file.")
    return part


def _legend(ax: Axes) -> None:
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _bands(result: PlanDocument, ax: Axes, times: list[float], lines: Mapping[str, SpreadOverTime], label: str) -> Axes:
    for i, (name, line) in enumerate(lines.items()):
        style = line_style(i)
        ax.fill_between(times, floats(line["low"]), floats(line["high"]), color=style["color"], alpha=0.12, linewidth=0)
        ax.plot(times, floats(line["mean"]), label=literal(name[:36]), **style)
    ax.set_ylim(bottom=0)
    _legend(ax)
    return finish(ax, result["time_axis"], label, years=result["time_axis"] == "Year")


def scenarios(result: PlanDocument, outcome: str = "rabid_dogs", ax: Axes | None = None) -> Axes:
    """An outcome in each year, for every scenario.

    Args:
        result: A result of `plan`.
        outcome: "rabid_dogs", "livestock_cases" or "human_deaths".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    check_name(outcome, next(iter(result["scenarios"].values()))["yearly"], "outcome")
    key = next(key for key in OUTCOMES if key == outcome)
    lines = {name: scenario["yearly"][key] for name, scenario in result["scenarios"].items()}
    return _bands(result, axes(ax), result["years"], lines, f"{OUTCOMES[key]} per year")


def elimination(result: PlanDocument, ax: Axes | None = None) -> Axes:
    """The chance over time that no infected dog is left.

    Args:
        result: A result of `plan` that has [elimination].
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    simulated = _asked_for(result["elimination"], "elimination")
    lines = {name: scenario["chance"] for name, scenario in simulated["scenarios"].items()}
    ax = _bands(result, axes(ax), simulated["times"], lines, "Chance of elimination")
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def chances(result: PlanDocument, of: str = "probability_free", ax: Axes | None = None) -> Axes:
    """One of the yearly probabilities of a plan on a stochastic fit, for every scenario.

    Args:
        result: A result of `plan`, on a fit with stochastic dynamics.
        of: "probability_free", "probability_no_local", "probability_no_deaths", "probability_no_deaths_from" or
            "probability_stopped".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    if "situation" not in result:
        raise InputError('Only a plan on a fit under chance has these. Fit with dynamics = "stochastic".')
    check_name(of, YEARLY_PROBABILITIES, "probability")
    ax = axes(ax)
    for i, (name, scenario) in enumerate(result["scenarios"].items()):
        ax.plot(result["years"], floats(_asked_for(scenario.get(of), of)), label=literal(name[:36]), **line_style(i))
    ax.set_ylim(-0.02, 1.02)
    _legend(ax)
    finish(ax, result["time_axis"], "Chance", years=result["time_axis"] == "Year")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def _mean_and_ends(spread: Spread | None) -> np.ndarray:
    return floats([spread["mean"], spread["low"], spread["high"]] if spread else [None] * 3)


def frontier(result: PlanDocument, ax: Axes | None = None) -> Axes:
    """Net cost against DALYs averted, with 95% intervals.

    Args:
        result: A result of `plan` on a model that has human deaths.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, steps = axes(ax), _asked_for(result["frontier"], "frontier")
    gains = {name: _mean_and_ends(scenario["dalys_averted"]) for name, scenario in result["scenarios"].items()}
    costs = {name: _mean_and_ends(scenario["net_cost"]) for name, scenario in result["scenarios"].items()}
    chain = [step["scenario"] for step in steps]
    ax.plot([gains[name][0] for name in chain], [costs[name][0] for name in chain], color=GREY, linewidth=1)
    for i, name in enumerate(result["scenarios"]):
        (gain, least_gain, most_gain), (cost, least_cost, most_cost) = gains[name], costs[name]
        colour = line_style(i)["color"]
        ax.hlines(cost, least_gain, most_gain, color=colour, alpha=0.5)
        ax.vlines(gain, least_cost, most_cost, color=colour, alpha=0.5)
        ax.plot(gain, cost, "os^Dv<>P"[i % 8], color=colour, label=literal(name[:36]))
    _legend(ax)
    prices = result["unit_costs"]
    unit = ", ".join(filter(None, [prices["currency"], "example prices" if prices["examples"] else ""]))
    return finish(ax, "DALYs averted", f"Net cost ({unit})" if unit else "Net cost")


def coverage(result: PlanDocument, ax: Axes | None = None) -> Axes:
    """The chance that each yearly coverage stops transmission.

    Args:
        result: A result of `plan` that has `least_coverage`.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, needed = axes(ax), _asked_for(result["least_coverage"], "least_coverage")
    ax.plot(needed["coverages"], needed["chances"], color=BLUE)
    ax.axvline(0.7, color=RED, linestyle="--", linewidth=1, label="The usual 70%")
    ax.set_ylim(-0.02, 1.02)
    ax.legend(loc="best")
    finish(ax, "Coverage of a yearly campaign", "Chance that it is enough")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


def schedule(result: PlanDocument, ax: Axes | None = None) -> Axes:
    """The best coverage for each year's campaign.

    Args:
        result: A result of `plan` that has [optimise].
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, planned, years = axes(ax), _asked_for(result["schedule"], "schedule"), floats(result["years"])
    year = years[1] - years[0] if len(years) > 1 else 1
    ax.bar(years, planned["coverage"], 0.7 * year, color=BLUE, label=literal(planned["scenario"][:36]))
    ax.axhline(planned["usual"], color=RED, linestyle="--", linewidth=1, label="The usual 70%")
    ax.set_ylim(0, 1)
    _legend(ax)
    finish(ax, result["time_axis"], "Coverage", years=result["time_axis"] == "Year")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return ax
