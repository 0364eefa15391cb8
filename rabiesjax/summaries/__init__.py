"""Fits and posteriors as documents of plain data, from which every table and figure is drawn."""
