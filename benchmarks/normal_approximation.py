"""`python -m benchmarks.normal_approximation`: the intervals of a fit of places, against NUTS on the same posterior.

`--recipe FILE` checks a recipe of your own, in place of the simulated places.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rabiesjax as rj
from benchmarks.places import DISTRICT, simulated

_RE = "reproduction_number"
_SHORT = DISTRICT._replace(months=36)
_SPARSE = DISTRICT._replace(months=24, reporting=0.1)


def drafted(seed: int) -> rj.Places:
    """Six places under the recipe that `init` writes, with five pooled numbers and wide ranges."""
    places, _ = simulated(6, seed)
    rows = [
        f"{name},{2015 + month // 12}-{month % 12 + 1:02d},{count:.0f}"
        for name, counts in zip(places.names, places.counts("cases"), strict=True)
        for month, count in enumerate(counts)
    ]
    with tempfile.TemporaryDirectory() as folder:
        file, recipe = Path(folder, "counts.csv"), Path(folder, "recipe.toml")
        file.write_text("\n".join(["district,month,cases", *rows]))
        flags = ["--places", "district", "--dogs", f"{6 * DISTRICT.dogs}", "--no-ask", "--out", recipe]
        subprocess.run([sys.executable, "-m", "rabiesjax", "init", file, *flags], check=True, capture_output=True)
        return rj.load_recipe(recipe)


_CASES: dict[str, Callable[[int], rj.Places]] = {
    "usual": lambda seed: simulated(10, seed, pooled=("R0",))[0],
    "sparse": lambda seed: simulated(10, seed, district=_SPARSE, pooled=("R0",))[0],
    "linked": lambda seed: simulated(6, seed, with_links=True, district=_SHORT, pooled=("R0",))[0],
    "drafted": drafted,
}


class Agreement(NamedTuple):
    """Of one estimate and its 95% interval with the chains' draws. Lengths are in logs where all is positive."""

    held: float
    """The share of the draws inside the interval. An open end leaves none out."""
    width: float
    """As a multiple of that of the draws' central 95%. NaN if an end is open."""
    shift: float
    """From the draws' median to the estimate, in their standard deviations."""


def agreement(estimate: float, ends: Sequence[float | None], draws: np.ndarray) -> Agreement:
    low, high = (np.nan if end is None else end for end in ends)
    held = 1 - np.mean((draws < low) | (draws > high))
    if draws.min() > 0 and estimate > 0:
        estimate, low, high, draws = map(np.log, (estimate, low, high, draws))
    lowest, median, highest = np.quantile(draws, [0.025, 0.5, 0.975])
    return Agreement(float(held), float((high - low) / (highest - lowest)), float((estimate - median) / draws.std()))


def compared(fit: rj.Result, posterior: rj.PlacesPosterior) -> Iterator[tuple[str, Agreement]]:
    """Each shared number, and then each place's own under a common name."""
    for name, estimate in fit["estimates"].items():
        yield name, agreement(estimate, fit["intervals"][name], posterior.draws[name])
    for index, place in enumerate(fit["places"].values()):
        with_number = {} if place[_RE] is None else {_RE: place[_RE]}
        for name, estimate in (place["estimates"] | with_number).items():
            draws = posterior.by_place(name)[..., index]
            yield f"each place's {name}", agreement(estimate, place["intervals"][name], draws)


def check(title: str, sets: Sequence[rj.Places], chains: int, draws: int, warmup: int) -> bool:
    """Print the table for some sets of places. Gives whether the chains agreed in all, without which it is void."""
    by_name, chains_agree = defaultdict(list), True
    print(f"\n## {title}\n")
    for seed, places in enumerate(sets):
        posterior = rj.sample(places, chains, draws, warmup, seed)
        for name, found in compared(rj.fit_places(places, seed=seed), posterior):
            by_name[name].append(found)
        chains_agree &= posterior.chains_agree
        cases = np.nansum(places.counts(next(iter(places.template.observe))), axis=1)
        print(
            f"- {len(cases)} places with a median of {np.median(cases):.0f} reports: R-hat up to "
            f"{np.nanmax([each.r_hat for each in posterior.summary.values()]):.3f}, ESS from "
            f"{np.nanmin([each.ess for each in posterior.summary.values()]):.0f}, {posterior.divergences} divergent",
            flush=True,
        )
    print("\n| Number | Draws held: mean | least | Width: mean | least | Shift: mean | largest |\n" + "|---" * 7 + "|")
    for name, agreements in by_name.items():
        held, widths, shifts = np.transpose(agreements)
        closed = widths[np.isfinite(widths)]
        width = f"{closed.mean():.2f} | {closed.min():.2f}" if closed.size else "open | open"
        shift = f"{shifts.mean():+.2f} | {shifts[np.abs(shifts).argmax()]:+.2f}"
        print(f"| {name} | {held.mean():.1%} | {held.min():.1%} | {width} | {shift} |", flush=True)
    return chains_agree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"from {', '.join(_CASES)}; by default all")
    parser.add_argument("--recipe")
    parser.add_argument("--sets", type=int, default=1)
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--warmup", type=int, default=200)
    options = parser.parse_args()
    if unknown := [case for case in options.cases if case not in _CASES]:
        parser.error(f"There is no case '{unknown[0]}'. Choose from: {', '.join(_CASES)}.")
    if options.recipe:
        sets = {options.recipe: [rj.load_recipe(options.recipe)]}
    else:
        sets = {case: list(map(_CASES[case], range(options.sets))) for case in options.cases or _CASES}
    agreed = [check(title, places, options.chains, options.draws, options.warmup) for title, places in sets.items()]
    raise SystemExit(0 if all(agreed) else "Some chains disagree, so their table is void. Raise --warmup and --draws.")


if __name__ == "__main__":
    main()
