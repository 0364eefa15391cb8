"""Fit rabies models to reported cases."""
