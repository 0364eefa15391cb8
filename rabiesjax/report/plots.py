"""Every plot function, as `rabiesjax.plots`. Each takes a result and optional axes, and returns the axes."""

from rabiesjax.report.analysis_plots import eigenvalues, elasticities
from rabiesjax.report.fit_plots import fit, outlook, profile, residuals, starts
from rabiesjax.report.sensitivity_plots import (
    equilibrium_indices,
    global_indices,
    sweep,
    trajectory,
    trajectory_indices,
)

__all__ = [
    "eigenvalues",
    "elasticities",
    "equilibrium_indices",
    "fit",
    "global_indices",
    "outlook",
    "profile",
    "residuals",
    "starts",
    "sweep",
    "trajectory",
    "trajectory_indices",
]
