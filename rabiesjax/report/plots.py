"""Every plot function, as `rabiesjax.plots`. Each takes a result and optional axes, and returns the axes."""

from rabiesjax.report.analysis_plots import eigenvalues, elasticities
from rabiesjax.report.check_plots import backtest, counts
from rabiesjax.report.diagram import flow_diagram
from rabiesjax.report.dynamics_plots import bifurcation, series
from rabiesjax.report.fit_plots import fit, groups, outlook, profile, residuals, starts, varying
from rabiesjax.report.plan_plots import coverage, elimination, frontier, scenarios, schedule
from rabiesjax.report.sample_plots import marginal, pair, trace
from rabiesjax.report.sensitivity_plots import (
    equilibrium_indices,
    global_indices,
    sweep,
    trajectory,
    trajectory_indices,
)

__all__ = [
    "backtest",
    "bifurcation",
    "counts",
    "coverage",
    "eigenvalues",
    "elasticities",
    "elimination",
    "equilibrium_indices",
    "fit",
    "flow_diagram",
    "frontier",
    "global_indices",
    "groups",
    "marginal",
    "outlook",
    "pair",
    "profile",
    "residuals",
    "scenarios",
    "schedule",
    "series",
    "starts",
    "sweep",
    "trace",
    "trajectory",
    "trajectory_indices",
    "varying",
]
