"""Sending work to a Dask cluster. Dask is imported only when a cluster is used."""

import functools
import logging
import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import jax
from jax.tree_util import PyTreeDef

from rabiesjax.base.errors import ComputationError, InputError
from rabiesjax.runtime import backend
from rabiesjax.runtime.cache import cache_folder, use_cache

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

Label = TypeVar("Label")
Answer = TypeVar("Answer")
Skeleton: TypeAlias = tuple[tuple[Hashable, ...], PyTreeDef]
"""A pytree without its arrays: its leaves, with None for each array, and its structure."""

_PROCESS_BYTES = 1.5e9  # about 1 GB while it compiles, and its share of a batch
_LOG = logging.getLogger(__name__)
_CLIENT: ContextVar["Client | None"] = ContextVar("client", default=None)


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs Dask. From the project\'s folder: pip install ".[cluster]"') from None
    return distributed


def current_client() -> "Client | None":
    return _CLIENT.get()


@contextmanager
def spread_over(client: "Client | None") -> Iterator[None]:
    """Send every batch of runs, starts or samples to a Dask cluster, inside a `with` block.

    Args:
        client: A `dask.distributed.Client`. With None, nothing changes.

    Yields:
        Nothing. The client is in use until the block ends.
    """
    if client is not None and not isinstance(client, _distributed().Client):
        raise InputError(f"`client` must be a dask.distributed.Client, not {client!r}.")
    token = _CLIENT.set(client or _CLIENT.get())
    try:
        yield
    finally:
        _CLIENT.reset(token)


def _local_cluster() -> "LocalCluster":
    """A worker for each core, as far as the memory goes beside this process. One worker uses all the GPUs."""
    distributed = _distributed()
    from dask.system import CPU_COUNT

    on_gpu = backend.selected() == "gpu"
    return distributed.LocalCluster(
        n_workers=1 if on_gpu else max(1, min(CPU_COUNT, int(distributed.system.MEMORY_LIMIT / _PROCESS_BYTES) - 1)),
        threads_per_worker=1,
        memory_limit=0,  # Near a limit Dask pauses or kills a worker, and compiled code is nothing that it could spill.
        env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} if on_gpu else {"JAX_PLATFORMS": "cpu"},
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def connected(address: str | None) -> Iterator["Client | None"]:
    """A client for the scheduler at `address`, or for workers on this machine with "local"."""
    if address is None:
        yield None
        return
    distributed = _distributed()
    with ExitStack() as stack:
        target = stack.enter_context(_local_cluster()) if address == "local" else address
        try:
            client = stack.enter_context(distributed.Client(target, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, or use 'local'."
            ) from None
        yield client


def worker_count(client: "Client") -> int:
    """The number of workers, once there is at least one."""
    client.wait_for_workers(1)
    return max(1, len(client.nthreads()))


def _report_lost(client: "Client", known: set[str]) -> set[str]:
    """The addresses of the workers now. Each of those `known` that has gone is logged."""
    present = set(client.nthreads())
    for address in sorted(known - present):
        _LOG.warning("The worker at %s was lost, perhaps for lack of memory. Its tasks go to the others.", address)
    return present


@functools.lru_cache(maxsize=64)
def packed(static: tuple[Hashable, ...], tree: PyTreeDef) -> bytes:
    """A pytree without its arrays, as the same bytes each time. `static` holds its leaves, None for an array."""
    import cloudpickle

    try:
        return cloudpickle.dumps(jax.tree.unflatten(tree, [... if leaf is None else leaf for leaf in static]))
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to a worker ({error}). Keep open files and locks out of it."
        ) from None


@functools.lru_cache(maxsize=64)
def unpacked(content: bytes) -> Skeleton:
    """On a worker, the same bytes give the same objects, so what was compiled for one task serves the next."""
    leaves, tree = jax.tree.flatten(pickle.loads(content))
    return tuple(None if leaf is ... else leaf for leaf in leaves), tree


def _task(function: Callable[..., Answer], cached: bool, cpu_only: bool, *arguments: object) -> Answer:
    """On a worker, which is in float64 since this module imports `backend`."""
    if cached:
        use_cache()
    with jax.default_device("cpu") if cpu_only else nullcontext():
        return function(*arguments)


def finished(
    client: "Client", function: Callable[..., Answer], jobs: Iterable[tuple[Label, tuple[object, ...]]]
) -> Iterator[tuple[Label, Answer | Exception]]:
    """For each `(label, arguments)`, `(label, function(*arguments))` as it comes in, or `(label, error)`.

    Only a few jobs per worker are out at once, which bounds memory. Dask gives a lost worker's jobs to the others.
    """
    distributed, jobs = _distributed(), iter(jobs)
    labels: dict[Future, Label] = {}
    waiting = distributed.as_completed(loop=client.loop)
    workers: set[str] = set()
    try:
        while True:
            workers = _report_lost(client, workers)
            room = max(0, 3 * worker_count(client) - len(labels))
            for label, arguments in islice(jobs, room):
                task = functools.partial(_task, function, bool(cache_folder()), backend.selected() == "cpu", *arguments)
                future = client.submit(task, pure=False)
                labels[future] = label
                waiting.add(future)
            if not labels:
                return
            future = next(waiting)
            try:
                result = future.result()
            except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
                result = ComputationError(
                    f"The cluster could not finish a task ({error}). Check that the scheduler is up, and that the "
                    "workers have enough memory and the same packages."
                )
            except Exception as error:
                result = error
            yield labels.pop(future), result
    finally:
        for future in labels:
            future.release()
