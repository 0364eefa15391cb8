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


def test_no_folder_hides_a_public_function():
    """But for `fit`, which is also a command, and `models` and `plots`, which are meant."""
    folders = {path.stem for path in Path(rj.__file__).parent.iterdir()}
    assert folders & set(rj.__all__) == {"fit", "models", "plots"}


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


def own_levels(tree):
    """The lines that write out the 95% level, a tail of it, or the normal quantile for it.

    0.95 has many other uses, so it counts only where it is given to something called a level.
    """
    lines = set()
    for node in ast.walk(tree):
        if is_number(node, 0.025, 0.975, 97.5, 1.96):
            lines.add(node.lineno)
        for name, value in named_values(node):
            if "level" in name.lower() and is_number(value, 0.95):
                lines.add(value.lineno)
    return sorted(lines)


def is_number(node, *numbers):
    return isinstance(node, ast.Constant) and isinstance(node.value, float) and round(node.value, 4) in numbers


def named_values(node):
    """The names and values of an assignment, a keyword, a dict or a function's defaults."""
    match node:
        case ast.Assign(targets=[target]) | ast.AnnAssign(target=target):
            return [(ast.unparse(target), node.value)]
        case ast.keyword(arg=str(name)):
            return [(name, node.value)]
        case ast.Dict():
            return [(ast.unparse(key), value) for key, value in zip(node.keys, node.values, strict=True) if key]
        case ast.arguments():
            positional = zip(reversed(node.args), reversed(node.defaults), strict=False)
            keyword = zip(node.kwonlyargs, node.kw_defaults, strict=True)
            return [(argument.arg, default) for argument, default in (*positional, *keyword)]
    return []


@pytest.mark.parametrize(
    ("code", "lines"),
    [
        ("np.quantile(draws, [0.025, 0.975])", [1]),
        ("reach = 1.959964 * error", [1]),
        ("_LEVEL = 0.95", [1]),
        ("def profile(fit, level=0.95): ...", [1]),
        ("summary = {'level': 0.95}", [1]),
        ("prophylaxis = 0.95", []),
    ],
)
def test_a_level_that_is_written_out_is_noticed(code, lines):
    assert own_levels(ast.parse(code)) == lines


def test_the_level_of_intervals_is_defined_once(modules):
    """The bundled models and the papers hold published numbers, which may equal a tail by coincidence."""
    exempt = ("rabiesjax.base.conventions", "rabiesjax.models.", "rabiesjax.papers.")
    lines = {name: own_levels(tree) for name, tree in modules.items() if not name.startswith(exempt)}
    assert {name: numbers for name, numbers in lines.items() if numbers} == {}, "Use rabiesjax.base.conventions."
