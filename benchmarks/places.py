"""`python -m benchmarks.places`: what pooling gains, and how time and memory grow with the number of places."""

import argparse
import multiprocessing
import resource
import time

import numpy as np

import rabiesjax as rj
from benchmarks.outbreaks import District, outbreak
from rabiesjax.dynamics.coupling import linked
from rabiesjax.inference.places.likelihood import scores_at
from rabiesjax.inference.places.search import fit_together
from rabiesjax.problem.places.links import by_distance

DISTRICT = District(imports=3.0, reporting=0.3, last_immune=0.0, months=60, dogs=10_000, initial_cases=15)
_SPREAD = 0.15
_FREE = {"R0": (0.3, 3), "imports": (0.1, 50), "initial_cases": (0.1, 1000)}


def simulated(
    count: int, seed: int, with_links: bool = False, district: District = DISTRICT, **roles: tuple[str, ...]
) -> tuple[rj.Places, np.ndarray]:
    """Independent places, and their true R0, which scatter about 1."""
    random = np.random.default_rng(seed)
    true, times = np.exp(_SPREAD * random.normal(size=count)), 2015 + np.arange(district.months) / 12
    counts = [outbreak(district._replace(r0=r0), district.months, random).reported for r0 in true]
    tables = {f"place {i}": rj.CaseTable.from_arrays(times, {"cases": own}, "month") for i, own in enumerate(counts)}
    model = rj.models.canine.replace(dogs=district.dogs)
    template = rj.Problem(
        linked(model) if with_links else model,
        tables["place 0"],
        observe={"cases": {"flow": "dog_onset", "likelihood": "binomial", "reporting": district.reporting}},
        free=_FREE | ({"away": (0.001, 0.9)} if with_links else {}),
        dynamics="stochastic",
    )
    links = by_distance(random.uniform(0, count**0.5, (count, 2)), np.ones(count)) if with_links else None
    return rj.Places(template, "place", tables, links=links, **roles), true


def pooling(sets: int, count: int = 30) -> bool:
    print("| R0 | Places | Error in logs (root mean square) | Intervals that hold it |\n|---|---|---|---|")
    found = {}
    for role in ("pooled", "separate"):
        errors, held = [], []
        for seed in range(sets):
            places, true = simulated(count, seed, **{role: ("R0",)})
            optimum = fit_together(places, starts=4, seed=seed).optimum
            draws = places.values(optimum.roles.points(*optimum.draws(1024, np.random.default_rng(seed))[:2]))["R0"]
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            errors += list(np.log(places.values(optimum.points)["R0"] / true))
            held += list((low <= true) & (true <= high))
        found[role] = np.sqrt(np.mean(np.square(errors))), np.mean(held)
        print(f"| {role} | {len(held)} | {found[role][0]:.3f} | {found[role][1]:.1%} |", flush=True)
    return found["pooled"][0] < found["separate"][0] and found["pooled"][1] >= 0.9


def _growth_row(count: int) -> str:
    places, _ = simulated(count, 0, with_links=True, pooled=("R0",))
    started = time.perf_counter()
    rj.fit_places(places, starts=4)
    whole = time.perf_counter() - started
    together, points = places.together(), np.full((1, count, 4), 0.5)
    started = time.perf_counter()
    for _ in range(5):
        scores_at(together, points, by_place=True)
    step, memory = (time.perf_counter() - started) / 5, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return f"| {count:,} | {1000 * step:.0f} ms | {whole:.0f} s | {memory:.1f} GB |"


def growth(counts: list[int]) -> None:
    print(
        "\n| Linked places | One step of the search | The whole fit, with compiling | Peak memory |\n|---|---|---|---|"
    )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for row in pool.imap(_growth_row, counts):
            print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10)
    parser.add_argument("--places", type=int, nargs="*", default=[10, 100, 1000])
    options = parser.parse_args()
    met = not options.sets or pooling(options.sets)
    growth(options.places)
    raise SystemExit(0 if met else "Pooling does not lower the error, or its intervals cover under 90%.")


if __name__ == "__main__":
    main()
