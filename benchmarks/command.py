"""Jobs that are whole commands. The small worker starts them, so that their peak memory is their own."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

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
