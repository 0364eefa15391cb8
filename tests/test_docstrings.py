"""The reference is made from docstrings, so each must describe its arguments and result, and its examples must run."""

import ast
import doctest
import enum
import functools
import importlib
import inspect
import itertools
import re
import textwrap
from pathlib import Path

import pytest

import rabiesjax as rj

ROOT = Path(rj.__file__).parent
CALLED_BY_JAX = {"tree_flatten", "tree_unflatten"}
MAIN_NAMES = [
    "Model",
    "Flow",
    "Pulse",
    "Change",
    "simulate",
    "read_cases",
    "Problem",
    "reproduction_number",
    "elasticities",
    "equilibria",
    "analyze",
]


def section(docstring, title):
    """The text of a Google-style section, or "" if there is none."""
    match = re.search(rf"^{title}:\n((?:(?: +.*)?(?:\n|$))*)", docstring, re.MULTILINE)
    return textwrap.dedent(match[1]).strip() if match else ""


def entries(docstring, title):
    """The names that a section describes, each as "name: description" on a line of its own."""
    return re.findall(r"^\*{0,2}(\w+): +\S", section(docstring, title), re.MULTILINE)


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def function_faults(function, docstring, *, is_method=False):
    if not docstring:
        return ["has no docstring"]
    taken, described = arguments(function), entries(docstring, "Args")
    faults = [f"does not describe `{name}`" for name in taken if name not in described]
    faults += [f"describes `{name}`, which it does not take" for name in described if name not in taken]
    returns = inspect.signature(function).return_annotation not in (None, "None")
    is_like_a_property = is_method and not taken  # Its first line says what it gives.
    if returns and not is_like_a_property and not (section(docstring, "Returns") or section(docstring, "Yields")):
        faults.append("does not say what it returns")
    return faults


def fields_with_docstrings(definition):
    """The fields of a class that are followed by a string."""
    return [
        field.target.id
        for field, following in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr)
    ]


def class_faults(cls):
    definition = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    docstring = ast.get_docstring(definition)  # A dataclass without one makes its own.
    if not docstring:
        return ["has no docstring"]
    described = entries(docstring, "Args") + entries(docstring, "Attributes") + fields_with_docstrings(definition)
    described += entries(inspect.getdoc(cls.__init__) or "", "Args")
    if issubclass(cls, enum.Enum):
        wanted = list(cls.__members__)
    elif issubclass(cls, Exception | str) and not {"__init__", "__new__"} & vars(cls).keys():
        wanted = []
    else:
        wanted = [name for name in arguments(cls) if not name.startswith("_")]
    faults = [f"does not describe `{name}`" for name in wanted if name not in described]

    for method in definition.body:
        if not isinstance(method, ast.FunctionDef) or method.name.startswith("_") or method.name in CALLED_BY_JAX:
            continue
        text = ast.get_docstring(method)
        if isinstance(vars(cls)[method.name], property | functools.cached_property):
            faults += [] if text else [f".{method.name} has no docstring"]
        else:
            method_faults = function_faults(getattr(cls, method.name), text, is_method=True)
            faults += [f".{method.name} {fault}" for fault in method_faults]
    return faults


@pytest.mark.parametrize("name", [name for name in rj.__all__ if callable(getattr(rj, name))])
def test_a_public_name_describes_its_arguments_and_result(name):
    public = getattr(rj, name)
    faults = class_faults(public) if inspect.isclass(public) else function_faults(public, inspect.getdoc(public))
    assert not faults, f"{name}: {'; '.join(faults)}"


def test_what_a_docstring_lacks_is_noticed():
    def incidence(cases, dogs) -> float:
        """Cases per dog.

        Args:
            cases: How many were reported, which is not the same as
                dogs: those at risk.
            people: An argument that has gone.
        """

    assert function_faults(incidence, inspect.getdoc(incidence)) == [
        "does not describe `dogs`",
        "describes `people`, which it does not take",
        "does not say what it returns",
    ]


@pytest.mark.parametrize("name", MAIN_NAMES)
def test_a_main_name_has_an_example(name):
    assert doctest.DocTestParser().get_examples(inspect.getdoc(getattr(rj, name)))


def modules_with_examples():
    paths = [path for path in sorted(ROOT.rglob("*.py")) if ">>> " in path.read_text("utf-8")]
    return [".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__") for path in paths]


@pytest.mark.parametrize("module", modules_with_examples())
def test_the_examples_give_what_they_show(module, tmp_path, monkeypatch):
    """An example may take `import rabiesjax as rj` for granted, as the manual's do."""
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for examples in doctest.DocTestFinder().find(importlib.import_module(module), extraglobs={"rj": rj}):
        runner.run(examples, out=report.append)
    assert runner.tries, "None of its examples is in a docstring that doctest can find."
    assert not runner.failures, "".join(report)
