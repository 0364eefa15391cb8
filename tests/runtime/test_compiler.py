"""Compiler options reach our programs alone, and one switch turns them off without changing a result."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from rabiesjax.runtime import compiler
from rabiesjax.runtime.compiler import compiled, compiled_for_chunks, dependent_on

pytestmark = pytest.mark.internals("runtime.compiler", "runtime.backend")

PROGRAM = """
import json, jax, numpy as np, rabiesjax as rj

def decay(k):
    return rj.Model(lambda t, y, p: {"out": rj.Flow("y", None, p.k * y.y)}, {"y": 1}, {"k": 1}).replace(k=k)

def remaining(k):
    return rj.simulate(decay(k), [1.0], solver=rj.Solver(method="explicit"))["y"].ravel()

print(json.dumps([*remaining(2.0).tolist(), *remaining(np.linspace(0, 3, 5)).tolist()]))
jax.jit(lambda x: x + 1)(1.0)
"""


def run(hints, folder):
    """The results, and by program what XLA was given: its options and its code."""
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"RABIESJAX_COMPILER_HINTS": hints, "XLA_FLAGS": f"--xla_dump_to={folder}"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    programs = {}
    for name in ("solve", "chunk", "_lambda"):
        (code,) = folder.glob(f"*.jit_{name}.before_optimizations.txt")
        (options,) = folder.glob(f"*.jit_{name}.debug_options")
        programs[name] = options.read_text() + code.read_text()
    return json.loads(done.stdout), programs


def test_the_switch_removes_every_hint_and_changes_no_result(tmp_path):
    hinted, programs = run("on", tmp_path / "on")
    plain, plain_programs = run("off", tmp_path / "off")
    assert hinted == pytest.approx(plain, rel=1e-12)
    assert hinted == pytest.approx(np.exp(-np.array([2, *np.linspace(0, 3, 5)])), rel=1e-6)
    for hint in ("xla_backend_optimization_level: 1", "xla_cpu_small_call", "inlineable"):
        assert [name for name, text in programs.items() if hint in text] == ["solve", "chunk"]
        assert not any(hint in text for text in plain_programs.values())
    assert "xla_cpu_prefer_vector_width: 512" in programs["chunk"]
    assert "xla_cpu_prefer_vector_width: 512" not in plain_programs["chunk"]


@pytest.fixture
def trials(monkeypatch):
    """The options of each trial, in a process that has made none yet."""
    tried, compiles_with = [], compiler._compiles_with
    monkeypatch.setattr(compiler, "_compiles_with", lambda options: tried.append(options) or compiles_with(options))
    compiler._known_options.cache_clear()
    yield tried
    compiler._known_options.cache_clear()


@pytest.mark.parametrize("table", ["_PROGRAM_OPTIONS", "_CHUNK_OPTIONS"])
def test_an_option_that_xla_does_not_know_is_dropped_and_the_others_stay(table, trials, monkeypatch):
    options = getattr(compiler, table)
    monkeypatch.setitem(options, "xla_cpu_of_another_version", True)
    assert compiled(lambda x: 2 * x)(3.0) == compiled_for_chunks(lambda x: 2 * x)(3.0) == 6
    assert "xla_cpu_of_another_version" not in compiler._usable(options)
    assert compiler._usable(options)["xla_backend_optimization_level"] == 1


def test_options_that_are_all_known_cost_one_trial(trials, monkeypatch):
    for table in ("_PROGRAM_OPTIONS", "_CHUNK_OPTIONS"):
        monkeypatch.setattr(compiler, table, compiler._usable(getattr(compiler, table)))
    compiler._known_options.cache_clear()
    trials.clear()
    assert compiled(lambda x: 2 * x)(3.0) == compiled_for_chunks(lambda x: 2 * x)(3.0) == 6
    assert trials == [compiler._CHUNK_OPTIONS]


def test_a_compiled_function_works_under_every_transformation():
    power = compiled(lambda x, exponent: x ** int(exponent), static_argnums=1)

    def cube(x):
        return power(x, 3)

    assert cube(2.0) == jax.jit(cube)(2.0) == 8
    assert jax.grad(cube)(2.0) == jax.jit(jax.grad(cube))(2.0) == jax.hessian(cube)(2.0) == 12
    assert jax.vmap(cube)(np.array([1.0, 2.0])).tolist() == [1, 8]
    assert jax.jit(lambda x: x + cube(2.0))(1.0) == 9


def test_a_start_that_depends_on_a_cause_keeps_its_value_and_has_no_derivative():
    def start(cause):
        return dependent_on(cause, (np.float32(0.1), np.arange(3), np.True_))

    found = jax.vmap(start)(np.array([np.nan, 2.0]))
    assert [leaf.tolist() for leaf in found] == [[float(np.float32(0.1))] * 2, [[0, 1, 2]] * 2, [True] * 2]
    assert jax.grad(lambda cause: dependent_on(cause, 3.0) * cause)(2.0) == 3.0
