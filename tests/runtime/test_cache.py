"""The persistent cache is used, and survives damage, a folder that cannot be written, and company."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from rabiesjax.runtime import cache

pytestmark = pytest.mark.internals("runtime.cache")

PROGRAM = """
import jax, rabiesjax as rj
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))
rj.use_cache()
print(jax.jit(lambda x: x * 3 + 1)(2.0), events.count("cache_hits"))
"""


def run(folder, program=PROGRAM):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    environment["RABIESJAX_CACHE"] = str(folder)
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", program], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "cache" not in done.stderr
    return done.stdout.split()


def test_a_second_run_hits_and_a_damaged_entry_is_replaced(tmp_path):
    assert run(tmp_path) == ["7.0", "0"]
    (entry,) = tmp_path.glob("*/*.entry")
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    assert run(tmp_path) == ["7.0", "0"]
    assert run(tmp_path) == ["7.0", "1"]


def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()  # Unlike a permission, this stops root too.
    assert run(tmp_path / "file" / "cache") == ["7.0", "0"]


@pytest.mark.parametrize(
    "removal",
    [
        "del jax._src.compilation_cache.get_file_cache",
        "del jax._src.compilation_cache.reset_cache",
        "del jax._src.compilation_cache; sys.modules['jax._src.compilation_cache'] = None",
    ],
)
def test_a_jax_without_the_private_names_runs_without_the_cache(tmp_path, removal):
    program = f"import sys, jax; {removal}\n{PROGRAM}\nprint(rj.use_cache())"
    assert run(tmp_path, program) == ["7.0", "0", "None"]
    assert not list(tmp_path.iterdir())


def test_concurrent_writers_never_show_half_an_entry(tmp_path):
    values = [bytes([i]) * 200_000 for i in range(4)]

    def work(value):
        store = cache.CheckedStore(tmp_path)
        return [store.put("key", value) or store.get("key") for _ in range(25)]

    with ThreadPoolExecutor(4) as pool:
        assert {found for batch in pool.map(work, values) for found in batch} <= set(values)
    assert [path.name for path in tmp_path.iterdir()] == ["key.entry"]


def test_the_entries_used_longest_ago_go_first(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 2500)
    store = cache.CheckedStore(tmp_path)
    for age, key in enumerate("ab"):
        store.put(key, bytes(1000))
        os.utime(tmp_path / f"{key}.entry", (age, age))
    store.get("a")
    store.put("c", bytes(1000))
    assert [store.get(key) is not None for key in "abc"] == [True, False, True]
