"""Every option and hint that the package gives to the XLA compiler. All are for CPUs, and all concern speed alone.

Options are set for one program at a time, so a user's own JAX code compiles as it would without this package.
The environment variable `RABIESJAX_COMPILER_HINTS=off` turns all of them off.
"""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, jaxprs_in_params
from jaxtyping import PyTree

from rabiesjax.base.errors import InputError
from rabiesjax.runtime import backend
from rabiesjax.runtime.arrays import Array

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
_Options = dict[str, Any]

# LLVM's higher levels take far longer to compile, and our programs run no faster for them.
# The same goes for XLA's newer emitters, except on wide work.
_PROGRAM_OPTIONS: _Options = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
# Each core has a chunk of its own. If XLA also spreads a chunk's small operations over threads, they mostly wait.
_CHUNK_OPTIONS = _PROGRAM_OPTIONS | {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,
    # The second would turn each sum into three kernels, each to be compiled.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
# XLA's emitter for whole loops handles these. Host callbacks, LAPACK, sorts and scatters it does not. Nor does it
# handle reductions and matrix products, which XLA hands to a library once they are large, as any is under a wide
# `vmap`. A custom derivative rule could contain any of those.
_KERNEL_PRIMITIVES = frozenset(
    """abs add add_any and atan atan2 broadcast_in_dim ceil clamp concatenate convert_element_type copy cos cosh
    div dynamic_slice eq erf exp exp2 expm1 floor ge gt integer_pow iota is_finite jit le log log1p logistic lt max min
    mul ne neg not or pad pow rem reshape rev round rsqrt select_n sign sin sinh slice split sqrt square squeeze stack
    stop_gradient sub tan tanh transpose unstack""".split()  # noqa: SIM905
)


@functools.cache
def _hints_wanted() -> bool:
    """The switch is read once, since programs that have been compiled would not follow a change."""
    setting = os.environ.get("RABIESJAX_COMPILER_HINTS") or "on"
    if setting not in ("on", "off"):
        raise InputError(f"RABIESJAX_COMPILER_HINTS is '{setting}'. Set it to on or off.")
    return setting == "on"


def _hints_apply() -> bool:
    return _hints_wanted() and backend.platform() == "cpu"


def _compiles_with(options: _Options) -> bool:
    def trial() -> int:
        return 0

    try:
        jax.jit(trial).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _known_options() -> frozenset[str]:
    """The names of those of our options that this XLA accepts. They come and go between its versions.

    A trial takes some 20 ms, so they are tried all together, and singly only if that fails.
    """
    options = _PROGRAM_OPTIONS | _CHUNK_OPTIONS
    if _compiles_with(options):
        return frozenset(options)
    return frozenset(name for name, value in options.items() if _compiles_with({name: value}))


def _usable(options: _Options) -> _Options:
    return {name: value for name, value in options.items() if name in _known_options()}


def compiled(
    function: Callable[Arguments, Returned], static_argnums: int | Sequence[int] = ()
) -> Callable[Arguments, Returned]:
    """`jax.jit` for the package's own programs, which on a CPU compiles them sooner.

    Under `jit`, `grad` or `vmap` it is a plain `jax.jit`: the outer program's options hold there.
    """
    plain = jax.jit(function, static_argnums=static_argnums)

    @functools.cache
    def with_options() -> Callable[Arguments, Returned]:
        return jax.jit(function, static_argnums=static_argnums, compiler_options=_usable(_PROGRAM_OPTIONS))

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        program = with_options() if _hints_apply() and not backend.is_staging() else plain
        return program(*args, **kwargs)

    return call


def compiled_for_chunks(function: Callable[..., PyTree], wide: bool = False) -> jax.stages.Wrapped:
    """`jax.jit` for the chunks of a batch, of which each core runs its own. It cannot be nested.

    `wide` code works on long arrays, as of particles. Only XLA's newer emitters vectorise its logarithms and hashes.
    """
    options = dict(_CHUNK_OPTIONS)
    if wide:
        del options["xla_cpu_use_fusion_emitters"]
    return jax.jit(function, compiler_options=_usable(options) if _hints_apply() else None)


def unfused(function: Callable[..., Returned], *arguments: PyTree) -> Returned:
    """Call `function`, asking XLA on a CPU to store its results rather than fuse it into what reads them."""
    if not _hints_apply():
        return function(*arguments)
    return set_xla_metadata(jax.jit(function)(*arguments), inlineable="false")


def dependent_on(cause: PyTree, start: Returned) -> Returned:
    """The `start` of a loop, unchanged, but as batched under `vmap` and as differentiated as the `cause` is.

    JAX would otherwise find that out by tracing the loop again, and each loop inside it again for each of those times.
    """
    any_part = sum(jnp.ravel(leaf)[0].astype(float) for leaf in jax.tree.leaves(cause) if jnp.size(leaf))
    return jax.tree.map(lambda leaf: jnp.where(False, jnp.asarray(any_part, jnp.result_type(leaf)), leaf), start)


def fits_one_kernel(jaxpr: Jaxpr) -> bool:
    """Whether a traced function may be part of what is given to `as_one_kernel`."""
    return all(
        equation.primitive.name in _KERNEL_PRIMITIVES and all(map(fits_one_kernel, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def as_one_kernel(function: Callable[..., Returned], *arguments: PyTree) -> Returned:
    """Call `function`, asking XLA to compile all of it, loops included, as one CPU kernel.

    Otherwise the CPU runs a loop one operation at a time. It is only a hint: results do not depend on it.
    Every traced value that `function` uses must be among `arguments`, and the caller must use its first result.
    """
    if not _hints_apply():
        return function(*arguments)

    def kernel(*arguments: PyTree) -> tuple[Returned, jax.Array | int]:
        # XLA aborts the process on a kernel with an argument that nothing reads, so read a little of each.
        leaves = map(jnp.asarray, jax.tree.leaves(arguments))
        witness = sum(leaf[(0,) * leaf.ndim].astype(float) for leaf in leaves if leaf.size)
        return function(*arguments), witness

    # Otherwise XLA copies a constant argument into the kernel, which leaves the argument itself unread.
    arguments = jax.lax.optimization_barrier(arguments)
    result, witness = set_xla_metadata(jax.jit(kernel)(*arguments), xla_cpu_small_call="true", inlineable="false")
    # Tied to the first result, the witness lives as long as that does, and other results can be dropped if unused.
    (first, *rest), tree = jax.tree.flatten(result)
    first, _ = jax.lax.optimization_barrier((first, witness))
    return jax.tree.unflatten(tree, [first, *rest])


def fold(combine: Callable[[Array, Array], Array], array: Array) -> Array:
    """Reduce an array to a number by halving it, which unlike a reduction can be part of one kernel."""
    while array.ndim:
        left_over = []
        while len(array) > 1:
            half = len(array) // 2
            if len(array) % 2:
                left_over.append(array[-1])
            array = combine(array[:half], array[half : 2 * half])
        array = functools.reduce(combine, left_over, array[0])
    return array
