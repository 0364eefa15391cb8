"""Optimal control: the cost of a schedule, the search for the best, and strategies side by side."""
