"""Jobs that are whole commands. The small worker starts them, so that their peak memory is their own."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.worker import Job


def _python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)


def _peak() -> dict[str, int]:
    return {"peak": 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}


def imports(size: int) -> Job:
    return Job(lambda: _python("-c", "import jax, diffrax, optax, matplotlib.pyplot"), lambda _: _peak())


def fit(size: int) -> Job:
    def run() -> Path:
        folder = Path(tempfile.mkdtemp(dir=Path.cwd())) / "results"
        _python("-m", "rabiesjax.fit", "--out", str(folder))
        return folder

    return Job(run, _check)


def _write_counts(months: int) -> str:
    """Of a simulated district in which a tenth of the cases are reported, which `init` is not told.

    They start in November 2016, so that the 121st month is over, and the plan's start in 2027 follows soon after.
    """
    import numpy as np

    from benchmarks.outbreaks import District, outbreak

    counts = outbreak(District(reporting=0.1), 121, np.random.default_rng(0)).reported[:months]
    rows = (f"{2016 + i // 12}-{i % 12 + 1:02},{count}\n" for i, count in enumerate(counts, start=10))
    Path(f"months{months}.csv").write_text("month,rabid dogs\n" + "".join(rows))
    return f"months{months}.csv"


def _result(folder: str) -> dict[str, Any]:
    return json.loads(Path(folder, "result.json").read_text())


def to_a_plan(size: int) -> Job:
    """`init`, a stochastic `fit` of 120 months, and `plan canine_campaigns`."""
    from benchmarks import checks

    file = _write_counts(120)
    Path("months120.toml").unlink(missing_ok=True)

    def run() -> None:
        _python("-m", "rabiesjax", "init", file, "--dogs", "50000", "--no-ask")
        _python("-m", "rabiesjax", "fit", "months120.toml", "--out", "fit")
        _python("-m", "rabiesjax", "plan", "canine_campaigns", "--fit", "fit", "--out", "plan")

    def check(_: None) -> dict[str, int]:
        low, high = _result("fit")["intervals"]["R0"]
        checks.require(low < 1.2 < high, "The interval misses the true R0.")
        checks.require(len(_result("plan")["scenarios"]) == 5, "A scenario of the plan is missing.")
        return _peak()

    return Job(run, check)


def one_more_month(size: int) -> Job:
    """The first forecast from the fit of `to_a_plan`."""
    from benchmarks import checks

    file, cache = _write_counts(121), Path(os.environ["RABIESJAX_CACHE"])
    programs = set(cache.glob("*/*.entry"))

    def check(_: None) -> dict[str, int]:
        checks.require(_result("forecast")["new_counts"] == 1, "The newer count was not taken in.")
        return _peak() | {"compiled": len(set(cache.glob("*/*.entry")) - programs)}

    return Job(lambda: _python("-m", "rabiesjax", "forecast", "fit", "--data", file, "--out", "forecast"), check)


def _check(folder: Path) -> dict[str, int]:
    """The checks are imported late, so that the worker is small when it starts the first run."""
    import numpy as np

    from benchmarks import checks, reference
    from benchmarks import workload as w

    result = json.loads((folder / "result.json").read_text())
    checks.require((folder / "fit.png").exists() and (folder / "profiles.png").exists(), "Figures are missing.")
    for name, value in result["estimates"].items():
        low, high = result["intervals"][name]
        checks.require(low < value < high, f"The interval of {name} does not hold its estimate.")
    right = reference.losses(np.log10([[result["estimates"][name] for name in w.FREE]]))
    checks.close([result["negative_log_likelihood"]], right, checks.GRADIENT, "The likelihood")
    checks.require(result["loss"] <= reference.gradient()[0], "The published values fit better than the estimates.")
    return _peak()
