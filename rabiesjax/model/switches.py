"""Where a model's own equations switch or turn in time, read off their traced form.

Each operation on the time has phases: a comparison is true or false, `floor` has a value, a cosine rises or falls.
While no phase changes, every operation is smooth and goes one way, so a solver that looks at both ends of a step
cannot miss what lies between them. `dynamics/pieces.py` finds the times at which a phase changes.
"""

import enum
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from rabiesjax.runtime.arrays import Array, Scalar
from rabiesjax.runtime.jaxprs import apply_as_usual, array_type, dependencies, evaluate

_MOST_TURNS = 200  # of a loop, which is written out


class Kind(enum.IntEnum):
    """What happens to an operation's result when its phase changes."""

    TURN = 0
    KINK = 1
    JUMP = 2


class Switch(NamedTuple):
    """One operation on the time. Its `phase` changes when its `signal` passes some level."""

    operation: str
    kind: Kind
    signal: Array
    phase: Array
    one_way: bool
    """Whether the signal only rises or only falls. If not, the phase may change and change back."""


class _Timed(NamedTuple):
    """A number that moves with the time. If `one_way`, it only rises or only falls until some phase changes."""

    value: Array
    one_way: bool = True


class _Unknown(NamedTuple):
    """A value that depends on the state, and perhaps on the time too."""

    timed: bool = False


_Value: TypeAlias = Array | _Timed | _Unknown
_Rule: TypeAlias = tuple[Kind, Callable[..., Array], Callable[[Array], Array]]
"""An operation's kind, its signal as a function of its operands, and its phase as a function of the signal."""


def _first(x: Array, *_: Array) -> Array:
    return x


def _not_negative(x: Array) -> Array:
    return x >= 0


def _near_zero(x: Array) -> Array:
    return jnp.floor(jnp.clip(x, -2, 1))


def _for_each(
    names: str, kind: Kind, signal: Callable[..., Array], phase: Callable[[Array], Array]
) -> dict[str, _Rule]:
    return dict.fromkeys(names.split(), (kind, signal, phase))


_RULES = {
    **_for_each("gt le le_to", Kind.JUMP, jnp.subtract, lambda x: x > 0),
    **_for_each("ge lt lt_to", Kind.JUMP, jnp.subtract, _not_negative),
    **_for_each("floor", Kind.JUMP, _first, jnp.floor),
    **_for_each("ceil", Kind.JUMP, _first, jnp.ceil),
    **_for_each("round", Kind.JUMP, _first, jnp.round),
    **_for_each("sign", Kind.JUMP, _first, jnp.sign),
    **_for_each("to_integer", Kind.JUMP, _first, jnp.trunc),
    **_for_each("rem", Kind.JUMP, jnp.divide, jnp.trunc),
    **_for_each("max min", Kind.KINK, jnp.subtract, _not_negative),
    **_for_each("abs", Kind.KINK, _first, _not_negative),
    **_for_each("clamp", Kind.KINK, lambda low, x, high: jnp.stack([x - low, x - high]), _not_negative),
    **_for_each("cos", Kind.TURN, _first, lambda x: jnp.floor(x / np.pi)),
    **_for_each("sin tan", Kind.TURN, _first, lambda x: jnp.floor(x / np.pi + 0.5)),
    **_for_each("product", Kind.TURN, lambda a, b: jnp.stack(jnp.broadcast_arrays(a, b)), _not_negative),
    **_for_each("reciprocal", Kind.TURN, lambda _, b: b, _not_negative),
    **_for_each("power_of_time", Kind.TURN, lambda a, b: b * jnp.log(a), _near_zero),
    # Bumps and soft steps are made of these. However narrow they are, they happen where the operand is -1, 0 or 1.
    **_for_each(
        "exp exp2 expm1 logistic tanh erf erfc atan cosh square integer_pow pow sqrt rsqrt log",
        Kind.TURN,
        _first,
        _near_zero,
    ),
}
_ARITHMETIC = frozenset({"add", "sub", "mul", "div", "neg", "log1p", "sinh", *_RULES})
_CHOOSING = frozenset(
    """broadcast_in_dim clamp concatenate convert_element_type copy dynamic_slice gather max min pad reshape rev
    select_n slice split squeeze stack stop_gradient transpose unstack""".split()  # noqa: SIM905
)
_TRUE_FOR_AN_INSTANT = frozenset({"eq", "ne", "is_finite"})


class TimeTrace:
    """A traced function `f(t, states, constants)`, evaluated as far as it can be without the states."""

    def __init__(self, traced: ClosedJaxpr, t: Scalar, constants: Sequence[Array]) -> None:
        self.switches: list[Switch] = []
        self.hidden: set[str] = set()
        """The operations in which a switch cannot be found."""
        self.tested: list[Array] = []
        """Constants whose exact value may matter, as in a comparison that does not involve the time."""
        states = [_Unknown()] * (len(traced.in_avals) - 1 - len(constants))
        self._call(traced, [_Timed(jnp.asarray(t)), *states, *constants])

    def _call(self, function: ClosedJaxpr | Jaxpr, arguments: Sequence[_Value]) -> list[_Value]:
        return evaluate(function, arguments, self._apply)

    def _apply(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name, params = _name(equation, operands), equation.params
        timed = [value for value in operands if isinstance(value, _Timed)]
        if name == "cond":
            branches = [self._call(branch, operands[1:]) for branch in params["branches"]]
            return [_chosen(lax.select_n, [operands[0], *cases]) for cases in zip(*branches, strict=True)]
        if name == "scan" and timed and 0 < params["length"] <= _MOST_TURNS:
            return self._loop(equation, operands)

        opaque = name in ("scan", "while", "pure_callback", "io_callback", "ffi_call")
        rule = _RULES.get(name)
        jumps = rule[0] == Kind.JUMP if rule else not all(map(_is_float, equation.outvars))
        jumps = jumps and name not in _TRUE_FOR_AN_INSTANT
        if opaque and _any_timed(operands):
            self.hidden.add(name)
        if equation.effects or any(isinstance(value, _Unknown) for value in operands):
            if jumps and _any_timed(operands):
                self.hidden.add(name)
            moving = _any_timed(operands)
            return [_Unknown(moving and _is_float(var)) for var in equation.outvars]

        values = [_plain(value) for value in operands]
        results = apply_as_usual(equation, values)
        if name == "pow":
            self.tested.append(values[1])
        if not timed:
            if jumps or name in _TRUE_FOR_AN_INSTANT:
                self.tested += [x for x, var in zip(values, equation.invars, strict=True) if _is_float(var)]
            return results
        one_way = all(value.one_way for value in timed)
        if rule:
            kind, signal, phase = rule
            level = signal(*values)
            alone = len(timed) == 1 or name == "product"
            self.switches.append(Switch(name, kind, level, phase(level).astype(float), one_way and alone))
        elif jumps:
            self.hidden.add(name)
        if jumps and name != "rem":
            return results
        one_way &= name in _CHOOSING or (name in _ARITHMETIC and len(timed) == 1)
        return [_Timed(x, one_way) if _is_float(var) else x for x, var in zip(results, equation.outvars, strict=True)]

    def _loop(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        """A `scan`, as in `searchsorted`. Its operands are constants, then what it carries, then what it scans."""
        body, length = equation.params["jaxpr"], equation.params["length"]
        unscanned = sum(
            array_type(var).ndim == inner.ndim for var, inner in zip(equation.invars, body.in_avals, strict=True)
        )
        carried = sum(
            array_type(var).ndim == inner.ndim for var, inner in zip(equation.outvars, body.out_avals, strict=True)
        )
        constants, carry = operands[: unscanned - carried], operands[unscanned - carried : unscanned]
        rows = {}
        for i in range(length)[:: -1 if equation.params["reverse"] else 1]:
            row = [_chosen(lambda x, i=i: x[i], [value]) for value in operands[unscanned:]]
            results = self._call(body, [*constants, *carry, *row])
            carry, rows[i] = results[:carried], results[carried:]
        columns = zip(*(rows[i] for i in range(length)), strict=True)
        return [*carry, *(_chosen(lambda *x: jnp.stack(x), column) for column in columns)]


def _name(equation: JaxprEqn, operands: list[_Value]) -> str:
    """The operation's name in `_RULES`, which for some depends on their use."""
    name = equation.primitive.name
    if name == "convert_element_type" and not _is_float(equation.outvars[0]):
        return "ne" if array_type(equation.outvars[0]).dtype == bool else "to_integer"
    if name == "mul" and all(isinstance(value, _Timed) for value in operands):
        return "product"
    if name == "pow" and isinstance(operands[1], _Timed):
        return "power_of_time"
    return "reciprocal" if name == "div" and isinstance(operands[1], _Timed) else name


def _is_float(var: Var | Literal) -> bool:
    return jnp.issubdtype(array_type(var).dtype, jnp.floating)


def _plain(value: _Value) -> Array:
    assert not isinstance(value, _Unknown), "only known values are computed with"
    return value.value if isinstance(value, _Timed) else value


def _any_timed(values: Sequence[_Value]) -> bool:
    return any(value.timed if isinstance(value, _Unknown) else isinstance(value, _Timed) for value in values)


def _chosen(choose: Callable[..., Array], operands: Sequence[_Value]) -> _Value:
    """The result of a function that only picks among the entries of its operands."""
    if any(isinstance(value, _Unknown) for value in operands):
        return _Unknown(_any_timed(operands))
    result = choose(*map(_plain, operands))
    timed = [value for value in operands if isinstance(value, _Timed)]
    return _Timed(result, all(value.one_way for value in timed)) if timed else result


class TimeUse(NamedTuple):
    """How a model's function uses the time."""

    reads: bool = False
    switches: bool = False
    """Whether a run must be cut where its phases change."""
    hidden: tuple[str, ...] = ()
    """The operations in which a switch cannot be found."""
    jumps: bool = False


def time_use(traced: ClosedJaxpr, states: int) -> TimeUse:
    """For a traced `f(t, y, p)` with so many states."""
    if not any(0 in used for used in dependencies(traced.jaxpr)):
        return TimeUse()
    readings = []
    jax.eval_shape(lambda t, *rest: readings.append(TimeTrace(traced, t, rest[states:])), *traced.in_avals)
    operations = [switch.operation for switch in readings[0].switches]
    # Plain growth or decay hides nothing from the solver.
    return TimeUse(
        reads=True,
        switches=operations not in ([], ["exp"]),
        hidden=tuple(sorted(readings[0].hidden)),
        jumps=any(switch.kind == Kind.JUMP for switch in readings[0].switches),
    )
