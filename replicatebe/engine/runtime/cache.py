"""Keep compiled programs between runs, in a folder of the user's own.

JAX's own cache is a setting of the whole process and does not spare the tracing. An entry that is
missing, damaged or unwritable costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import os
import platform
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from replicatebe._errors import InputError
from replicatebe._files import cache_folder, write_whole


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
