"""The one batching layer: it runs a function on many inputs, in bounded memory, on every core or device.

A batch is cut into chunks of a fixed shape, so one compilation serves any size. A chunk is worked through in blocks
that vectorise. Runs never influence each other, so results do not depend on how the work was split.
"""

import functools
import math
import os
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from rabiesjax.core.runtime import is_staging, is_traced

_CPU_BLOCK = 64  # LLVM unrolls shorter loops instead of vectorising them; longer ones leave the first-level cache
_GPU_BLOCK = 16_384
_CPU_BLOCKS_PER_CHUNK = 16
_CHUNK_BYTES = 64 * 2**20

Progress = Callable[[int, int], None]


def block_size(numbers_per_run: int = 1) -> int:
    """How many runs to take in lockstep on this device. Large runs vectorise by themselves."""
    if jax.default_backend() == "cpu":
        return _CPU_BLOCK if numbers_per_run <= 256 else 1
    return max(1, min(_GPU_BLOCK, 2**22 // numbers_per_run))


def map_blocks(function: Callable[[Any], Any], inputs: Any, count: Any, block: int) -> Any:
    """A kernel: `function` on the first `count` inputs, a block at a time. Blocks not reached are left as zeros."""
    size = len(jax.tree.leaves(inputs)[0])
    vectorised = jax.jit(jax.vmap(function))
    if size <= block:
        return vectorised(inputs)
    blocks = jax.tree.map(lambda leaf: leaf.reshape(-1, block, *leaf.shape[1:]), inputs)

    def one(i: Any) -> Any:
        return vectorised(jax.tree.map(lambda leaf: leaf[i], blocks))

    def store(i: Any, outputs: Any) -> Any:
        return jax.tree.map(lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, i, 0), outputs, one(i))

    empty = jax.tree.map(lambda part: jnp.zeros((size // block, *part.shape), part.dtype), jax.eval_shape(one, 0))
    outputs = lax.fori_loop(0, (count + block - 1) // block, store, empty)
    return jax.tree.map(lambda whole: whole.reshape(size, *whole.shape[2:]), outputs)


def batch_map(
    function: Callable[..., Any],
    inputs: Any,
    *shared: Any,
    block: int | None = None,
    output_size: int = 1,
    progress: Progress | None = None,
) -> Any:
    """`function(input, *shared)` for each input along the leading axis, stacked into NumPy arrays.

    Arrays in `shared` are arguments of the compiled code and all else in it is static, so define `function` once, at
    the top of a module, and new numbers do not recompile. `output_size`, the rough count of numbers that one call
    returns, bounds the memory of a chunk. Under a user's `jit`, `vmap` or `grad` it stays a pure JAX computation.
    """
    block = block or block_size()
    if is_traced(inputs, shared) or is_staging():
        return lax.map(lambda one: function(one, *shared), inputs, batch_size=block)
    total = len(jax.tree.leaves(inputs)[0])
    on_cpu = jax.default_backend() == "cpu"
    if not on_cpu:
        block = min(block, 2 ** math.ceil(math.log2(total)))
    fitting = max(1, _CHUNK_BYTES // (8 * output_size))
    block = min(block, fitting)
    capacity = block * min(_CPU_BLOCKS_PER_CHUNK if on_cpu else 1, fitting // block)
    return map_chunks(_by_blocks, inputs, function, block, *shared, capacity=capacity, progress=progress)


def _by_blocks(inputs: Any, count: Any, function: Callable[..., Any], block: int, *shared: Any) -> Any:
    return map_blocks(lambda one: function(one, *shared), inputs, count, block)


def map_chunks(
    function: Callable[..., Any], inputs: Any, *shared: Any, capacity: int, progress: Progress | None = None
) -> Any:
    """Like `batch_map`, for a `function(chunk, count, *shared)` that takes `capacity` inputs, `count` of them real."""
    inputs = jax.tree.map(np.asarray, inputs)
    total = len(jax.tree.leaves(inputs)[0])
    results, done = None, 0
    for where, part in _local_chunks(function, inputs, shared, capacity):
        if results is None:
            results = jax.tree.map(lambda leaf: np.empty((total, *leaf.shape[1:]), leaf.dtype), part)
        for whole, leaf in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[where] = leaf
        done += where.stop - where.start
        if progress is not None:
            progress(done, total)
    return results


def workers() -> list[Any]:
    """A device for each chunk that can be in progress at once. A lone CPU device appears once per core."""
    devices = jax.local_devices()
    if len(devices) > 1 or devices[0].platform != "cpu":
        return devices
    return devices * (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def _slices(total: int, capacity: int, parts: int) -> list[slice]:
    size = min(capacity, _CPU_BLOCK * math.ceil(total / parts / _CPU_BLOCK))
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def _local_chunks(
    function: Callable[..., Any], inputs: Any, shared: tuple[Any, ...], capacity: int
) -> Iterator[tuple[slice, Any]]:
    devices = workers()
    slices = _slices(len(jax.tree.leaves(inputs)[0]), capacity, len(devices))
    arrays, static = eqx.partition((function, shared), eqx.is_array)
    leaves, tree = jax.tree.flatten(static)
    compiled = _compiled(tuple(leaves), tree, jax.default_backend())
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)

    def run(where: slice) -> tuple[slice, Any]:
        count = where.stop - where.start
        # The padding repeats the last input, so it is no slower than the real ones.
        rows = where if count == capacity else np.minimum(where.start + np.arange(capacity), where.stop - 1)
        arguments = (jax.tree.map(lambda leaf: leaf[rows], inputs), np.int64(count), arrays)
        device = idle.get()
        try:
            result = compiled(*(arguments if len(set(devices)) == 1 else jax.device_put(arguments, device)))
            return where, jax.tree.map(lambda leaf: np.asarray(leaf)[:count], result)
        finally:
            idle.put(device)

    if len(devices) == 1 or len(slices) == 1:
        yield from map(run, slices)
        return
    compiled.lower(jax.tree.map(lambda leaf: leaf[np.zeros(capacity, int)], inputs), np.int64(0), arrays).compile()
    with ThreadPoolExecutor(len(devices)) as pool:
        ahead = 2 * len(devices)  # finished chunks wait in memory, so only a few are started ahead
        pending = [pool.submit(run, where) for where in slices[:ahead]]
        for where in slices[ahead:]:
            yield pending.pop(0).result()
            pending.append(pool.submit(run, where))
        yield from (future.result() for future in pending)


@functools.lru_cache(maxsize=256)
def _compiled(leaves: tuple[Any, ...], tree: Any, backend: str) -> Any:
    def chunk(inputs: Any, count: Any, arrays: Any) -> Any:
        function, shared = eqx.combine(arrays, jax.tree.unflatten(tree, leaves))
        return function(inputs, count, *shared)

    return jax.jit(chunk, compiler_options={"xla_cpu_prefer_vector_width": 512} if backend == "cpu" else None)
