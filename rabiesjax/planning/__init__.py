"""Plans: scenarios, their costs and what they prevent. `plans.py` reads one, and `findings.py` works it out."""
