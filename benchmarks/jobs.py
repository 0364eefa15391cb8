"""The workloads on `ega` as jobs, for any tool. The checks are imported late, so that no tool waits for SciPy."""

import functools
import importlib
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


def prepare(size: int) -> Job:
    """The tight solve of the ensemble, made here so that it weighs on no tool's process."""
    return Job(importlib.import_module("benchmarks.reference").ensemble, lambda _: {})
