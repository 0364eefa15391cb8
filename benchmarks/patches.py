"""`python -m benchmarks.patches`: a ring of patches, from its reproduction number to a fit.

The counts and the true reproduction number come from NumPy and SciPy alone.
"""

import argparse
import os
import time

import numpy as np
from scipy.integrate import solve_ivp

import rabiesjax as rj
from rabiesjax.model.values import Values
from rabiesjax.workflows.fit import fit_result

_DOGS, _DEATHS, _ONSET, _RABIES = 2000.0, 0.4, 12.0, 100.0
_TRUE = {"beta": 110.0, "travel": 3.0}
_MONTHS, _WATCHED = 60, (0, 3, 6)


def _ring(patches: int) -> tuple[np.ndarray, np.ndarray]:
    """The shares that go from each patch to each other, and how much more than usual dogs meet in each."""
    shares = (np.roll(np.eye(patches), 1, axis=1) + np.roll(np.eye(patches), -1, axis=1)) / 2
    return shares, np.random.default_rng(0).uniform(0.8, 1.3, patches)


def ring_model(patches: int) -> rj.Model:
    shares, crowding = _ring(patches)

    def flows(t: float, y: Values, p: Values) -> dict[str, rj.Flow]:
        return {
            "birth": rj.Flow(None, "S", _DEATHS * _DOGS),
            "infection": rj.Flow("S", "E", p.beta * crowding * y.S * y.I / _DOGS),
            "onset": rj.Flow("E", "I", _ONSET * y.E),
            "rabies": rj.Flow("I", None, _RABIES * y.I),
            **{f"death_{x}": rj.Flow(x, None, _DEATHS * y[x]) for x in "SE"},
            **{f"move_{x}": rj.Flow(x, x, p.travel * y[x][:, None] * shares) for x in "SEI"},
        }

    initial = {"S": np.full(patches, _DOGS), "E": 20 * np.eye(patches)[0], "I": np.zeros(patches)}
    return rj.Model(flows, initial, _TRUE, infected=["E", "I"])


def by_scipy(patches: int) -> tuple[float, np.ndarray]:
    """The reproduction number, and the onsets in each month and patch."""
    shares, crowding = _ring(patches)
    unit, beta = np.eye(patches), _TRUE["beta"] * crowding
    moves = _TRUE["travel"] * (shares.T - unit)
    incubating, rabid = np.linalg.inv((_ONSET + _DEATHS) * unit - moves), np.linalg.inv(_RABIES * unit - moves)
    number = np.abs(np.linalg.eigvals(np.diag(beta) @ rabid * _ONSET @ incubating)).max()

    def change(t: float, y: np.ndarray) -> np.ndarray:
        S, E, I, _ = y.reshape(4, -1)
        new = beta * S * I / _DOGS
        local = [_DEATHS * (_DOGS - S) - new, new - (_ONSET + _DEATHS) * E, _ONSET * E - _RABIES * I]
        return np.concatenate([*(rate + moves @ x for rate, x in zip(local, (S, E, I), strict=True)), _ONSET * E])

    start = np.concatenate([np.full(patches, _DOGS), 20 * unit[0], np.zeros(2 * patches)])
    run = solve_ivp(change, (0, _MONTHS / 12), start, t_eval=np.arange(_MONTHS + 1) / 12, rtol=1e-9, atol=1e-9)
    return number, np.diff(run.y[-patches:], axis=1).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patches", type=int, default=50)
    patches = parser.parse_args().patches
    os.environ["RABIESJAX_CACHE"] = "off"
    number, onsets = by_scipy(patches)
    counts = np.random.default_rng(1).poisson(onsets.clip(min=0))
    series = {f"town {i}": counts[:, i] for i in _WATCHED} | {"others": np.delete(counts, _WATCHED, 1).sum(axis=1)}
    observe = {f"town {i}": rj.Observe(flow=f"onset[{i}]") for i in _WATCHED}
    observe["others"] = rj.Observe(flow=[f"onset[{i}]" for i in range(patches) if i not in _WATCHED])

    began = time.perf_counter()
    model = ring_model(patches)
    table = rj.CaseTable.from_arrays(2015 + np.arange(_MONTHS) / 12, series, period="month")
    result = fit_result(rj.Problem(model, table, observe, free={"beta": (50, 200), "travel": (0.3, 30)}))
    print(f"The fit, its intervals and its analysis, with compiling: {time.perf_counter() - began:.0f} s")
    for name, true in {**_TRUE, "reproduction_number": number}.items():
        print(f"{name}: truly {true:.4g}, fitted {result.intervals[name][0]:.4g} to {result.intervals[name][1]:.4g}")
    print(f"The reproduction number differs from NumPy's by {abs(rj.reproduction_number(model) / number - 1):.1e}")


if __name__ == "__main__":
    main()
