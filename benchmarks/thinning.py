"""`python -m benchmarks.thinning FILE`: whether a fit finds Serengeti's traced dogs again from a part of them.

FILE is Serengeti_monthly_rabid_dogs_*.csv. Each case is kept at random, as poorer surveillance would keep it.
"""

import argparse
from pathlib import Path

import numpy as np

import rabiesjax as rj
from benchmarks.unknowns import BUSY, fitted_by_default
from rabiesjax.runtime.cache import use_cache

_DOGS = ["--dogs", "60000"]
_SETTINGS = {0.02: [], 0.1: [], 0.4: ["--reporting", "0.2:0.8"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--thinnings", type=int, default=16)
    parser.add_argument("--starts", type=int, default=16)
    arguments = parser.parse_args()
    use_cache()
    true = rj.read_cases(arguments.file, start="2002-01", period="month")["cases"].astype(int)
    print("| Kept | Answer | Busy months held: mean | In each thinning | Share reported: median estimate |")
    print("|---|---|---|---|---|")
    for share, flags in _SETTINGS.items():
        held, estimates = [], []
        for seed in range(arguments.thinnings):
            reported = np.random.default_rng(seed).binomial(true, share)
            fit = fitted_by_default(reported, 2002, [*_DOGS, *flags], arguments.starts)
            bands = fit["true_numbers"]["dog_onset"]
            held.append(np.mean(((bands["low"] <= true) & (true <= bands["high"]))[true >= BUSY]))
            estimates.append(fit["estimates"]["reporting"])
        each = ", ".join(f"{value:.0%}" for value in sorted(held))
        answer = " ".join(flags) or "None"
        print(f"| {share:.0%} | {answer} | {np.mean(held):.0%} | {each} | {np.median(estimates):.1%} |", flush=True)


if __name__ == "__main__":
    main()
