"""`python -m benchmarks.tuning`: the loosest setting at which each peer passes the checks, for its `SETTINGS`.

For Multistart the loss must also be right at every start, since a search may be asked about any of them.
"""

import contextlib
import importlib
import sys
import tempfile
from types import ModuleType

from benchmarks import checks, reference
from benchmarks import workload as w

_LADDERS = {
    "rtol": [float(f"{digit}e-{power}") for power in range(4, 12) for digit in (5, 3, 2, 1)],
    "steps a year": [*range(2, 24), *range(24, 66, 2)],
}


def _passes(tool: ModuleType, workload: str, setting: float) -> bool:
    given = {"gradient": w.PUBLISHED_POINT, "multistart": w.starts(), "ensemble": w.ensemble()}[workload]
    try:
        if workload == "multistart":
            loss = tool.gradient(setting)
            checks.close([loss(x)[0] for x in given], reference.losses(given), checks.GRADIENT, "A start's loss")
        run = getattr(tool, workload)(setting)
        for part in [given[:, :200], given] if workload == "ensemble" else [given]:
            getattr(checks, workload)(run(part), part)
    except checks.WrongAnswerError:
        return False
    return True


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or ["scipy", "cvodes", "rk4", "c"]:
            tool = importlib.import_module(f"benchmarks.with_{name}")
            for workload, used in tool.SETTINGS.items():
                with contextlib.chdir(scratch):
                    found = next((one for one in _LADDERS[tool.SETTING] if _passes(tool, workload, one)), None)
                print(f"{name}, {workload}: {tool.SETTING} {found} (in use: {used})", flush=True)


if __name__ == "__main__":
    main()
