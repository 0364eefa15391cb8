"""Every plot function, as `rabiesjax.plots`. Each takes a result and optional axes `ax`, and returns the axes.

In place of a result they take whatever `summarize` does, such as a `Fit`. To draw several, summarize it once.
Each also takes `math`: True sets the model's names as symbols, and a dict from names to LaTeX chooses some of those.
"""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes

from rabiesjax.base.errors import InputError
from rabiesjax.base.notation import Math, symbols_for
from rabiesjax.formats.documents import plain
from rabiesjax.formats.migrations import completed
from rabiesjax.formats.schemas import is_of_places
from rabiesjax.report.labels import model_names
from rabiesjax.report.plots import (
    analysis_plots,
    check_plots,
    control_plots,
    dynamics_plots,
    fit_plots,
    place_plots,
    plan_plots,
    prior_plots,
    sample_plots,
    sensitivity_plots,
    stochastic_plots,
)
from rabiesjax.report.plots.diagram import draw_flows
from rabiesjax.report.plots.fonts import supply_fonts
from rabiesjax.workflows.summary import summarize

if TYPE_CHECKING:
    from rabiesjax.model.model import Model

_SUMMARIES = {
    "Fit": "fit",
    "Profiles": "fit",
    "Posterior": "sample",
    "PlacesPosterior": "sample of places",
    "Model": "analyze",
}


_MAKERS = {
    **{kind: f"rj.summarize({work})" for kind, work in (("fit", "fit"), ("sample", "posterior"), ("analyze", "model"))},
    "fit of places": "rj.fit_places",
    "data": "`rabiesjax data FILE --out FOLDER` and rj.load_result",
    "groups": "`rabiesjax fit --by COLUMN` and rj.load_result",
}


def _with_fonts(ax: Axes) -> Axes:
    supply_fonts(ax)
    return ax


def _of(draw: Callable[..., Axes], *kinds: str) -> Callable[..., Axes]:
    """`draw`, for results of these kinds, each written as "kind" or "kind method"."""

    @functools.wraps(draw)
    def checked(result: object, *arguments: object, math: Math = False, **options: object) -> Axes:
        if arguments and isinstance(arguments[-1], Axes):
            arguments, options = arguments[:-1], options | {"ax": arguments[-1]}
        given = type(result).__name__
        if _SUMMARIES.get(given) in kinds:
            result = summarize(result)
        if isinstance(result, Mapping) and "kind" in result:
            given = f"{result['kind']} {result.get('method', '')}".strip()
            given = f"{given} of places" if is_of_places(result) else given
            result = completed(result)
        if given not in kinds:
            wanted = " or ".join(f"`{kind}`" for kind in kinds)
            raise InputError(
                f"plots.{draw.__name__} draws a result of {wanted}, not '{given}'. "
                f"Make one with {_MAKERS.get(kinds[0], f'the command or rj.{kinds[0].split()[0]}')}."
            )
        names = model_names(result) if isinstance(result, Mapping) else getattr(result, "states", ())
        with symbols_for(names, math):
            return _with_fonts(draw(result, *arguments, **options))

    return checked


def flow_diagram(
    result: "Mapping[str, Any] | Model", ax: Axes | None = None, *, rates: bool = False, math: Math = False
) -> Axes:
    """The states and flows of a model, with dashed lines for who infects whom.

    Infected states and new infections are red.

    Args:
        result: A `Model`, or a result that holds one.
        ax: The axes to draw on, by default those of a new figure.
        rates: Whether to label the arrows with their rates in place of their names.
        math: Whether to set the model's names as symbols. A dict from names to LaTeX chooses some of them.

    Returns:
        The axes.
    """
    if not isinstance(result, Mapping):
        from rabiesjax.model.description import describe_model

        result = {"model": plain(describe_model(result))}
    with symbols_for(model_names(result), math):
        return _with_fonts(draw_flows(result["model"], ax, rates))


counts = _of(check_plots.counts, "data")
fit = _of(fit_plots.fit, "fit", "sample")
residuals = _of(fit_plots.residuals, "fit", "sample")
outlook = _of(fit_plots.outlook, "fit", "sample")
profile = _of(fit_plots.profile, "fit")
prior = _of(prior_plots.prior, "fit", "sample", "fit of places", "sample of places")
starts = _of(fit_plots.starts, "fit")
varying = _of(fit_plots.varying, "fit")
true_cases = _of(stochastic_plots.true_cases, "fit")
reproduction = _of(stochastic_plots.reproduction, "fit")
calibration = _of(stochastic_plots.calibration, "fit")
forecast = _of(stochastic_plots.forecast, "forecast")
freedom = _of(stochastic_plots.freedom, "forecast")
groups = _of(fit_plots.groups, "groups")
totals = _of(place_plots.totals, "fit of places", "sample of places")
ranking = _of(place_plots.ranking, "fit of places", "sample of places")
place_map = _of(place_plots.place_map, "fit of places", "sample of places")
marginal = _of(sample_plots.marginal, "sample", "sample of places")
trace = _of(sample_plots.trace, "sample", "sample of places")
pair = _of(sample_plots.pair, "sample", "sample of places")
backtest = _of(check_plots.backtest, "backtest")
elasticities = _of(analysis_plots.elasticities, "fit", "sample", "analyze", "sensitivity exact")
eigenvalues = _of(analysis_plots.eigenvalues, "fit", "sample", "analyze")
series = _of(dynamics_plots.series, "analyze")
bifurcation = _of(dynamics_plots.bifurcation, "bifurcate")
controls = _of(control_plots.controls, "control")
controlled_state = _of(control_plots.controlled_state, "control")
adjoint = _of(control_plots.adjoint, "control")
cost_effectiveness = _of(control_plots.cost_effectiveness, "control")
trajectory = _of(sensitivity_plots.trajectory, "simulate", "Trajectory")
trajectory_indices = _of(sensitivity_plots.trajectory_indices, "sensitivity trajectory")
equilibrium_indices = _of(sensitivity_plots.equilibrium_indices, "sensitivity exact")
global_indices = _of(sensitivity_plots.global_indices, "sensitivity prcc", "sensitivity sobol")
sweep = _of(sensitivity_plots.sweep, "sensitivity sweep")
scenarios = _of(plan_plots.scenarios, "plan")
frontier = _of(plan_plots.frontier, "plan")
coverage = _of(plan_plots.coverage, "plan")
schedule = _of(plan_plots.schedule, "plan")
chances = _of(plan_plots.chances, "plan")
elimination = _of(plan_plots.elimination, "plan")
