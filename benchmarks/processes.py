"""Fresh processes, pinned to their cores before they import anything."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Record = dict[str, Any]
_ROOT = Path(__file__).resolve().parents[1]
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def usable_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Runner:
    """Runs the jobs of `benchmarks.worker`, one at a time, in a scratch folder."""

    scratch: Path
    quick: bool
    limit: float | None = None
    """Seconds after which a process is ended, which raises `subprocess.TimeoutExpired`."""

    def repeats(self, count: int) -> int:
        return min(count, 1) if self.quick else count

    def __call__(
        self,
        job: str,
        *arguments: Any,
        sizes: tuple[int, ...] = (1,),
        repeats: int = 5,
        cores: int = 1,
        cache: str = "",
    ) -> list[Record]:
        """A record for each size. `cache` names a cache of this run; without one, all is compiled anew."""
        print(f"Running {job}", *arguments, file=sys.stderr, flush=True)
        environment = os.environ | dict.fromkeys(_THREADS, "1") | {"JAX_PLATFORMS": "cpu"}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
        environment["PYTHONPYCACHEPREFIX"] = str(self.scratch / "bytecode")
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        environment["RABIESJAX_CACHE"] = str(self.scratch / cache) if cache else "off"
        if not self.quick or cache.startswith(("first", "command")):
            environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        request = {"job": job, "arguments": arguments, "sizes": sizes, "repeats": self.repeats(repeats)}
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.worker", json.dumps(request | {"began": time.monotonic()})],
            cwd=self.scratch,
            env=environment,
            preexec_fn=lambda: os.sched_setaffinity(0, usable_cores()[-cores:]),
            capture_output=True,
            text=True,
            timeout=self.limit,
        )
        if done.returncode:
            raise SystemExit(f"{done.stderr}\nFAILED: {job} {' '.join(map(str, arguments))}")
        return json.loads(done.stdout.splitlines()[-1])
