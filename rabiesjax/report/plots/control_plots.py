"""Figures of optimal controls. Each draws on `ax` (or a new figure) and returns the axes."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

from matplotlib import ticker
from matplotlib.axes import Axes

from rabiesjax.formats.schemas.controls import ControlDocument
from rabiesjax.report.labels import by_entry
from rabiesjax.report.plots.style import GREY, axes, chosen, finish, floats, line_style, literal

_MOST_LINES = 8


def _time(result: ControlDocument) -> str:
    return f"Time ({result['model']['time_unit']}s)"


def _styles(result: ControlDocument) -> dict[str, dict[str, Any]]:
    """The strategies to draw together, with their lines: no control, and those with the least J."""
    baseline, *others = result["strategies"]
    best = sorted(others, key=lambda name: result["strategies"][name]["objective"])[: _MOST_LINES - 1]
    shown = [name for name in others if name in best]
    return {baseline: {"color": GREY, "linewidth": 2.2}} | {name: line_style(i) for i, name in enumerate(shown)}


def _label(name: str) -> str:
    return literal(textwrap.fill(name, 26))


def controls(result: ControlDocument, strategy: str | None = None, ax: Axes | None = None) -> Axes:
    """The controls of one strategy.

    Controls whose ranges and values differ more than tenfold are drawn as shares of their ranges.

    Args:
        result: A result of `control`.
        strategy: The name of a strategy, by default that with all of the controls.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    levers = result["controls"]
    name, outcome = chosen(dict(reversed(result["strategies"].items())), strategy, "strategy")
    drawn = outcome["active"] or list(levers)
    ranges = [abs(levers[control]["full"] - levers[control]["off"]) for control in drawn]
    peaks = [max(map(abs, outcome["controls"][control])) for control in drawn]
    as_shares = max(ranges) > 10 * min(ranges) and max(peaks) > 10 * min(peaks)
    ax = axes(ax)
    for i, (control, lever) in enumerate(levers.items()):
        if control in drawn:
            values = floats(outcome["controls"][control])
            shares = (values - lever["off"]) / (lever["full"] - lever["off"])
            ax.plot(result["times"], shares if as_shares else values, label=literal(control), **line_style(i))
            ax.update_datalim([(result["times"][0], 0.0 if as_shares else lever["off"])])
    ax.autoscale_view()
    if as_shares:
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.legend(loc="best")
    return finish(ax, _time(result), "From off to full" if as_shares else "Control", textwrap.fill(name, 40))


def _paths(result: ControlDocument, part: Literal["states", "adjoints"], name: str | None, ax: Axes) -> str:
    """Draw a line for each strategy, and give the name of the state."""
    for strategy, style in _styles(result).items():
        name, values = chosen(by_entry(result["strategies"][strategy][part]), name, "state")
        ax.plot(result["times"], floats(values), label=_label(strategy), **style)
    ax.locator_params(nbins=4)
    return str(name)


def controlled_state(
    result: ControlDocument, name: str | None = None, ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """One state under each strategy. Of more than seven strategies, those with the least J are drawn.

    Args:
        result: A result of `control`.
        name: A state, by default the first.
        ax: The axes to draw on, by default those of a new figure.
        legend: Whether to draw the legend.

    Returns:
        The axes.
    """
    ax = axes(ax)
    name = _paths(result, "states", name, ax)
    if legend:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    state = result["model"]["initial"].get(name)
    return finish(ax, _time(result), str(state["unit"]) if state and state["unit"] else "Number", name)


def adjoint(result: ControlDocument, name: str | None = None, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """The adjoint of one state under each strategy: what one more individual there would add to J.

    Args:
        result: A result of `control`.
        name: A state, by default the first.
        ax: The axes to draw on, by default those of a new figure.
        legend: Whether to draw the legend.

    Returns:
        The axes.
    """
    ax = axes(ax)
    name = _paths(result, "adjoints", name, ax)
    if legend:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return finish(ax, _time(result), "Adjoint", f"λ of {name}")


def paths_with_key(
    result: ControlDocument, part: Literal["states", "adjoints"], names: Sequence[str], panels: Sequence[Axes]
) -> None:
    """A panel for each name, and in one more the legend of them all."""
    draw = controlled_state if part == "states" else adjoint
    *drawn, key = panels
    for name, ax in zip(names, drawn, strict=True):
        draw(result, name, ax, legend=False)
    key.axis("off")
    key.legend(*drawn[0].get_legend_handles_labels(), loc="center", handlelength=3).set_in_layout(False)


def cost_effectiveness(result: ControlDocument, ax: Axes | None = None) -> Axes:
    """Cost against infections averted. The line joins the efficient strategies, and hollow marks are the others.

    Args:
        result: A result of `control`.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, strategies = axes(ax), result["strategies"]
    efficient = sorted(
        (strategy["averted"], strategy["cost"]) for strategy in strategies.values() if strategy["status"] == "efficient"
    )
    ax.plot(*zip(*efficient, strict=True), color=GREY, linewidth=1)
    few = len(strategies) <= _MOST_LINES
    styles = _styles(result)
    for i, (name, strategy) in enumerate(strategies.items()):
        is_efficient = strategy["status"] == "efficient"
        if not few and not is_efficient:
            ax.plot(strategy["averted"], strategy["cost"], "o", color=GREY, markerfacecolor="none", markersize=4)
            continue
        colour = (styles[name] if few else line_style(i))["color"]
        face = colour if is_efficient else "none"
        mark: dict[str, Any] = {"color": colour, "markerfacecolor": face, "zorder": 3 if is_efficient else 2}
        ax.plot(strategy["averted"], strategy["cost"], "os^Dv<>P"[i % 8], label=_label(name), **mark)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    ax.locator_params(axis="x", nbins=5)
    effect = f"Infected {result['model']['time_unit']}s" if result["counted"]["kind"] == "state" else "Infections"
    return finish(ax, f"{effect} averted", "Cost" if result["prices"] else "Cost (the controls' part of J)")
