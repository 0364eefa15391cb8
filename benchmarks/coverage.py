"""`python -m benchmarks.coverage`: how often the 95% intervals hold the true value, over synthetic data sets.

The counts are drawn with SciPy's solver and NumPy, so a fault in rabiesjax's own solve would show.
"""

import argparse
from collections.abc import Callable, Iterator

import jax
import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import rabiesjax as rj

Study = tuple[Callable[[np.random.Generator], rj.Problem], dict[str, float]]


def _expected(model: rj.Model, flow: str, times: np.ndarray) -> np.ndarray:
    """The flow's total between consecutive times."""

    def rates(t: float, y: np.ndarray) -> list[float]:
        state = dict(zip(model.states, y, strict=False))
        return [
            *model.vector_field(t, state, model.parameters).values(),
            model.flows(t, state, model.parameters)[flow].rate,
        ]

    compiled = jax.jit(rates)
    start = [*model.initial.values(), 0.0]
    run = solve_ivp(lambda t, y: np.array(compiled(t, y)), times[[0, -1]], start, "LSODA", times, rtol=1e-9, atol=1e-9)
    return np.diff(run.y[-1])


def canine_study() -> Study:
    """Five years of monthly, under-reported, overdispersed counts of an outbreak, with a tenth of them missing."""
    truth = {"R0": 1.35, "saturation": 1e-3, "initial_cases": 40.0}
    model = rj.models.canine.replace(coverage=0.1, **truth)
    months = np.arange(61) / 12
    mean, dispersion = 0.2 * _expected(model, "dog_onset", months), 0.15
    observe = {"dogs": rj.Observe(flow="dog_onset", likelihood="negative_binomial", reporting=0.2)}
    free = {"R0": (0.8, 3), "saturation": (1e-5, 0.1), "initial_cases": (0.1, 2000)}

    def draw(random: np.random.Generator) -> rj.Problem:
        counts = random.negative_binomial(1 / dispersion, 1 / (1 + dispersion * mean)).astype(float)
        counts[random.random(len(counts)) < 0.1] = np.nan
        return rj.Problem(model, rj.CaseTable.from_arrays(2015 + months[:-1], {"dogs": counts}, "month"), observe, free)

    return draw, truth | {"dogs_dispersion": dispersion, "reproduction_number": rj.reproduction_number(model)}


def ega_study() -> Study:
    """Seven yearly Poisson counts of new cases in people and livestock, with the birth rate of dogs known."""
    model, years = rj.models.ega, np.arange(8.0)
    flows = {"human": "human_onset", "livestock": "livestock_onset"}
    means = {name: _expected(model, flow, years) for name, flow in flows.items()}
    free = {"beta_h": (1e-10, 1e-6), "beta_d": (1e-7, 1e-4), "beta_l": (1e-10, 1e-6)}

    def draw(random: np.random.Generator) -> rj.Problem:
        table = rj.CaseTable.from_arrays(
            2008 + years[:-1], {name: random.poisson(mean) for name, mean in means.items()}
        )
        return rj.Problem(model, table, {name: {"flow": flow} for name, flow in flows.items()}, free)

    return draw, {name: model.parameters[name] for name in free} | {
        "reproduction_number": rj.reproduction_number(model)
    }


def covered(study: Study, sets: int, seed: int) -> Iterator[list[bool]]:
    (draw, truth), random = study, np.random.default_rng(seed)
    for _ in range(sets):
        intervals = rj.profile(rj.fit(draw(random), starts=16)).intervals
        yield [(intervals[name][0] or 0) <= value <= (intervals[name][1] or np.inf) for name, value in truth.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    options, missed = parser.parse_args(), False
    print("| Study | Quantity | Covered | 95% interval of that share |\n|---|---|---|---|")
    for label, make in (("ega", ega_study), ("canine", canine_study)):
        study = make()
        for name, hits in zip(study[1], np.sum(list(covered(study, options.sets, options.seed)), axis=0), strict=True):
            ends = stats.binomtest(int(hits), options.sets).proportion_ci()
            print(
                f"| `{label}` | `{name}` | {hits / options.sets:.1%} | {ends.low:.1%} to {ends.high:.1%} |", flush=True
            )
            missed |= not 0.92 <= hits / options.sets <= 0.98
    raise SystemExit("Some coverage lies outside 92% to 98%." if missed else 0)


if __name__ == "__main__":
    main()
