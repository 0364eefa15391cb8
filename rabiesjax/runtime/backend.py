"""JAX set-up. Importing this module switches float64 on for the whole process.

It has to be process-wide: a local switch breaks under a user's own `jit` or `grad`, and float32 gradients are
about 1% off at an optimum.
"""

import contextlib
import os

import jax
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree

from rabiesjax.base.errors import InputError
from rabiesjax.base.records import Record

jax.config.update("jax_enable_x64", True)

# JAX takes a subclass of dict for a leaf, and `result.estimates` must go through `grad` as a dict does.
jax.tree_util.register_pytree_node(
    Record,
    lambda record: ([record[key] for key in sorted(record)], tuple(sorted(record))),
    lambda keys, values: Record(dict(zip(keys, values, strict=True))),
)

WIDE = 2048
"""From so many runs or particles in step, work goes to a GPU. Narrower work would leave the card waiting."""

_selected = "auto"
_own_default: str | None = None


def is_traced(*trees: PyTree) -> bool:
    """Whether any value is abstract because a JAX transformation is running."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staging() -> bool:
    """Whether a JAX transformation is running, in which case even concrete inputs can give abstract results.

    They do under `jit`, and under `grad` or `vmap` when a model function closes over a traced value.
    """
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return current != get_opaque_trace_state()


def platform() -> str:
    """The kind of device that computations go to now: "cpu" or "gpu", for instance."""
    chosen = jax.default_device.value
    if chosen is None:
        return jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def selected() -> str:
    """What was given to `select_device`, which a cluster's workers must follow."""
    return _selected


def _card() -> "jax.Device | None":
    return jax.local_devices()[0] if jax.default_backend() == "gpu" else None


def device_for(width: int) -> contextlib.AbstractContextManager[object]:
    """Inside, work on so many runs in step goes to the device that suits it, unless a device has been chosen."""
    if _selected != "auto" or jax.default_device.value != _own_default or (card := _card()) is None:
        return contextlib.nullcontext()
    return jax.default_device(card if width >= WIDE else jax.local_devices(backend="cpu")[0])


def devices_in_use() -> str:
    """As a sentence."""
    if (card := _card()) is None:
        return "Computing on the CPU."
    if _selected == "gpu":
        return f"Computing on the GPU ({card.device_kind})."
    return f"Computing on the CPU, and on the GPU ({card.device_kind}) from {WIDE:,} runs or particles at once."


def select_device(device: str) -> None:
    """Compute on "cpu", "gpu" or on whichever suits each batch ("auto"). Call it before the first computation."""
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"Unknown device '{device}'. Choose from: auto, cpu, gpu.")
    global _selected, _own_default
    _selected = device
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    elif device == "gpu" and jax.default_backend() != "gpu":
        raise InputError(
            "JAX sees no GPU. With an NVIDIA card and its driver, install the CUDA build from the project's "
            'folder: pip install ".[cuda12]" (or ".[cuda13]"). Otherwise use --device cpu.'
        )
    elif device == "auto" and _card() is not None and jax.default_device.value is None:
        _own_default = "cpu"  # for all that is no batch
        jax.config.update("jax_default_device", _own_default)
