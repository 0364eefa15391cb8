"""Each prior beside what the counts made of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from rabiesjax.base.errors import InputError, check_name
from rabiesjax.formats.schemas.fits import PRIOR_SCORES
from rabiesjax.report.labels import with_priors
from rabiesjax.report.plots.style import BLUE, GREY, INK, axes, finish, floats

_BINS = 14
_BAR_HEIGHT = -0.08  # The interval lies just under the curves, which peak at 1.


def prior(result: Mapping[str, Any], name: str | None = None, ax: Axes | None = None, legend: bool = True) -> Axes:
    """One number's prior beside its posterior, both scaled to the same height, with its interval below.

    Args:
        result: A result of `fit` or `sample`, of one place or many.
        name: A free number that has a prior, by default the first.
        ax: The axes to draw on, by default those of a new figure.
        legend: Whether to draw the legend.

    Returns:
        The axes.
    """
    if not (names := with_priors(result)):
        raise InputError("This result has no prior to draw. Give one under [free], and fit again.")
    name = name or names[0]
    check_name(name, names, "number with a prior")
    ax = axes(ax)
    quantiles = floats(result["parameters"][name]["prior_quantiles"])
    in_logs = quantiles[0] > 0
    to_axis = np.log if in_logs else np.asarray
    density = np.gradient(special.ndtr(PRIOR_SCORES)) / np.gradient(to_axis(quantiles))
    ax.fill_between(quantiles, density / density.max(), color=GREY, alpha=0.3, linewidth=0, label="Prior")

    if name in (draws := result.get("draws") or result.get("parameter_draws", {})):
        heights, edges = np.histogram(to_axis(floats(draws[name]).ravel()), _BINS)
        ax.stairs(heights / heights.max(), np.exp(edges) if in_logs else edges, color=BLUE, label="With the counts")
    elif profile := result.get("profiles", {}).get(name):
        ax.plot(floats(profile["values"]), np.exp(-floats(profile["rises"])), color=BLUE, label="With the counts")
    marginal = result.get("posterior", {}).get(name)
    ends = floats([marginal["low"], marginal["high"]] if marginal else result["intervals"][name])
    if np.isfinite(ends).all():
        ax.plot(ends, [_BAR_HEIGHT] * 2, color=INK, linewidth=2.5, solid_capstyle="butt", label="95% interval")
    if in_logs:
        ax.set_xscale("log")
    ax.set_yticks([])
    if legend:
        ax.legend(loc="upper left", fontsize="x-small", handlelength=1)
    return finish(ax, title=name)
