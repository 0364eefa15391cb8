"""Between `Formula` and libSBML's trees of MathML."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping

import libsbml

from rabiesjax.base.errors import InputError
from rabiesjax.model.formula import COMPARISONS, Formula, Rules
from rabiesjax.sbml.constant_folding import ONE, TIME, ZERO, as_quantity, folded, substituted

_NODE_TYPES = {
    "add": libsbml.AST_PLUS,
    "sub": libsbml.AST_MINUS,
    "mul": libsbml.AST_TIMES,
    "div": libsbml.AST_DIVIDE,
    "pow": libsbml.AST_FUNCTION_POWER,
    "log": libsbml.AST_FUNCTION_LN,
    "ceil": libsbml.AST_FUNCTION_CEILING,
    "lt": libsbml.AST_RELATIONAL_LT,
    "le": libsbml.AST_RELATIONAL_LEQ,
    "gt": libsbml.AST_RELATIONAL_GT,
    "ge": libsbml.AST_RELATIONAL_GEQ,
    "eq": libsbml.AST_RELATIONAL_EQ,
    "ne": libsbml.AST_RELATIONAL_NEQ,
    "and": libsbml.AST_LOGICAL_AND,
    "or": libsbml.AST_LOGICAL_OR,
    "not": libsbml.AST_LOGICAL_NOT,
    **{
        name: getattr(libsbml, f"AST_FUNCTION_{name.upper()}")
        for name in "exp sin cos tan sinh cosh tanh arcsin arccos arctan abs floor max min rem".split()  # noqa: SIM905
    },
}


def _node(kind: int, *children: libsbml.ASTNode) -> libsbml.ASTNode:
    node = libsbml.ASTNode(kind)
    for child in children:
        node.addChild(child)
    return node


def _number_node(value: float) -> libsbml.ASTNode:
    node = _node(libsbml.AST_REAL)
    node.setValue(float(value))
    return node


def _name_node(name: str) -> libsbml.ASTNode:
    node = _node(libsbml.AST_NAME_TIME if name == TIME else libsbml.AST_NAME)
    node.setName("time" if name == TIME else name)
    return node


_WRITING: Rules = {
    **{operation: functools.partial(_node, kind) for operation, kind in _NODE_TYPES.items()},
    "name": _name_node,
    "number": _number_node,
    "neg": functools.partial(_node, libsbml.AST_MINUS),
    "sqrt": lambda a: _node(libsbml.AST_FUNCTION_POWER, a, _number_node(0.5)),
    "where": lambda test, then, otherwise: _node(libsbml.AST_FUNCTION_PIECEWISE, then, test, otherwise),
}


def as_mathml(formula: Formula) -> libsbml.ASTNode:
    return as_quantity(formula).translated(_WRITING)


def _repeated(operation: str, *start: Formula) -> Callable[..., Formula]:
    """An operation on two, for any number of arguments."""
    return lambda *parts: functools.reduce(functools.partial(folded, operation), parts, *start)


def _chained(comparison: str) -> Callable[..., Formula]:
    """As in a < b < c."""
    return lambda *parts: _repeated("and", ONE)(*(folded(comparison, a, b) for a, b in itertools.pairwise(parts)))


def _piecewise(*parts: Formula) -> Formula:
    """Each value is followed by its test. Where none holds and no last value is given, the result is undefined."""
    if len(parts) < 2:
        return parts[0] if parts else Formula.number(math.nan)
    return folded("where", parts[1], parts[0], _piecewise(*parts[2:]))


def _logarithm(*parts: Formula) -> Formula:
    base = parts[0] if len(parts) == 2 else 10
    return folded("div", folded("log", parts[-1]), folded("log", base))


def _root(*parts: Formula) -> Formula:
    if len(parts) == 1 or parts[0].value == 2:
        return folded("sqrt", parts[-1])
    return folded("pow", parts[1], folded("div", 1, parts[0]))


def _quotient(a: Formula, b: Formula) -> Formula:
    ratio = folded("div", a, b)
    return folded("where", folded("lt", ratio, 0), folded("ceil", ratio), folded("floor", ratio))


def _either(*parts: Formula) -> Formula:
    """Exclusive or: whether an odd number of them hold."""
    return functools.reduce(lambda a, b: folded("ne", folded("not", a), folded("not", b)), parts, ZERO)


def _reciprocal_of(function: str) -> Callable[[Formula], Formula]:
    return lambda a: folded("div", 1, folded(function, a))


_READING: dict[int, Callable[..., Formula]] = {
    **{kind: functools.partial(folded, operation) for operation, kind in _NODE_TYPES.items()},
    **{_NODE_TYPES[comparison]: _chained(comparison) for comparison in COMPARISONS},
    libsbml.AST_PLUS: _repeated("add", ZERO),
    libsbml.AST_TIMES: _repeated("mul", ONE),
    libsbml.AST_MINUS: lambda *parts: folded("neg" if len(parts) == 1 else "sub", *parts),
    libsbml.AST_POWER: functools.partial(folded, "pow"),
    libsbml.AST_LOGICAL_AND: _repeated("and", ONE),
    libsbml.AST_LOGICAL_OR: _repeated("or", ZERO),
    libsbml.AST_LOGICAL_XOR: _either,
    libsbml.AST_LOGICAL_IMPLIES: lambda a, b: folded("or", folded("not", a), b),
    libsbml.AST_FUNCTION_MAX: _repeated("max"),
    libsbml.AST_FUNCTION_MIN: _repeated("min"),
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
    libsbml.AST_FUNCTION_LOG: _logarithm,
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_FUNCTION_QUOTIENT: _quotient,
    libsbml.AST_FUNCTION_SEC: _reciprocal_of("cos"),
    libsbml.AST_FUNCTION_CSC: _reciprocal_of("sin"),
    libsbml.AST_FUNCTION_COT: _reciprocal_of("tan"),
    libsbml.AST_FUNCTION_SECH: _reciprocal_of("cosh"),
    libsbml.AST_FUNCTION_CSCH: _reciprocal_of("sinh"),
    libsbml.AST_FUNCTION_COTH: _reciprocal_of("tanh"),
    libsbml.AST_NAME_TIME: lambda: Formula.name(TIME),
    libsbml.AST_CONSTANT_TRUE: lambda: ONE,
    libsbml.AST_CONSTANT_FALSE: lambda: ZERO,
    libsbml.AST_CONSTANT_PI: lambda: Formula.number(math.pi),
    libsbml.AST_CONSTANT_E: lambda: Formula.number(math.e),
    libsbml.AST_NAME_AVOGADRO: lambda: Formula.number(6.02214179e23),  # as SBML Level 3 fixes it
}
_SYMBOL_NAMES = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


def read_mathml(
    node: libsbml.ASTNode | None, functions: Mapping[str, libsbml.FunctionDefinition], what: str
) -> Formula:
    """In the file's identifiers, with its function definitions written out. `what` names the formula in messages."""
    if node is None:
        raise InputError(f"{what} has no formula. Give it one.")
    kind = node.getType()
    if node.isNumber():
        return Formula.number(node.getValue())
    if kind == libsbml.AST_NAME:
        return Formula.name(node.getName())
    parts = [read_mathml(node.getChild(i), functions, what) for i in range(node.getNumChildren())]
    if kind == libsbml.AST_FUNCTION and node.getName() in functions:
        return _called(node.getName(), parts, functions, what)
    name = _SYMBOL_NAMES.get(kind) or node.getName() or node.getOperatorName()
    if kind not in _READING:
        raise InputError(f"{what} uses `{name}`, which rabiesjax does not support. Write the model without it.")
    if not node.hasCorrectNumberArguments():
        raise InputError(f"{what} gives `{name}` the wrong number of arguments. Correct it.")
    return _READING[kind](*parts)


def _called(name: str, parts: list[Formula], functions: Mapping[str, libsbml.FunctionDefinition], what: str) -> Formula:
    definition = functions[name]
    arguments = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
    if len(arguments) != len(parts):
        raise InputError(f"{what} gives the function '{name}' the wrong number of arguments. Correct it.")
    others = {other: functions[other] for other in functions if other != name}
    body = read_mathml(definition.getBody(), others, f"The function '{name}'")
    return substituted(body, dict(zip(arguments, parts, strict=True)))
