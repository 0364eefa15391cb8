"""Every plot function, as `rabiesjax.plots`. Each takes a result and optional axes, and returns the axes."""

from rabiesjax.report.analysis_plots import eigenvalues, elasticities
from rabiesjax.report.fit_plots import fit, outlook, profile, residuals, starts

__all__ = ["eigenvalues", "elasticities", "fit", "outlook", "profile", "residuals", "starts"]
