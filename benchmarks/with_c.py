"""The limit: simd.c, written for this one model and called through ctypes. It has no error control."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import compiler
from benchmarks import workload as w

SETTING = "steps a year"
SETTINGS = {"gradient": 16, "multistart": 19, "ensemble": 17}
_ARRAY, _LONG, _INT = ctypes.c_void_p, ctypes.c_long, ctypes.c_int


def _function(name: str, *arguments: Any) -> Any:
    lines = [f"#define {name.upper()}", f"#define SATURATED {w.SATURATED!r}"]
    lines += [f"#define {times} {len(getattr(w, times))}" for times in ("YEARS", "OUTLOOK")]
    for table in ("PUBLISHED", "INITIAL", "COUNTS", "LOWER", "UPPER", "FREE_AT", "OBSERVED_AT"):
        values = ", ".join(map(repr, np.asarray(getattr(w, table)).tolist()))
        lines.append(f"static const {'int' if table.endswith('_AT') else 'double'} {table}[] = {{{values}}};")
    source = "\n".join([*lines, Path(__file__).with_name("simd.c").read_text()])
    library = compiler.build(source)
    function = getattr(ctypes.CDLL(library), name)
    function.argtypes, function.restype = arguments, None
    return function


def gradient(steps: int) -> w.Gradient:
    function, given, result = _function("gradient", _ARRAY, _INT, _ARRAY), np.zeros(4), np.zeros(5)
    arguments = (given.ctypes.data, steps, result.ctypes.data)

    def run(x: np.ndarray) -> tuple[float, np.ndarray]:
        given[:] = x
        function(*arguments)
        return result[0], result[1:].copy()

    return run


def multistart(steps: int) -> w.Multistart:
    function = _function("multistart", _ARRAY, _LONG, _INT, _ARRAY)

    def run(starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, losses = starts.copy(), np.empty(len(starts))
        function(points.ctypes.data, len(points), steps, losses.ctypes.data)
        return points, losses

    return run


def ensemble(steps: int) -> w.Ensemble:
    function = _function("ensemble", _ARRAY, _LONG, _INT, _ARRAY)

    def run(parameters: np.ndarray) -> list[np.ndarray]:
        given, result = np.ascontiguousarray(parameters), np.empty((parameters.shape[1], len(w.OUTLOOK), 12))
        function(given.ctypes.data, len(result), steps, result.ctypes.data)
        return list(result.transpose(2, 0, 1))

    return run
