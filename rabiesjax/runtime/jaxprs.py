"""Reading a traced function, or jaxpr: evaluating it by rules of our own, and which inputs reach which outputs.

A jaxpr is a list of equations, each of which applies one primitive operation, such as `add` or `exp`, to earlier
results. JAX's guide "Writing custom Jaxpr interpreters in JAX" describes the loop of `evaluate`.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

Node = TypeVar("Node")

# Operations that only call another traced function.
_CALLS = frozenset({"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint"})


def evaluate(
    function: ClosedJaxpr | Jaxpr, arguments: Sequence[Any], apply: Callable[[JaxprEqn, list[Any]], Sequence[Any]]
) -> list[Any]:
    """The outputs of a traced function, where `apply(equation, operands)` gives the results of each operation.

    The arguments may be whatever `apply` computes with, such as formulas or power series. The function's constants
    reach it as arrays. It never sees a call of another traced function, since that is evaluated in the same way.
    """
    jaxpr = getattr(function, "jaxpr", function)
    constants = getattr(function, "consts", ())
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(var: Var | Literal) -> Any:
        return np.asarray(var.val, array_type(var).dtype) if isinstance(var, Literal) else known[var]

    for equation in jaxpr.eqns:
        operands = [read(var) for var in equation.invars]
        called = _called_function(equation)
        results = apply(equation, operands) if called is None else evaluate(called, operands, apply)
        known.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]


def _called_function(equation: JaxprEqn) -> ClosedJaxpr | Jaxpr | None:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return params.get("jaxpr") or params["call_jaxpr"]
    if name == "call_hi_primitive" and "_prim" in params:
        # A newer JAX keeps some operations whole, such as `searchsorted`, and can expand them into simpler ones.
        whole = params["_prim"]
        shapes = [jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in map(array_type, equation.invars)]
        return jax.make_jaxpr(whole.expand)(*jax.tree.unflatten(whole.in_tree, shapes))
    return None


def apply_as_usual(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    """The results of one operation on plain arrays, as JAX computes them."""
    results = equation.primitive.bind(*operands, **equation.params)
    return list(results) if equation.primitive.multiple_results else [results]


def array_type(var: Var | Literal) -> jax.core.ShapedArray:
    """The shape and the type of number of an operand or a result."""
    assert isinstance(var.aval, jax.core.ShapedArray), "a model computes with arrays"
    return var.aval


def dependencies(jaxpr: Jaxpr) -> list[frozenset[int]]:
    """For each output, the positions of the inputs that it may depend on."""
    reach = {var: frozenset([i]) for i, var in enumerate(jaxpr.invars)}

    def inputs_of(var: Var | Literal) -> frozenset[int]:
        return frozenset() if isinstance(var, Literal) else reach.get(var, frozenset())

    for equation in jaxpr.eqns:
        inputs = [inputs_of(var) for var in equation.invars]
        if equation.primitive.name == "jit":
            inner = dependencies(equation.params["jaxpr"].jaxpr)
            reached = [frozenset().union(*(inputs[i] for i in positions)) for positions in inner]
        else:  # Each result of any other operation is taken to depend on all of its operands.
            reached = [frozenset().union(*inputs)] * len(equation.outvars)
        reach.update(zip(equation.outvars, reached, strict=True))
    return [inputs_of(var) for var in jaxpr.outvars]


def closure(seeds: Iterable[Node], neighbours: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """Everything that can be reached from `seeds`, themselves included."""
    reached = set(seeds)
    pending = list(reached)
    while pending:
        new = set(neighbours(pending.pop())) - reached
        reached |= new
        pending.extend(new)
    return reached


# Operations whose results are zero if any of these operands is, and those whose results are zero if all of these are.
_ZERO_IF_ANY = {"mul": slice(2), "dot_general": slice(2), "div": slice(1)} | dict.fromkeys(
    """broadcast_in_dim convert_element_type copy cumsum dynamic_slice gather neg reduce_sum reshape rev slice split
    squeeze transpose unstack""".split(),  # noqa: SIM905
    slice(1),
)
_ZERO_IF_ALL = {"select_n": slice(1, None)} | dict.fromkeys(
    ("add", "add_any", "sub", "concatenate", "stack", "pad", "max", "min"), slice(None)
)


def dependencies_given_zeros(function: ClosedJaxpr, zeros: Collection[int]) -> list[frozenset[int]]:
    """`dependencies`, when the inputs at the positions `zeros` are zero. Then `beta * S * I` depends on nothing."""

    def reach_of(value: object) -> frozenset[int] | None:
        """None stands for a known zero."""
        if value is None or isinstance(value, frozenset):
            return value
        return None if isinstance(value, np.ndarray) and not value.any() else frozenset()

    def apply(equation: JaxprEqn, operands: list[object]) -> list[frozenset[int] | None]:
        name, reaches = equation.primitive.name, list(map(reach_of, operands))
        is_zero = name in _ZERO_IF_ANY and None in reaches[_ZERO_IF_ANY[name]]
        is_zero |= name in _ZERO_IF_ALL and set(reaches[_ZERO_IF_ALL[name]]) == {None}
        return [None if is_zero else frozenset().union(*filter(None, reaches))] * len(equation.outvars)

    inputs = [None if i in zeros else frozenset([i]) for i in range(len(function.in_avals))]
    return [reach_of(output) or frozenset() for output in evaluate(function, inputs, apply)]


class _Unknown(NamedTuple):
    """An array whose values are not known, except that it is zero outside `where`."""

    where: np.ndarray


# Operations that give a positive result wherever their own could be other than zero, if these operands are positive.
_ON_PATTERNS = (
    dict.fromkeys(_ZERO_IF_ANY.keys() - {"div", "neg", "convert_element_type"}, slice(1))
    | dict.fromkeys(("mul", "dot_general", "add", "add_any", "concatenate", "stack", "pad"), slice(None))
    | dict.fromkeys(("scatter", "scatter-add"), slice(0, 3, 2))
    | {"select_n": slice(1, None)}
)


def may_be_nonzero(function: ClosedJaxpr) -> list[np.ndarray]:
    """For each output, the entries that some inputs may make other than zero. Its constants are taken as they are."""

    def pattern(value: object) -> np.ndarray:
        if isinstance(value, jax.core.Tracer):
            return np.ones(value.shape, bool)
        return value.where if isinstance(value, _Unknown) else np.asarray(value) != 0

    def apply(equation: JaxprEqn, operands: list[Any]) -> Sequence[object]:
        name, shapes = equation.primitive.name, [getattr(var.aval, "shape", ()) for var in equation.outvars]
        unknown = {i for i, operand in enumerate(operands) if isinstance(operand, _Unknown | jax.core.Tracer)}
        if not unknown and not equation.effects:
            return apply_as_usual(equation, operands)
        carried = range(len(operands))[_ON_PATTERNS.get(name, slice(0))]
        if carried and unknown <= set(carried):
            kinds = [array_type(var).dtype for var in equation.invars]
            ones = [pattern(x).astype(kinds[i]) if i in carried else x for i, x in enumerate(operands)]
            return [_Unknown(pattern(result)) for result in apply_as_usual(equation, ones)]
        deciding = operands[_ZERO_IF_ALL.get(name) or _ZERO_IF_ANY.get(name) or slice(0)]
        if name in ("div", "neg", "convert_element_type", "sub", "max", "min", "select_n"):
            return [_Unknown(np.broadcast_to(functools.reduce(np.logical_or, map(pattern, deciding)), shapes[0]))]
        return [_Unknown(np.ones(shape, bool)) for shape in shapes]

    with jax.core.eval_context():
        inputs = [_Unknown(np.ones(kind.shape, bool)) for kind in function.in_avals]
        return [pattern(output) for output in evaluate(function, inputs, apply)]
