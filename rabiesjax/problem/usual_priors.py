"""Priors that both a problem and the draft of a recipe use. Drafting imports no JAX, so they are plain numbers."""

USUAL_DISPERSION = (0.05, 1.0)
"""The median and the sigma of a dispersion's log-normal prior, where there is process noise.

There the process gives most of the scatter, and the dispersion adds only that of reporting. With no prior, a huge one
would let years of zeros stand for an epidemic that nobody saw.
"""
