"""Engines: the likelihood of the counts, the filtered state, and runs from it. `base.py` says what an engine is."""
