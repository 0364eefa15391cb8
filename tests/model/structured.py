"""Models with patches, ages, stages and a grid, each with what is known of it from elsewhere."""

import jax.numpy as jnp
import numpy as np

import rabiesjax as rj


def ring(size):
    """Each patch sends half of those who leave it to each neighbour."""
    return (np.roll(np.eye(size), 1, axis=1) + np.roll(np.eye(size), -1, axis=1)) / 2


def patches(shares, beta, dogs=1000.0, phi=10.0, births=True):
    """Rabid dogs die at the rate 10, and all dogs move at the rate phi."""

    def flows(t, y, p):
        found = {
            "infection": rj.Flow("S", "I", p.beta * y.S * y.I / p.dogs),
            "rabies": rj.Flow("I", "D", 10 * y.I),
            **{f"move_{x}": rj.Flow(x, x, p.phi * y[x][:, None] * shares) for x in "SI"},
        }
        if births:
            found |= {"birth": rj.Flow(None, "S", 0.4 * p.dogs), "death": rj.Flow("S", None, 0.4 * y.S)}
        return found

    size = len(shares)
    initial = {"S": np.full(size, dogs), "I": 5.0 * (np.arange(size) == 0), "D": np.zeros(size)}
    return rj.Model(flows, initial, {"beta": beta, "phi": phi, "dogs": dogs}, infected=["I"])


def patches_number(shares, beta, phi=10.0):
    """By NumPy, for shares that keep the patches equally full."""
    size = len(shares)
    leaving = 10 * np.eye(size) + phi * (np.diag(shares.sum(axis=1)) - shares.T)
    return max(abs(np.linalg.eigvals(np.diag(beta * np.ones(size)) @ np.linalg.inv(leaving))))


def stages(count, mu=0.4):
    """A gamma-distributed incubation with the mean 1/12."""

    def flows(t, y, p):
        onwards = count * p.rho * y.E
        return {
            "infection": rj.Flow("S", "E", p.beta * y.S * y.I / 1000 * np.eye(count)[0]),
            "progress": rj.Flow("E", "E", jnp.diag(onwards[:-1], k=1)),
            "onset": rj.Flow("E", "I", onwards * np.eye(count)[-1]),
            "death": rj.Flow("E", None, p.mu * y.E),
            "rabies": rj.Flow("I", None, 100 * y.I),
        }

    initial = {"S": 1000, "E": 100 * np.eye(count)[0], "I": 0}
    return rj.Model(flows, initial, {"beta": 150, "rho": 12, "mu": mu}, infected=["E", "I"])


def split(arrive=lambda leaving, p: leaving[::-1], parameters=(), **marks):
    """Two identical patches with R0 2, whose movement is written as a departure and an arrival."""

    def flows(t, y, p):
        found = {
            "birth": rj.Flow(None, "S", 400.0),
            "infection": rj.Flow("S", "I", 0.02 * y.S * y.I),
            "death": rj.Flow("S", None, 0.4 * y.S),
            "rabies": rj.Flow("I", None, 10 * y.I),
        }
        for x in "SI":
            found[f"leave_{x}"] = rj.Flow(x, None, p.phi * y[x])
            found[f"arrive_{x}"] = rj.Flow(None, x, arrive(p.phi * y[x], p), **marks)
        return found

    return rj.Model(flows, {"S": [1e3, 1e3], "I": [1, 0]}, {"phi": 10, **dict(parameters)}, infected=["I"])
