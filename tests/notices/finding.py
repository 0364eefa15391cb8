"""Every code of a notice in a package's source."""

import ast
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    codes: dict[str, list[str]]
    """Each code, with the files and lines that raise it."""
    computed: list[str]
    """The lines whose code cannot be read off the source."""


def read_source(package: Path, home: Path) -> Source:
    """`home` is the file that defines `Notice`. It only copies and restores notices, so it is left out."""
    files = [file for file in sorted(package.rglob("*.py")) if file != home]
    trees = {file.relative_to(package.parent).as_posix(): ast.parse(file.read_bytes()) for file in files}
    calls = [(file, call, function) for file, tree in trees.items() for call, function in _calls(tree)]
    helpers = set()  # They make a notice of the code that they are given first, as `doubt` does.
    while True:  # A helper may call another.
        making = [(file, call, function) for file, call, function in calls if _name(call) in {"Notice", *helpers}]
        found = {function.name for _, call, function in making if _passes_code_on(call, function)}
        if found == helpers:
            break
        helpers = found
    codes, computed = defaultdict(list), []
    for file, call, function in making:
        if _passes_code_on(call, function):
            continue
        written = _written(call.args[0], trees[file]) if call.args else [None]
        for code in written:
            (computed if code is None else codes[code]).append(f"{file}:{call.lineno}")
    computed += [f"{file}:{node.lineno}" for file, tree in trees.items() for node in ast.walk(tree) if _renames(node)]
    return Source(dict(codes), computed)


def _calls(node, function=None):
    """Each call, with the function that it is in."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Call):
            yield child, function
        yield from _calls(child, child if isinstance(child, ast.FunctionDef) else function)


def _last_name(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def _name(call):
    """Python's own `warnings.warn` shares its name with a helper."""
    is_pythons = isinstance(call.func, ast.Attribute) and _last_name(call.func.value) == "warnings"
    return None if is_pythons else _last_name(call.func)


def _passes_code_on(call, function):
    if function is None or not call.args or not isinstance(call.args[0], ast.Name):
        return False
    parameters = [one.arg for one in (*function.args.posonlyargs, *function.args.args) if one.arg != "self"]
    return parameters[:1] == [call.args[0].id]


def _written(node, module):
    """The codes that an argument stands for: a string, a constant of the module, or a choice. None for any other."""
    match node:
        case ast.Constant(value=str(code)):
            return [code]
        case ast.IfExp(body=first, orelse=second):
            return _written(first, module) + _written(second, module)
        case ast.Name(id=name) if name in (constants := _constants(module)):
            return _written(constants[name], module)
    return [None]


def _constants(module):
    constants = {}
    for line in module.body:
        match line:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                constants[name] = value
            case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Tuple(elts=values)):
                constants |= dict(zip(map(_last_name, names), values, strict=False))
    return constants


def _renames(node):
    """Whether `Notice` gets another name here, under which its codes would be missed."""
    match node:
        case ast.alias(name="Notice", asname=str()):
            return True
        case ast.Assign(value=value):
            return _last_name(value) == "Notice"
        case ast.ClassDef(bases=bases):
            return "Notice" in map(_last_name, bases)
        case ast.Call(args=arguments) if _last_name(node.func) in ("partial", "map", "starmap"):
            return "Notice" in map(_last_name, arguments)
    return False
