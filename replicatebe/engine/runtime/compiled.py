"""Run a JAX function on NumPy arrays, compiling it once for each shape of problem.

Compiled programs are kept between runs in a folder for each user, because JAX's cache is a setting
of the whole process and does not spare the tracing. An entry that is missing, damaged or
unwritable costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import itertools
import logging
import math
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from replicatebe._errors import InputError
from replicatebe._files import cache_folder, write_whole
from replicatebe.engine.runtime import forks, interpreter

log = logging.getLogger(__name__)

# These only buy speed. Each release of XLA gets those that it knows.
_SHARED: dict[str, Any] = {
    "xla_cpu_enable_fast_math": False,
    "xla_cpu_use_fusion_emitters": False,  # the older emitter compiles these loops in half the time
    # Our matrices cost less to multiply than to hand to a library or to another thread.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_FOR_ONE_STUDY = _SHARED | {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}
_FOR_BATCHES = _SHARED | {
    # Leaves the barriers of batch.tensors.keep in place until the operations have been fused.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_prefer_vector_width": 512,
}
_OPTIONS = {
    "often": _FOR_ONE_STUDY,
    # Compiles two seconds sooner, and each call takes a few milliseconds longer.
    "seldom": _FOR_ONE_STUDY | {"xla_backend_optimization_level": 0},
    "batches": _FOR_BATCHES,
}
_programs: dict[tuple[Any, ...], "Program"] = {}
_compiling: dict[tuple[Any, ...], threading.Lock] = {}


@contextlib.contextmanager
def float64_on_cpu() -> Iterator[None]:
    """Trace in float64 for the CPU, in this thread, whatever the user's JAX code has chosen."""
    with (
        jax.enable_x64(True),
        jax.default_device("cpu"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def run(function: Callable[..., Any], *arrays: Any, use: str = "often", **static: Any) -> Any:
    """Call a function on arrays, or tuples of them, and give its results as NumPy's.

    use: what to tune the program for: one study "often" or "seldom", or "batches".
    static: arguments that are not arrays. Each value has a separate program.
    """
    if forks.inherited_jax or not _has_cpu():
        return interpreter.call_afresh(functools.partial(run, function, *arrays, use=use, **static))
    shapes = [leaf.shape for leaf in jax.tree.leaves(arrays)]
    key = (function.__module__, function.__name__, *shapes, *static.items())
    with float64_on_cpu():
        if key not in _programs:
            fixed = functools.partial(function, **static)
            with _compiling.setdefault(key, threading.Lock()):
                if key not in _programs:
                    _programs[key] = _load_or_compile(key, fixed, arrays, _OPTIONS[use])
        return _programs[key](*arrays)


@functools.cache
def _has_cpu() -> bool:
    """Say whether JAX offers the CPU here, which JAX_PLATFORMS can forbid."""
    try:
        jax.devices("cpu")
    except (AssertionError, RuntimeError):
        if interpreter.is_server:
            raise
        return False
    return True


class Program:
    """A compiled function. Its results leave JAX as one vector, since each array has a price."""

    def __init__(self, executable: Any, results: Any) -> None:
        """results: a tree of each result's shape and type."""
        self.executable, self.results = executable, results
        leaves, self.tree = jax.tree.flatten(results)
        ends = list(itertools.accumulate((math.prod(leaf.shape) for leaf in leaves), initial=0))
        self.places = [
            (slice(first, end), leaf.shape, leaf.dtype.type)
            for (first, end), leaf in zip(itertools.pairwise(ends), leaves, strict=True)
        ]

    @classmethod
    def compile(
        cls, function: Callable[..., Any], arrays: Any, options: dict[str, Any]
    ) -> "Program":
        """Trace and compile a function for arrays of these shapes."""
        results = None

        def flattened(*arrays: Any) -> jax.Array:
            nonlocal results
            outputs = function(*arrays)
            results = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), outputs)
            return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(outputs)], dtype=float)

        lowered = jax.jit(flattened).lower(*arrays)
        try:
            return cls(lowered.compile(options), results)
        except jax.errors.JaxRuntimeError:
            return cls(lowered.compile(_supported_options(options)), results)

    @classmethod
    def loads(cls, content: bytes) -> "Program":
        """Undo `dumps`."""
        _link_lapack()
        (code, inputs, outputs), results = pickle.loads(content)
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend="cpu", execution_devices=jax.devices("cpu")[:1]
        )
        return cls(executable, results)

    def dumps(self) -> bytes:
        """Give the machine code, with what is needed to call it."""
        return pickle.dumps((serialize_executable.serialize(self.executable), self.results))

    def __call__(self, *arrays: Any) -> Any:
        vector = np.asarray(self.executable(*arrays))
        leaves = [
            vector[span].reshape(shape).astype(kind, copy=False)
            if shape
            else kind(vector[span.start])
            for span, shape, kind in self.places
        ]
        return jax.tree.unflatten(self.tree, leaves)


def _load_or_compile(
    key: tuple[Any, ...], function: Callable[..., Any], arrays: Any, options: dict[str, Any]
) -> Program:
    def tried(content: bytes) -> Program:
        """An incomplete program loads without complaint, and fails only when it runs."""
        program = Program.loads(content)
        program(*arrays)
        return program

    path = cache_path(key)
    try:
        program = tried(read_cached(path))
        log.debug("loaded %s", path)
    except Exception as error:  # whatever is wrong with an entry, compiling again mends it
        log.debug("compiling %s, as it could not be loaded: %r", path, error)
        program = Program.compile(function, arrays, options)
        try:
            content = program.dumps()
            # A program that JAX took from its cache is written without its machine code.
            if jax.config.values["jax_compilation_cache_dir"]:
                tried(content)
        except Exception as error:
            log.debug("not keeping %s: %r", path, error)
        else:
            write_cached(path, content)
    return program


def _supported_options(options: dict[str, Any]) -> dict[str, Any]:
    known, nothing = {}, jax.jit(lambda: 0).lower()
    for name, value in options.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            nothing.compile({name: value})
            known[name] = value
    return known


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it, and a loaded program skips that step."""
    jax.jit(functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False)).lower(np.eye(1))


def cache_path(key: tuple[Any, ...]) -> Path:
    """Give the path of a program's entry, which may not exist."""
    return (
        _cache_folder()
        / "compiled"
        / hashlib.sha256(repr((key, _environment())).encode()).hexdigest()
    )


def _cache_folder() -> Path:
    """An entry is machine code, so where files name no owner it stays in the user's profile."""
    folder = cache_folder()
    if hasattr(os, "getuid") or folder.resolve().is_relative_to(Path.home().resolve()):
        return folder
    return Path.home() / "AppData" / "Local" / "replicatebe" / "Cache"


def read_cached(path: Path) -> bytes:
    """Give an entry's content, unless it is damaged or another user has written it."""
    with path.open("rb") as file:
        if hasattr(os, "getuid") and os.fstat(file.fileno()).st_uid not in (os.getuid(), 0):
            raise PermissionError("the entry belongs to another user")
        seal, content = file.read(32), file.read()
    if seal != _checksum(path, content):
        raise ValueError("the entry is damaged")
    return content


def write_cached(path: Path, content: bytes) -> None:
    """Store an entry, if the folder allows it."""
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, _checksum(path, content) + content)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@functools.cache
def _environment() -> tuple[Any, ...]:
    """List all that compiled code depends on: our source, the compiler and the processor."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return (
        hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest(),
        jax.__version__,
        jaxlib.version.__version__,
        sys.version,
        os.environ.get("XLA_FLAGS"),
        platform.machine(),
        _processor(),
    )


def _processor() -> str:
    """Name the processor's features: as Linux lists them, or else as NumPy has found them."""
    with contextlib.suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return f"{platform.processor()} {np.show_config(mode='dicts').get('SIMD Extensions')}"
