"""Figures of a fit of many places. Each draws on `ax` (or a new figure) and returns the axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PatchCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.formats.schemas.places import OfPlaces
from rabiesjax.report.labels import EFFECTIVE, MAPPED
from rabiesjax.report.plots.style import BLUE, GREY, INK, RED, axes, chosen, finish, floats, literal

_MOST_NAMED = 25


def totals(result: OfPlaces, series: str | None = None, ax: Axes | None = None) -> Axes:
    """One series summed over the places, with what the fit expects.

    Args:
        result: A result of `fit` or `sample` with [places].
        series: The name of a series of counts, by default the first.
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, (name, summed) = axes(ax), chosen(result["series"], series, "series")
    ax.plot(summed["times"], floats(summed["expected"]), color=BLUE, linewidth=1.2, label="Expected")
    ax.plot(summed["times"], floats(summed["observed"]), "o", color=INK, markersize=2.2, label="Reported")
    ax.legend(loc="best")
    return finish(ax, result["time_axis"], summed["unit"], name, years=result["time_axis"] == "Year")


def ranking(result: OfPlaces, ax: Axes | None = None) -> Axes:
    """Each place's reproduction number with its interval. One with an open end is dashed, and runs to the edge.

    Args:
        result: A result of `fit` or `sample` with [places].
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    ax, places = axes(ax), result["places"]
    names = sorted(places, key=lambda name: -(places[name]["reproduction_number"] or 0))
    ranks = np.arange(1, len(names) + 1)
    low, high = floats([places[name]["intervals"].get(EFFECTIVE, (None, None)) for name in names]).T
    ax.plot(ranks, floats([places[name]["reproduction_number"] for name in names]), "o", color=BLUE, markersize=3)
    ax.axhline(1, color=RED, linestyle=":", linewidth=1)
    ax.update_datalim([(1, end) for end in (*low, *high) if np.isfinite(end)])
    ax.autoscale_view()
    bottom, top = ax.set_ylim(ax.get_ylim())
    is_open, width = np.isnan(low + high), min(2, 200 / len(names))
    low, high = np.nan_to_num(low, nan=bottom), np.nan_to_num(high, nan=top)
    ax.vlines(ranks[~is_open], low[~is_open], high[~is_open], BLUE, "solid", alpha=0.4, linewidth=width)
    ax.vlines(ranks[is_open], low[is_open], high[is_open], BLUE, "dashed", alpha=0.4, linewidth=width)
    finish(ax, "Places, by rank" if len(names) > _MOST_NAMED else "", "Re")
    if len(names) <= _MOST_NAMED:
        ax.set_xticks(ranks, [literal(name[:16]) for name in names], rotation=60, ha="right")
    return ax


def _path(rings: list[list[tuple[float, float]]]) -> Path:
    """One path, in which a ring that winds the other way is a hole."""
    return Path.make_compound_path(*(Path([*ring, ring[0]], closed=True) for ring in rings))


def place_map(result: OfPlaces, of: str = EFFECTIVE, ax: Axes | None = None) -> Axes:
    """The places, coloured by one of their results.

    Args:
        result: A result of `fit` or `sample` with [places].
        of: "reproduction_number", "probability_free", "true_cases" or "true_cases_last_year".
        ax: The axes to draw on, by default those of a new figure.

    Returns:
        The axes.
    """
    check_name(of, MAPPED, "result to map")
    ax, settings = axes(ax), result["problem"]["places"]
    values = floats([place.get(of) for place in result["places"].values()])
    shapes: Collection
    if outlines := settings["outlines"]:
        patches = [PathPatch(_path(outline)) for outline in outlines]
        shapes = ax.add_collection(PatchCollection(patches, array=values, edgecolor=GREY, linewidth=0.3))
        ax.autoscale_view()
    elif settings["coordinates"]:
        x, y = np.transpose(settings["coordinates"])
        shapes = ax.scatter(x, y, c=values, s=np.clip(4000 / len(values), 4, 120), edgecolor=GREY, linewidth=0.3)
    else:
        raise InputError("A map needs coordinates or a GeoJSON file. Name them under [places].")
    shapes.set_cmap("viridis" if of == "probability_free" else "viridis_r")
    if of == "probability_free":
        shapes.set_clim(0, 1)
    ax.figure.colorbar(shapes, ax=ax, shrink=0.8)
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.set_title(MAPPED[of], loc="left")
    return ax
