"""What each part of the suite runs. `--quick` has fewer repeats and shorter series, and the same checks."""

import dataclasses
import functools
import importlib.util
import subprocess
from collections.abc import Callable
from typing import Any

from benchmarks import compiler
from benchmarks import workload as w
from benchmarks.processes import Record, Runner, usable_cores

TOOLS = {
    "rabiesjax": "rabiesjax",
    "scipy": "SciPy",
    "cvodes": "CasADi, CVODES",
    "rk4": "CasADi, compiled RK4",
    "c": "SIMD C, the limit",
}
_NEEDS = {"scipy": ["sympy"], "cvodes": ["casadi"], "rk4": ["casadi", "a C compiler"], "c": ["a C compiler"]}


def missing(tool: str) -> list[str]:
    def present(need: str) -> Any:
        return compiler.find() if need == "a C compiler" else importlib.util.find_spec(need)

    return [need for need in _NEEDS.get(tool, []) if not present(need)]


def _tools() -> list[str]:
    return [tool for tool in TOOLS if not missing(tool)]


@functools.cache
def _prepare(run: Runner) -> None:
    run("jobs.prepare", repeats=0)


def _best_first(run: Runner, count: int, *job: str, **options: Any) -> Record:
    """The fresh process that answered soonest."""
    records = [run(*job, repeats=0, **options)[0] for _ in range(run.repeats(count))]
    return min(records, key=lambda record: record["first"])


def gradient(run: Runner) -> Record:
    return {tool: run("jobs.gradient", tool, repeats=15)[0] for tool in _tools()}


def multistart(run: Runner) -> Record:
    return {tool: run("jobs.multistart", tool, sizes=(256,))[0] for tool in _tools()}


def ensemble(run: Runner) -> Record:
    _prepare(run)
    return {tool: run("jobs.ensemble", tool, sizes=(w.RUNS,), repeats=7)[0] for tool in _tools()}


def first(run: Runner) -> Record:
    best = functools.partial(_best_first, run, sizes=(16,))
    empty = [best(1, "jobs.multistart", "rabiesjax", cache=f"first-{i}") for i in range(run.repeats(2))]
    return {
        "empty": min(empty, key=lambda record: record["first"]),
        **{tool: best(3, "jobs.multistart", tool, cache="first-0") for tool in _tools()},
    }


def command(run: Runner) -> Record:
    return {
        "first": run("command.fit", repeats=0, cache="command")[0],
        "second": run("command.fit", repeats=2, cache="command")[0],
        "imports": run("command.imports", repeats=3)[0],
    }


def cores(run: Runner) -> Record:
    if len(usable_cores()) < 2:
        return {}
    _prepare(run)
    return {
        name: [run(f"jobs.{name}", "rabiesjax", sizes=sizes, cores=count, cache="shared") for count in (1, 2)]
        for name, sizes in (("multistart", (256, 2048)), ("ensemble", (w.RUNS,)))
    }


def runs(run: Runner) -> Record:
    _prepare(run)
    sizes = tuple(10**power for power in range(6 if run.quick else 7))
    return {
        "simulate": run("jobs.ensemble", "rabiesjax", sizes=sizes[:-1], cache="shared"),
        "simulate_quantiles": run("jobs.quantiles", "rabiesjax", sizes=sizes, cache="shared"),
    }


def states(run: Runner) -> Record:
    limited = dataclasses.replace(run, limit=60)

    def one(name: str, count: int) -> Record:
        try:
            return limited(f"districts.{name}", sizes=(count,))[0]
        except subprocess.TimeoutExpired:
            return {"size": count, "stopped": limited.limit}

    return {name: [one(name, count) for count in (1, 10, 100)] for name in ("solve", "gradient")}


def serengeti(run: Runner) -> Record:
    return run("serengeti.fit", sizes=(32 if run.quick else 256,), repeats=1)[0]


def nuts(run: Runner) -> Record:
    return run("nuts.sample", sizes=(500,), repeats=1)[0]


SECTIONS: dict[str, Callable[[Runner], Record]] = {
    section.__name__: section
    for section in (gradient, multistart, ensemble, first, command, cores, runs, states, serengeti, nuts)
}
