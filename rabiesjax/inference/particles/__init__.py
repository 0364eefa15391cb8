"""The particle filter as judge of a stochastic fit: its likelihood, its check, and the correction that may follow."""
