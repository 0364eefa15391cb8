"""The particle filter as judge of a stochastic fit: its likelihood, its verdict and its correction."""
