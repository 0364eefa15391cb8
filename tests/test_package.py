"""What importing the package does."""

import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rabiesjax as rj


def output(code):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment, cwd=Path(__file__).parents[1]
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_import_does_not_import_jax():
    assert output("import sys, rabiesjax; print('jax' in sys.modules)") == "False"


@pytest.mark.parametrize("imports", ["import jax, rabiesjax", "import rabiesjax, jax; rabiesjax.Flow"])
def test_float64_is_switched_on(imports):
    assert output(f"{imports}; print(jax.numpy.ones(1).dtype)") == "float64"


def test_every_public_name_resolves():
    assert [name for name in rj.__all__ if not hasattr(rj, name)] == []
    assert not hasattr(rj, "no_such_name")


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each file of the package, by its module's name."""
    root = Path(rj.__file__).parent
    names = {path: ".".join(path.relative_to(root.parent).with_suffix("").parts) for path in root.rglob("*.py")}
    return {name.removesuffix(".__init__"): ast.parse(path.read_text("utf-8")) for path, name in names.items()}


def test_no_files_import_each_other_in_a_circle(modules):
    """Imports inside functions count, and so do those that are only for types."""
    graph = {name: set() for name in modules}
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                wholes = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {whole if whole in modules else node.module for whole in wholes}
    figures = "rabiesjax.report.plots"  # It imports its modules on first use.
    graph[figures] |= {name for name in modules if name.startswith(f"{figures}.")}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # A circle raises an error that lists its files.
    assert order.index("rabiesjax.report.plots.fit_plots") < order.index("rabiesjax.report.pages.fit_page")


def test_text_needs_neither_matplotlib_nor_jax():
    show = "[str(rj.load_result(path)) for path in glob.glob('tests/released/formats/1/*.json')]"
    code = f"import glob, sys, rabiesjax as rj; print(len({show}) > 15, {{'jax', 'matplotlib'}} & set(sys.modules))"
    assert output(code) == "True set()"


def test_every_import_of_ours_exists(modules):
    """Commands import late, so a file that has moved would fail only when its option is used."""
    imports = [node for tree in modules.values() for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    ours = {node.module for node in imports if (node.module or "").startswith("rabiesjax")}
    assert ours - modules.keys() == set()
