"""Batches over several devices, and the programs that a GPU would be given."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.inference.mcmc import nuts
from rabiesjax.inference.optimize import search
from rabiesjax.inference.optimize.fisher_scoring import bounded_step
from rabiesjax.runtime import backend, batching
from rabiesjax.runtime.batching import batch_map
from rabiesjax.workflows import doctor
from tests.inference.examples import school_problem, trend_problem

PROGRAM = """
import json, jax, numpy as np, rabiesjax as rj
from rabiesjax.runtime.dispatch import only_on
from tests.inference.examples import trend_problem

used, put = set(), jax.device_put
jax.device_put = lambda value, device: used.add(device.id) or put(value, device)
model = rj.Model(lambda t, y, p: {"out": rj.Flow("y", None, p.k * y.y)}, {"y": 1}, {"k": 1})
batch = model.replace(k=np.linspace(0, 3, 500))
work = lambda: [rj.simulate(batch, [1.0])["y"][:, 0].tolist(), rj.fit(trend_problem(), 128).found.point.tolist()]
spread = work()
with only_on(jax.devices()[0]):
    print(json.dumps([sorted(used), spread, work()]))
"""


def test_several_devices_share_the_work_and_give_the_same_answer():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    used, spread, alone = json.loads(done.stdout)
    assert used == [0, 1, 2]
    assert spread == alone
    assert spread[0] == pytest.approx(np.exp(-np.linspace(0, 3, 500)), rel=1e-6)


@pytest.fixture
def as_for_a_gpu(monkeypatch):
    """Trace the code paths that a GPU takes. Models must be new, since JAX remembers traces."""
    monkeypatch.setattr(backend, "platform", lambda: "gpu")


def test_the_gpu_form_of_the_step_gives_the_right_answer(as_for_a_gpu):
    model = rj.Model(lambda t, y, p: {"out": rj.Flow("y", None, p.k * y.y)}, {"y": 1}, {"k": 2})
    assert rj.simulate(model, [3.0])["y"][0] == pytest.approx(np.exp(-6), rel=1e-6)


@pytest.mark.parametrize(
    ("total", "cards", "block"), [(16_384, 4, 4096), (10**6, 4, 16_384), (300, 1, 2048), (2000, 1, 2048), (9, 2, 256)]
)
def test_each_card_gets_its_share_in_one_of_few_sizes(monkeypatch, total, cards, block):
    monkeypatch.setattr(batching, "workers", lambda: [None] * cards)
    assert batching.gpu_block(total, 16_384) == block


def test_auto_sends_only_wide_work_to_a_card_and_respects_a_choice(monkeypatch):
    monkeypatch.setattr(backend, "_card", lambda: "gpu")
    monkeypatch.setattr(backend, "_selected", "auto")

    def chosen(width):
        with backend.device_for(width):
            return backend.platform()

    assert [chosen(4), chosen(256), chosen(16_384)] == ["cpu", "cpu", "gpu"]
    with jax.default_device(jax.devices("cpu")[0]):
        assert chosen(16_384) == "cpu"


def test_chains_in_step_are_the_chains_of_a_cpu(trend_fit, monkeypatch):
    def positions():
        return nuts.run_chains(trend_fit, np.zeros(2, int), np.array([1, 2]), 50, 5, 0.9).position

    alone = positions()
    monkeypatch.setattr(nuts, "map_chunks", lambda *given, capacity: batching.map_chunks(*given, capacity=2))
    monkeypatch.setattr(backend, "cores", lambda: 1)
    assert positions() == pytest.approx(alone, abs=1e-3)


def test_solve_gradient_and_whole_search_lower_for_cuda_without_the_host(as_for_a_gpu):
    problem = school_problem()
    flows = problem.model.equations.function
    model = rj.Model(lambda t, y, p: flows(t, y, p), problem.model.initial, problem.model.parameters, ["I"], "day")
    problem = problem.replace(model=model)
    objective, settings = problem.objective, search.Settings(np.int64(50), np.float64(1e-9), np.bool_(True))

    def searches(tasks):
        return search.search_chunk(tasks, 256, objective, settings, problem.reproduction, search.SCORING, 256)

    programs = {
        lambda beta: rj.simulate(model.replace(beta=beta), [1.0], solver=problem.solver)["I"]: np.ones(8),
        jax.grad(problem.loss): problem.initial_values,
        searches: search.Tasks.free(objective.space.design(256, 0)),
    }
    for function, argument in programs.items():
        text = jax.jit(function).trace(argument).lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text
        assert not any(word in text for word in ("callback", "lapack", "xla_cpu_small_call"))


def test_new_counts_of_the_same_shape_do_not_recompile_a_fit_or_its_profiles(trend_result, compilations):
    first = trend_problem()
    rj.profile(rj.fit(first, starts=16))
    compilations.clear()
    counts = first.data["cases"] + 7
    counts[2] = np.nan
    assert rj.profile(rj.fit(trend_problem(counts), starts=300))["a"].low is not None
    assert compilations == []


def test_doctor_passes_and_can_fail(ega_result, capsys, monkeypatch):
    assert main(["doctor", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["float64"]
    assert report["devices"][0]["estimate_error"] < 1e-4
    assert [own["ok"] for own in report["devices"][0]["filters"].values()] == [True, True]
    monkeypatch.setitem(doctor.KNOWN_ESTIMATES, "beta_d", 2e-5)
    assert main(["doctor"]) == 1
    assert "failed on a device" in capsys.readouterr().out


def test_the_search_calls_no_lapack_and_chunks_that_do_take_turns():
    """Batched LAPACK calls that overlap can deadlock XLA's threads."""
    step = jax.jit(jax.vmap(bounded_step))
    arguments = (np.ones((64, 20)), np.tile(2 * np.eye(20), (64, 1, 1)), -np.ones((64, 20)), np.ones((64, 20)))
    assert "lapack" not in step.lower(*arguments).as_text()
    assert step(*arguments) == pytest.approx(np.full((64, 20), -0.5))
    inverses = batch_map(jax.numpy.linalg.inv, np.tile(2 * np.eye(40), (2000, 1, 1)), output_size=1600)
    assert inverses[:, 0, 0] == pytest.approx(np.full(2000, 0.5))
