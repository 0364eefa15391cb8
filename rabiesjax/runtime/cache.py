"""JAX's persistent compilation cache, in the user's cache folder and safe against damage and concurrent runs."""

import contextlib
import hashlib
import os
import platform
import tempfile
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import jax
import platformdirs

from rabiesjax.runtime import backend

_MOST_BYTES = 2**30
_BYPASSED = ContextVar("bypassed", default=False)
_own_folder: str | None = None
_keeps_programs = False


class CheckedStore:
    """Files that appear whole or not at all, each with a checksum. Any trouble is a cache miss.

    JAX's own store writes in place and never replaces an entry, so one interrupted write would cost every later run
    a compilation, and a flipped bit could be run as machine code.
    """

    def __init__(self, folder: Path | str) -> None:
        self._path = Path(folder)

    def get(self, key: str) -> bytes | None:
        path = self._path / f"{key}.entry"
        if _BYPASSED.get():
            return None
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return content[32:]

    def put(self, key: str, value: bytes) -> None:
        if _BYPASSED.get():
            return
        with contextlib.suppress(OSError):
            self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
            handle, scratch = tempfile.mkstemp(suffix=".part", dir=self._path)
            try:
                with os.fdopen(handle, "wb") as stream:
                    stream.write(hashlib.sha256(value).digest() + value)
                Path(scratch).replace(self._path / f"{key}.entry")
            finally:
                Path(scratch).unlink(missing_ok=True)
            self._trim()

    def _trim(self) -> None:
        """Drop the entries that were used longest ago."""
        files = [(path.stat(), path) for path in self._path.iterdir() if path.suffix in (".entry", ".part")]
        total = 0
        for status, path in sorted(files, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > _MOST_BYTES:
                path.unlink()


def _processor() -> str:
    """Compiled code suits one kind of processor, and a home folder may be shared by several."""
    described = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        described += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(described.encode()).hexdigest()[:12]


def cache_folder() -> str | None:
    """Where compiled code is being kept, if anywhere."""
    return jax.config.values["jax_compilation_cache_dir"]


def use_cache(folder: Path | str | None = None) -> str | None:
    """Keep compiled code between runs, so that a script's second run starts sooner. Commands do this by themselves.

    A cache that JAX has already been given is left as it is. With a JAX that cannot take our store, nothing is kept.

    Args:
        folder: Where to keep it. By default `$RABIESJAX_CACHE`, else the user's cache folder. "off" keeps nothing.

    Returns:
        The folder in which compiled code is now kept, or None if there is none.
    """
    folder = folder or os.environ.get("RABIESJAX_CACHE") or platformdirs.user_cache_dir("rabiesjax")
    if cache_folder() is None and folder != "off":
        _keep_in(str(Path(folder) / _processor()))
    return cache_folder()


def keep_programs() -> None:
    """Also keep the programs of batches under names that need no tracing.

    It is for a process that is one command. In a script, code could change between one trace and the next.
    """
    global _keeps_programs
    _keeps_programs = True


def programs_kept() -> bool:
    return _keeps_programs and _own_folder is not None and backend.platform() == "cpu" and len(jax.devices("cpu")) == 1


def store() -> CheckedStore:
    assert _own_folder is not None, "the cache is in use"
    return CheckedStore(_own_folder)


@contextlib.contextmanager
def bypassed() -> Iterator[None]:
    """What is compiled in this block is neither looked up nor stored by JAX."""
    token = _BYPASSED.set(True)
    try:
        yield
    finally:
        _BYPASSED.reset(token)


def _keep_in(folder: str) -> None:
    """JAX has no public way to choose the store, so this rests on private names that any version may drop."""
    try:
        from jax._src import compilation_cache
        from jax._src.compilation_cache import get_file_cache, reset_cache
    except ImportError:
        return

    def store_at(path: str) -> object:
        return (CheckedStore(path), path) if path == folder else get_file_cache(path)

    global _own_folder
    _own_folder = folder
    compilation_cache.get_file_cache = store_at  # type: ignore[assignment]
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")  # A GPU's own fail if they cannot be written.
    reset_cache()
