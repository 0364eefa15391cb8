"""The workloads on `ega` as jobs, for any tool. The checks are imported late, so that no tool waits for SciPy."""

import functools
import importlib
import importlib.util
import pkgutil
from typing import Any

import numpy as np

from benchmarks import workload as w
from benchmarks.worker import Job


def _job(workload: str, name: str, given: np.ndarray) -> Job:
    tool = importlib.import_module(f"benchmarks.with_{name}")
    settings = [tool.SETTINGS[workload]] if hasattr(tool, "SETTINGS") else []
    label = f"{tool.SETTING}: {settings[0]:g}" if settings else "default"

    def check(answer: Any) -> dict[str, Any]:
        return getattr(importlib.import_module("benchmarks.checks"), workload)(answer, given) | {"setting": label}

    return Job(functools.partial(getattr(tool, workload)(*settings), given), check)


def gradient(size: int, tool: str) -> Job:
    return _job("gradient", tool, w.PUBLISHED_POINT)


def multistart(size: int, tool: str) -> Job:
    return _job("multistart", tool, w.starts(size))


def ensemble(size: int, tool: str) -> Job:
    return _job("ensemble", tool, w.ensemble(size))


def quantiles(size: int, tool: str) -> Job:
    return _job("quantiles", tool, w.ensemble(size))


def bytecode(size: int) -> Job:
    """Import all that will be used, so that no tool is timed while Python compiles its modules."""

    def run() -> None:
        own = pkgutil.walk_packages(importlib.import_module("rabiesjax").__path__, "rabiesjax.")
        others = filter(importlib.util.find_spec, ["diffrax", "optax", "matplotlib.pyplot", "casadi", "sympy"])
        for name in [*others, *(module.name for module in own if not module.name.endswith("__main__"))]:
            importlib.import_module(name)

    return Job(run, lambda _: {})


def prepare(size: int) -> Job:
    """The tight solve of the ensemble, made here so that it weighs on no tool's process."""
    return Job(importlib.import_module("benchmarks.reference").ensemble, lambda _: {})
