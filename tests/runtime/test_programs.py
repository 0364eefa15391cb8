"""Programs that are found without tracing are never stale, and those of later steps are compiled ahead."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.runtime import backend
from rabiesjax.runtime.batching import batch_map
from rabiesjax.runtime.fingerprint import fingerprint
from rabiesjax.runtime.programs import preparing

pytestmark = pytest.mark.internals("runtime.fingerprint", "runtime.programs")

MODEL = """
import os, numpy as np, rabiesjax as rj
import helper
TABLE = np.full(2000, 1.0)
TABLE[1234] = float(os.environ["CONSTANT"])
def flows(t, y, p):
    spread = {factor} * {helped} * {constant} * p.beta * y.I
    return {{"in": rj.Flow(None, "I", spread, new_infection=True), "out": rj.Flow("I", None, y.I)}}
rj_index = lambda table: __import__("jax").numpy.asarray(table).max()
model = rj.Model(flows, {{"I": 1}}, {{"beta": 1}}, ["I"], about=rj.About("{name}"))
"""
PROGRAM = """
import json, jax, numpy as np, rabiesjax as rj
from rabiesjax.runtime.cache import keep_programs
traced = []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, fun_name="", **more: traced.append(fun_name))
rj.use_cache()
keep_programs()
found = {}
for name in ("same", "edited", "imported", "constant"):
    traced.clear()
    numbers = rj.reproduction_number(rj.load_model(f"{name}.py").replace(beta=np.array([1.0, 2.0])))
    found[name] = [round(numbers[1], 9), "chunk" in traced]
print(json.dumps(found))
"""


def test_an_edited_model_module_or_constant_is_compiled_again_and_the_same_one_is_not_traced(tmp_path):
    def run(factor):
        (tmp_path / "helper.py").write_text(f"FACTOR = {factor}")
        for name in ("same", "edited", "imported", "constant"):
            text = MODEL.format(
                name=name,
                factor=factor if name == "edited" else 1.0,
                helped="helper.FACTOR" if name == "imported" else 1.0,
                constant="rj_index(TABLE)" if name == "constant" else 1.0,
            )
            (tmp_path / f"{name}.py").write_text(text)
        environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
        environment |= {"RABIESJAX_CACHE": str(tmp_path / "cache"), "CONSTANT": str(factor)}
        command = [sys.executable, "-B", "-c", PROGRAM]
        done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert list(run(1.0).values()) == [[2, True]] * 4
    assert run(1.5) == {"same": [2, False], "edited": [3, True], "imported": [3, True], "constant": [3, True]}


def test_code_that_could_read_anything_has_no_fingerprint():
    assert fingerprint(rj.Steps([0.0], [1.0]), batch_map) is not None
    assert fingerprint(rj.Steps([0.0], [1.0])) != fingerprint(rj.Steps([0.0], [1.0 + 1e-15]))
    assert fingerprint(lambda: None) is None
    assert fingerprint(threading.Lock()) is None


def test_a_later_step_is_compiled_while_an_earlier_one_is_and_does_not_run(monkeypatch, compilations):
    monkeypatch.setattr(backend, "cores", lambda: 2)
    ready, ahead = threading.Event(), []

    def later(x):
        return 3 * x

    with preparing([lambda: 1 / 0, lambda: ahead.append(batch_map(later, np.ones(3))), ready.set]):
        assert batch_map(lambda x: 2 * x, np.ones(3)) == pytest.approx(2)
        assert ready.wait(60)
    assert ahead[0] == pytest.approx(0)
    compilations.clear()
    assert batch_map(later, np.ones(3)) == pytest.approx(3)
    assert compilations == []
