"""Settings for the whole suite."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import rabiesjax as rj
from tests.notices.guard import NoticeGuard, add_option

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
gc.set_threshold(50_000, 20, 100)  # Tracing makes many objects that live long, and looking through them is slow.
MOST_MAPPINGS = 40_000


def pytest_addoption(parser):
    add_option(parser)


def pytest_configure(config):
    config.pluginmanager.register(NoticeGuard(rj.Notice, Path(rj.__file__).parent))


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Test processes and the commands that they start share compiled code, and leave the user's cache alone."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RABIESJAX_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"))
        rj.use_cache()
        yield


@pytest.fixture(scope="module", autouse=True)
def _room_for_programs():
    """Each compiled kernel maps memory. Linux allows a process 65,530 mappings, beyond which the compiler crashes."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > MOST_MAPPINGS:
        import jax

        from rabiesjax.runtime import programs

        programs.chunk_function.cache_clear()
        programs._slot.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public surveillance sets, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "surveillance"
    if not folder.is_dir():
        pytest.skip("the public surveillance data are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def ega_result():
    return rj.summarize(rj.fit(rj.load_recipe("ega")))


@pytest.fixture(scope="session")
def ega_mle_result():
    return rj.summarize(rj.fit(rj.load_recipe("ega_mle")))


@pytest.fixture(scope="session")
def trend_fit():
    """A healthy fit of a one-state model."""
    from tests.inference.examples import trend_problem

    return rj.fit(trend_problem(), starts=16)


@pytest.fixture(scope="session")
def trend_result(trend_fit):
    return rj.summarize(trend_fit)


@pytest.fixture
def compilations():
    """A list that grows by one whenever JAX lowers a program."""
    from jax import monitoring

    seen = []

    def listen(event, duration, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    monitoring.register_event_duration_secs_listener(listen)
    yield seen
    monitoring.unregister_event_duration_listener(listen)


def decay_flows(t, y, p):
    return {"loss": rj.Flow("y", None, p.k * y.y)}


def sir_flows(t, y, p):
    return {
        "infection": rj.Flow("S", "I", p.beta * y.S * y.I / p.n),
        "recovery": rj.Flow("I", "R", p.gamma * y.I),
    }


@pytest.fixture(scope="session")
def explicit():
    """A solver that does not compile the stiff fallback."""
    return rj.Solver(method="explicit")


@pytest.fixture(scope="session")
def decay():
    """y = exp(-k t)."""
    return rj.Model(decay_flows, {"y": 1.0}, {"k": 1.0})


@pytest.fixture(scope="session")
def sir():
    return rj.Model(sir_flows, {"S": 990, "I": 10, "R": 0}, {"beta": 0.3, "gamma": 0.1, "n": 1000}, ["I"], "day")
