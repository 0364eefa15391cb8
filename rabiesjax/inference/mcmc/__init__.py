"""Draws from the posterior: by NUTS for `sample`, and by differential evolution for the forecasts of a point fit."""
