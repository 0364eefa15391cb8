"""Every plot function, as `rabiesjax.plots`. Each takes a result and optional axes, and returns the axes."""

from rabiesjax.report.analysis_plots import eigenvalues, elasticities
from rabiesjax.report.diagram import flow_diagram
from rabiesjax.report.dynamics_plots import bifurcation, series
from rabiesjax.report.fit_plots import fit, outlook, profile, residuals, starts, varying
from rabiesjax.report.sensitivity_plots import (
    equilibrium_indices,
    global_indices,
    sweep,
    trajectory,
    trajectory_indices,
)

__all__ = [
    "bifurcation",
    "eigenvalues",
    "elasticities",
    "equilibrium_indices",
    "fit",
    "flow_diagram",
    "global_indices",
    "outlook",
    "profile",
    "residuals",
    "series",
    "starts",
    "sweep",
    "trajectory",
    "trajectory_indices",
    "varying",
]
