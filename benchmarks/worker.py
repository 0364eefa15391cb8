"""One process of the suite: it times a job, checks each answer and prints the figures as JSON."""

import importlib
import json
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

_SHORTEST_LAP, _ENOUGH = 0.05, 4.0  # seconds


class Job(NamedTuple):
    """`run` is timed. `check` is not: it takes the answer, raises if it is wrong, and returns figures about it."""

    run: Callable[[], Any]
    check: Callable[[Any], dict[str, Any]]


def _peak_bytes() -> int:
    """From /proc, because `getrusage` also counts what the parent held when it forked."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(job: Job, repeats: int, began: float) -> dict[str, Any]:
    """`first` is the time from `began` to the first answer, and `time` the best of the later calls.

    Peak memory is read before any check. A short job is called many times in a lap, and a long one gets fewer laps.
    """
    called = time.monotonic()
    answer = job.run()
    answered = time.monotonic()
    record = {"first": answered - began, "first_call": answered - called, "peak": _peak_bytes()} | job.check(answer)
    laps, calls, spent = [], 1, 0.0
    while len(laps) < repeats + (repeats > 0 and calls > 1) and (spent < _ENOUGH or len(laps) < 2):
        answer, start = None, time.perf_counter()
        for _ in range(calls):
            answer = job.run()
        elapsed = time.perf_counter() - start
        job.check(answer)
        laps.append(elapsed / calls)
        calls, spent = max(1, int(_SHORTEST_LAP / laps[-1])), spent + elapsed
    return record | {"laps": laps, "time": min(laps, default=record["first_call"])}


def main() -> None:
    request = json.loads(sys.argv[1])
    module, name = request["job"].split(".")
    make = getattr(importlib.import_module(f"benchmarks.{module}"), name)
    records, began = [], request["began"]
    for size in request["sizes"]:
        records.append({"size": size} | measure(make(size, *request["arguments"]), request["repeats"], began))
        began = time.monotonic()
    print(json.dumps(records))


if __name__ == "__main__":
    main()
