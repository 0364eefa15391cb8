"""`python -m benchmarks.unknowns`: whether the answers of `init`, `fit` and `plan` hold the truth.

Each district comes from the independent map of dogs. The product is told its people and its region, and nothing else;
and then, with `--answered`, its true dogs, share reported, imports and vaccination.
"""

import argparse
import contextlib
import copy
import io
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

import rabiesjax as rj
from benchmarks.dog_map import District, DogMap, drawn_district
from rabiesjax.cli import main as command
from rabiesjax.runtime.cache import use_cache
from rabiesjax.workflows.fit import fit_result

_SETTLING, _RECORD, _PLANNED = 60, 60, 60  # months
_CAMPAIGNS = (0.3, 0.7)
BUSY = 20  # true cases in a month
_CHANCES = (0, 0.1, 0.5, 0.9, 1)  # the edges of the groups in which a chance is checked


def _flags(district: District, answered: bool) -> list[object]:
    if not answered:
        return ["--people", round(district.dogs * district.people_per_dog), "--region", "africa"]
    flags: list[object] = ["--dogs", district.dogs, "--reporting", district.reporting]
    return [*flags, "--imports", district.imports, "--coverage", district.coverage]


def fitted_by_default(reported: np.ndarray, first_year: int, flags: Sequence[object], starts: int) -> rj.Result:
    """Monthly rabid dogs, through `init` with these flags."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        counts, recipe = Path(folder, "cases.csv"), Path(folder, "cases.toml")
        rows = (f"{first_year + month // 12}-{month % 12 + 1:02},{count}" for month, count in enumerate(reported))
        counts.write_text("\n".join(["month,rabid dogs", *rows]))
        if command(["init", str(counts), "--out", str(recipe), "--no-ask", *map(str, flags)]):
            raise SystemExit("`init` failed.")
        return fit_result(rj.load_recipe(recipe), starts=starts)


def one_district(seed: int, answered: bool, starts: int) -> dict[str, object]:
    """What was true, and what the product said."""
    random = np.random.default_rng(seed)
    district = drawn_district(random)
    world = DogMap(district, random)
    world.run(_SETTLING)
    true = world.run(_RECORD)
    reported = random.binomial(true, district.reporting)
    futures = {f"{share:.0%}": int(copy.deepcopy(world).run(_PLANNED, share).sum()) for share in _CAMPAIGNS}

    fit = fitted_by_default(reported, 2021, _flags(district, answered), starts)
    scenarios = [{"name": f"{share:.0%}", "campaign": {"coverage": share}} for share in _CAMPAIGNS]
    plan = rj.plan({"years": _PLANNED // 12, "scenario": scenarios}, fit, anyway=True)
    bands = fit["true_numbers"]["dog_onset"]
    # The bands are of a smooth gamma, and the truth is a whole number.
    low, high = np.round(bands["low"]), np.round(bands["high"])
    ranges = {name: plan["scenarios"][name]["rabid_dogs"] for name in futures}
    return {
        "seed": seed,
        "answered": answered,
        "district": district._asdict(),
        "reported": int(reported.sum()),
        "months": np.c_[true, low, high].tolist(),
        "futures": {name: [futures[name], ranges[name]["low"], ranges[name]["high"]] for name in futures},
        "no_local": [not world.has_local_spread, plan["situation"]["probability_no_local"]],
        "trust": plan["trust"],
        "check": fit["particle_check"]["verdict"],
    }


def _row(what: str, triples: np.ndarray) -> str:
    """Each triple is the truth, and the two ends of its range. A width is the ratio of the ends, each plus one."""
    true, low, high = triples.T
    below, above, width = np.mean(true < low), np.mean(true > high), np.median((high + 1) / (low + 1))
    return f"| {what} | {len(true):,} | {1 - below - above:.1%} | {below:.1%} | {above:.1%} | {width:.1f} |"


def report(districts: list[dict]) -> None:
    months = np.concatenate([district["months"] for district in districts])
    print("| Range of | Ranges | Held | Truth below | Truth above | Median width, as a factor |")
    print("|---|---|---|---|---|---|")
    print(_row("True cases in a month", months))
    print(_row(f"The same, where they were {BUSY} or more", months[months[:, 0] >= BUSY]))
    for name in districts[0]["futures"]:
        print(_row(f"Five years' cases at {name}", np.array([district["futures"][name] for district in districts])))
    ended, chances = np.array([district["no_local"] for district in districts], dtype=float).T
    print("\n| Chance of no local spread | Districts | Expected | Found |\n|---|---|---|---|")
    groups = np.digitize(chances, _CHANCES[1:-1])
    for group in np.unique(groups):
        inside = groups == group
        span = f"{_CHANCES[group]:.0%} to {_CHANCES[group + 1]:.0%}"
        print(f"| {span} | {inside.sum()} | {chances[inside].sum():.1f} | {ended[inside].sum():.0f} |")
    deviation = (ended - chances).sum() / np.sqrt(np.sum(chances * (1 - chances)))
    p_value, brier = 2 * scipy.stats.norm.sf(abs(deviation)), np.mean((ended - chances) ** 2)
    print(f"\nIn all, p = {p_value:.2f}; Brier score {brier:.3f}.")
    levels = [district["trust"]["level"] for district in districts]
    corrected = sum(district["check"] == "corrected" for district in districts)
    print(f"{levels.count('unsound')} of {len(levels)} plans were unsound, and {corrected} fits were corrected.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--districts", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first district")
    parser.add_argument("--answered", action="store_true")
    parser.add_argument("--starts", type=int, default=16)
    parser.add_argument("--log", type=Path, default=Path("unknowns.jsonl"), help="finished districts, to resume from")
    arguments = parser.parse_args()
    use_cache()
    lines = arguments.log.read_text().splitlines() if arguments.log.exists() else []
    done = {each["seed"]: each for each in map(json.loads, lines) if each["answered"] == arguments.answered}
    seeds = range(arguments.first, arguments.first + arguments.districts)
    for seed in (seed for seed in seeds if seed not in done):
        done[seed] = one_district(seed, arguments.answered, arguments.starts)
        with arguments.log.open("a") as log:
            print(json.dumps(done[seed]), file=log)
    report([done[seed] for seed in seeds])


if __name__ == "__main__":
    main()
