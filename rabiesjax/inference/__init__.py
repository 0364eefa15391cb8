"""Fitting a model to counts, and saying how sure the fit is."""
