"""What is derived from a model by automatic differentiation: equilibria, the reproduction number, its indices."""
