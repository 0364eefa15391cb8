"""Running a traced JAX function on truncated power series, in NumPy.

`jax.experimental.jet` does the same, but compiles a program that grows with the square of the order.
A series is an array whose last axis holds the coefficients. At a kink, the side of increasing time is taken.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from rabiesjax.base.errors import ComputationError
from rabiesjax.runtime.jaxprs import apply_as_usual, evaluate


class Terms(NamedTuple):
    """Marks a value as a series, where all others are constants."""

    array: np.ndarray


Operand: TypeAlias = Terms | np.ndarray


def lifted(value: Operand, length: int) -> np.ndarray:
    """The coefficients of a series or of a constant."""
    if isinstance(value, Terms):
        return value.array
    return np.concatenate([np.asarray(value, float)[..., None], np.zeros((*np.shape(value), length - 1))], axis=-1)


def _multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([(a[..., : k + 1] * b[..., k::-1]).sum(axis=-1) for k in range(a.shape[-1])], axis=-1)


def _divide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    c = np.zeros(np.broadcast_shapes(a.shape, b.shape), np.result_type(a, b))
    for k in range(c.shape[-1]):
        c[..., k] = (a[..., k] - (c[..., :k] * b[..., k:0:-1]).sum(axis=-1)) / b[..., 0]
    return c


def _exp(a: np.ndarray) -> np.ndarray:
    c, slope = np.exp(a[..., :1]) * np.ones(a.shape), a * np.arange(a.shape[-1])
    for k in range(1, a.shape[-1]):
        c[..., k] = (c[..., :k] * slope[..., k:0:-1]).sum(axis=-1) / k
    return c


def _integral(start: np.ndarray, a: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """The series that begins at `start` and has the derivative a' / divisor."""
    powers = np.arange(a.shape[-1])
    return _divide(a * powers, divisor) / np.maximum(powers, 1) + lifted(start, len(powers))


def _log(a: np.ndarray) -> np.ndarray:
    return _integral(np.log(a[..., 0]), a, a)


def _one(a: np.ndarray) -> np.ndarray:
    return lifted(np.ones(a.shape[:-1]), a.shape[-1])


def _whole_power(a: np.ndarray, power: int) -> np.ndarray:
    product = functools.reduce(_multiply, [a] * abs(power), _one(a))
    return product if power >= 0 else _divide(_one(a), product)


def _power(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    power = b.flat[0]
    if abs(power) <= 64 and (b == round(power) * _one(b)).all():
        return _whole_power(a, round(power)) + 0 * b
    return np.where(a.any(axis=-1, keepdims=True) | (b[..., :1] <= 1), _exp(_multiply(b, _log(a))), 0.0)


def _sign(a: np.ndarray) -> np.ndarray:
    """The sign just after time 0, which is that of the first term that is not zero."""
    return np.sign(np.take_along_axis(a, (a != 0).argmax(axis=-1)[..., None], axis=-1))


def _logistic(a: np.ndarray) -> np.ndarray:
    small = _exp(-a * _sign(a))
    return _divide(np.where(_sign(a) < 0, small, _one(a)), _one(a) + small)


def _maximum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(_sign(a - b) < 0, b, a)


_RULES: dict[str, Callable[..., np.ndarray]] = {
    "add": np.add,
    "add_any": np.add,
    "sub": np.subtract,
    "neg": np.negative,
    "mul": _multiply,
    "div": _divide,
    "rem": lambda a, b: a - np.trunc(a[..., :1] / b[..., :1]) * b,
    "square": lambda a: _multiply(a, a),
    "pow": _power,
    "sqrt": lambda a: _exp(_log(a) / 2),
    "rsqrt": lambda a: _exp(-_log(a) / 2),
    "exp": _exp,
    "exp2": lambda a: _exp(np.log(2) * a),
    "expm1": lambda a: np.where(_one(a), np.expm1(a[..., :1]), _exp(a)),
    "log": _log,
    "log1p": lambda a: _integral(np.log1p(a[..., 0]), a, _one(a) + a),
    "sin": lambda a: _exp(1j * a).imag,
    "cos": lambda a: _exp(1j * a).real,
    "atan": lambda a: _integral(np.arctan(a[..., 0]), a, _one(a) + _multiply(a, a)),
    "logistic": _logistic,
    "tanh": lambda a: 2 * _logistic(2 * a) - _one(a),
    "abs": lambda a: a * _sign(a),
    "sign": lambda a: _sign(a) * _one(a),
    "max": _maximum,
    "min": lambda a, b: -_maximum(-a, -b),
}
_COMPARISONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}
_STEPWISE = {"floor", "ceil", "round"}
_LINEAR = {
    *("broadcast_in_dim", "concatenate", "convert_element_type", "copy", "cumsum", "dynamic_slice", "gather", "pad"),
    *("dynamic_update_slice", "reduce_sum", "reshape", "rev", "scatter", "scatter-add", "select_n", "slice", "split"),
    *("squeeze", "stack", "stop_gradient", "tile", "transpose", "unstack"),
}


def _dtype(variable: Any) -> np.dtype:
    return variable.aval.dtype


def _apply(equation: JaxprEqn, inputs: Sequence[Operand], length: int) -> Sequence[Operand]:
    name, options = equation.primitive.name, equation.params

    def bound(*values: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(part) for part in apply_as_usual(equation, values)]

    def term(value: Operand, k: int) -> np.ndarray:
        if isinstance(value, Terms):
            return value.array[..., k]
        return np.zeros_like(value) if k and np.asarray(value).dtype.kind == "f" else value

    if name == "cond":
        return run_on_series(options["branches"][int(term(inputs[0], 0))], inputs[1:], length)
    if name in _COMPARISONS and any(isinstance(value, Terms) for value in inputs):
        return [_COMPARISONS[name](_sign(lifted(inputs[0], length) - lifted(inputs[1], length))[..., 0], 0)]
    smooth = name not in _STEPWISE and any(_dtype(out).kind == "f" for out in equation.outvars)
    if not smooth or not any(isinstance(value, Terms) for value in inputs):
        return bound(*(term(value, 0) for value in inputs))
    if name in _RULES:
        return [Terms(_RULES[name](*(lifted(value, length) for value in inputs)))]
    if name == "integer_pow":
        return [Terms(_whole_power(lifted(inputs[0], length), options["y"]))]
    if name in _LINEAR:
        terms = [bound(*(term(value, k) for value in inputs)) for k in range(length)]
        return [Terms(np.stack(parts, axis=-1)) for parts in zip(*terms, strict=True)]
    if name == "dot_general":
        a, b = inputs
        pairs = [range(0 if isinstance(b, Terms) else k, k + 1 if isinstance(a, Terms) else 1) for k in range(length)]
        sums = [sum(bound(term(a, j), term(b, k - j))[0] for j in pair) for k, pair in enumerate(pairs)]
        return [Terms(np.stack(sums, axis=-1))]
    raise ComputationError(f"The Taylor series cannot pass through the operation '{name}'. Write the rate without it.")


def run_on_series(program: ClosedJaxpr | Jaxpr, inputs: Sequence[Operand], length: int) -> Sequence[Operand]:
    """The outputs of a jaxpr, for inputs that are constants or `Terms` with `length` coefficients."""
    return evaluate(program, inputs, lambda equation, operands: _apply(equation, operands, length))
