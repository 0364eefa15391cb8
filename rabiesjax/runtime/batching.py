"""The one batching layer: it runs a function on many inputs, in bounded memory, on every core, device or worker.

A batch is cut into chunks of a fixed shape, so one compilation serves any size. A chunk is worked through in blocks
that vectorise. Runs never influence each other, so results do not depend on how the work was split.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from rabiesjax.runtime import backend, cluster
from rabiesjax.runtime.arrays import Count
from rabiesjax.runtime.backend import is_staging, is_traced
from rabiesjax.runtime.dispatch import Job, local_parts, remote_parts, workers

_CPU_BLOCK = 64  # LLVM unrolls shorter loops instead of vectorising them; longer ones leave the first-level cache
_GPU_BLOCK = 16_384
_SMALL_GPU_BLOCKS = (256, 2048)  # Few sizes mean few compilations, and a card is far from full at these.
_CPU_PARTICLES, _GPU_PARTICLES = 1024, 2**18  # in step
_CPU_BLOCKS_PER_CHUNK = 16
_CPU_CHUNK_BYTES = 64 * 2**20
_SHARE_OF_CARD = 1 / 16  # for a chunk's results. Working on them takes several times as much.

Progress = Callable[[int, int], None]


def block_size(numbers_per_run: int = 1) -> int:
    """How many runs to take in lockstep on this device. Large runs vectorise by themselves."""
    if backend.platform() == "cpu":
        return _CPU_BLOCK if numbers_per_run <= 256 else 1
    return max(1, min(_GPU_BLOCK, 2**22 // numbers_per_run))


def gpu_block(total: int, most: int) -> int:
    """The size of block, up to `most`, that gives each card its share of a batch."""
    cards = len(workers())
    sizes = sorted({*_SMALL_GPU_BLOCKS, math.ceil(most / cards), most})
    return min(most, next((size for size in sizes if size * cards >= total), most))


def _chunk_bytes() -> int:
    card = None if backend.platform() == "cpu" else workers()[0].memory_stats()
    return int(_SHARE_OF_CARD * card["bytes_limit"]) if card else _CPU_CHUNK_BYTES


def _block(total: int, size: int, particles: int, on_cpu: int | None) -> int:
    if backend.platform() == "cpu":
        usual = min(math.ceil(total / 2), _CPU_PARTICLES // particles) if particles else block_size(size)
        return max(1, on_cpu or usual)
    if particles:
        return max(1, min(math.ceil(total / len(workers())), _GPU_PARTICLES // particles))
    return gpu_block(total, block_size(size))


def map_blocks(function: Callable[[PyTree], PyTree], inputs: PyTree, count: Count, block: int) -> PyTree:
    """A kernel: `function` on the first `count` inputs, a block at a time. Blocks not reached are left as zeros."""
    size = len(jax.tree.leaves(inputs)[0])
    vectorised = jax.jit(jax.vmap(function) if min(size, block) > 1 else functools.partial(_on_only_row, function))
    if size <= block:
        return vectorised(inputs)
    blocks = jax.tree.map(lambda leaf: leaf.reshape(-1, block, *leaf.shape[1:]), inputs)

    def run_block(i: Count) -> PyTree:
        return vectorised(jax.tree.map(lambda leaf: leaf[i], blocks))

    def store(i: Count, outputs: PyTree) -> PyTree:
        parts = run_block(i)
        return jax.tree.map(lambda whole, part: lax.dynamic_update_index_in_dim(whole, part, i, 0), outputs, parts)

    shapes = jax.eval_shape(run_block, 0)
    empty = jax.tree.map(lambda part: jnp.zeros((size // block, *part.shape), part.dtype), shapes)
    outputs = lax.fori_loop(0, (count + block - 1) // block, store, empty)
    return jax.tree.map(lambda whole: whole.reshape(size, *whole.shape[2:]), outputs)


def _on_only_row(function: Callable[[PyTree], PyTree], inputs: PyTree) -> PyTree:
    """`vmap` would do the same, after tracing each nested loop several times more."""
    first_result = function(jax.tree.map(lambda leaf: leaf[0], inputs))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], first_result)


def batch_map(
    function: Callable[..., PyTree],
    inputs: PyTree,
    *shared: PyTree,
    size: int = 1,
    particles: int = 0,
    block: int | None = None,
    output_size: int = 1,
    heavy: bool = False,
    progress: Progress | None = None,
) -> PyTree:
    """`function(input, *shared)` for each input along the leading axis, stacked into NumPy arrays.

    Arrays in `shared` are arguments of the compiled code and all else in it is static, so define `function` once, at
    the top of a module, and new numbers do not recompile. Under a user's `jit`, `vmap` or `grad` it stays a pure JAX
    computation.

    Args:
        size: How many numbers the state of one run holds.
        particles: How many particles one call carries, if any.
        block: How many calls go in step on a CPU, in place of what those two suggest.
        output_size: Roughly how many numbers one call returns, which bounds the memory of a chunk.
        heavy: Whether one block is work enough to hand to a core, as a block of particles always is.
    """
    total = len(jax.tree.leaves(inputs)[0])
    if is_traced(inputs, shared) or is_staging():
        return lax.map(lambda row: function(row, *shared), inputs, batch_size=block or block_size(size))
    with backend.device_for(total * max(particles, 1)):
        runs_in_memory = max(1, _chunk_bytes() // (8 * output_size))
        block = min(_block(total, size, particles, block), runs_in_memory)
        many_blocks = backend.platform() == "cpu" and not heavy and not particles
        capacity = block * min(_CPU_BLOCKS_PER_CHUNK if many_blocks else 1, runs_in_memory // block)
        shared = (function, block, *shared)
        return map_chunks(_by_blocks, inputs, *shared, capacity=capacity, wide=particles > 0, progress=progress)


def _by_blocks(inputs: PyTree, count: Count, function: Callable[..., PyTree], block: int, *shared: PyTree) -> PyTree:
    return map_blocks(lambda row: function(row, *shared), inputs, count, block)


def map_chunks(
    function: Callable[..., PyTree],
    inputs: PyTree,
    *shared: PyTree,
    capacity: int,
    wide: bool = False,
    progress: Progress | None = None,
) -> PyTree:
    """Like `batch_map`, for a `function(chunk, count, *shared)` that takes `capacity` inputs, `count` of them real."""
    job = Job.of(function, inputs, shared, capacity, wide)
    client = cluster.current_client()
    return job.gathered(local_parts(job) if client is None else remote_parts(job, client), progress)
