"""Every module that leans on a library's internals is named by a test that CI also runs on the newest JAX.

Such a test is marked `pytest.mark.internals("runtime.cache", ...)`, with the modules that it would find broken.
"""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Names that their libraries may change without warning: those that are private, and those that are declared unstable.
INTERNAL = re.compile(
    r"jaxlib\b|jax\.(core|extend|experimental|interpreters)\b|equinox\.internal\b"
    r"|(jax|equinox|diffrax|optimistix|optax|blackjax)(\.\w+)*\._[a-z]"
)


def names_used(source):
    """The dotted names that some code imports or reads, with each alias written out, as `eqx` is `equinox`."""
    nodes, aliases = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                aliases[alias.asname or alias.name] = prefix + alias.name
                yield prefix + alias.name
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            yield f"{aliases.get(first, first)}.{rest}"


def uses_internals(source):
    return any(INTERNAL.match(name) for name in names_used(source))


def claimed_modules():
    claimed = set()
    for path in (ROOT / "tests").rglob("test_*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "pytest.mark.internals":
                claimed.update(ast.literal_eval(argument) for argument in node.args)
    return claimed


def test_every_module_that_uses_internals_is_named_by_a_marked_test():
    package = ROOT / "rabiesjax"
    sources = {}
    for path in package.rglob("*.py"):
        sources[".".join(path.relative_to(package).with_suffix("").parts)] = path.read_text(encoding="utf-8")
    using = {module for module, source in sources.items() if uses_internals(source)}
    claimed = claimed_modules()
    assert using - claimed == set(), "Mark a small test of each with pytest.mark.internals."
    assert claimed - set(sources) == set(), "These are named by a marker, and are no modules."


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("def f():\n    from jax._src import compilation_cache", True),
        ("from jax import core", True),
        ("import jax\njax.core.Tracer", True),
        ("import equinox.internal as eqxi", True),
        ("import equinox as eqx\neqx.internal.unvmap_any", True),
        ("from diffrax._integrate import loop", True),
        ("import jax\n'jax.experimental.jet', jax.numpy.sum, jax.__version__", False),
    ],
)
def test_internals_are_seen_however_they_are_reached(source, expected):
    assert uses_internals(source) == expected
