"""Spread tasks over an executor, with a bounded number in flight."""

import contextlib
import functools
import itertools
import os
import pkgutil
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np

from replicatebe import _version
from replicatebe._errors import InputError
from replicatebe._progress import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough to keep a cluster busy, and few enough that memory does not grow with the runs.
IN_FLIGHT = 1024
IN_FLIGHT_PER_CORE = 4  # of this machine, since each wait looks at every task in flight


class Chunking(NamedTuple):
    """How a simulation is cut up. The chunks decide which random numbers each study gets."""

    studies: int  # in a chunk
    chunks: int  # in a task


@contextlib.contextmanager
def in_chunks(
    work: Callable[[int, int], Result], runs: int, chunking: Chunking, executor: Executor | None
) -> Iterator[Iterator[tuple[int, Result]]]:
    """Do `work(chunk, studies)` for so many runs. Give each chunk with its result, in any order."""
    task = functools.partial(_task, _version.__version__, work, runs, chunking)
    if executor is None and runs <= chunking.studies * chunking.chunks:  # one task needs no pool
        yield enumerate(task(0))
        return
    finished = as_finished(task, range(0, -(-runs // chunking.studies), chunking.chunks), executor)

    def each(advance: Callable[[int], None]) -> Iterator[tuple[int, Result]]:
        for first, results in finished:
            advance(chunking.studies * len(results))
            yield from enumerate(results, first)

    with progress_bar("Simulating", runs) as advance, contextlib.closing(finished):
        yield each(advance)


def _task(
    version: str, work: Callable[[int, int], Result], runs: int, chunking: Chunking, first: int
) -> list[Result]:
    _require_version(version, {"A worker": _version.__version__})  # it may have joined late
    _keep_freed_memory()
    size = chunking.studies
    starts = range(first * size, min((first + chunking.chunks) * size, runs), size)
    return [work(start // size, min(size, runs - start)) for start in starts]


@functools.cache
def _keep_freed_memory() -> None:
    """Free one large, untouched block, after which glibc reuses smaller ones.

    Otherwise it returns each chunk's arrays to the system, and a third of the time goes on that.
    """
    np.empty(24_000_000, np.uint8)


def _require_version(ours: str, workers: dict[str, object]) -> None:
    for worker, theirs in workers.items():
        if theirs != ours:
            has = f"replicatebe {theirs}" if isinstance(theirs, str) else "no replicatebe"
            raise InputError(
                f"{worker} has {has}, and this is {ours}. Another version can give other counts "
                f"for the same seed, so install {ours} on every worker."
            )


def _on_dask(client: Any) -> None:
    """Check the workers with the standard library alone, as they may not know our functions."""
    versions = client.run(pkgutil.resolve_name, "replicatebe:__version__", on_error="return")
    _require_version(
        _version.__version__,
        {f"The worker {address}": version for address, version in versions.items()},
    )
    if not versions:
        print(
            f"The Dask scheduler at {client.scheduler.address} has no worker. Waiting for one; "
            "start it with `dask worker ADDRESS`, or stop with Ctrl-C.",
            file=sys.stderr,
            flush=True,
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_finished(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> Generator[tuple[Task, Result], None, None]:
    """Yield each task with its result, in any order. Whatever ends the loop cancels the rest."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor is {executor!r}; use a concurrent.futures.Executor.")
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
    if hasattr(client := getattr(executor, "_client", None), "scheduler_info"):
        _on_dask(client)
    # NumPy and the compiled engine release the interpreter's lock, so threads use every core.
    # One more fills the gaps while they hand work to each other.
    context = (
        ThreadPoolExecutor(_cores() + 1) if executor is None else contextlib.nullcontext(executor)
    )
    most = IN_FLIGHT_PER_CORE * _cores() if executor is None else IN_FLIGHT
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    with context as pool:
        try:
            while True:
                for task in itertools.islice(waiting, most - len(running)):
                    running[pool.submit(work, task)] = task
                if not running:
                    return
                # The timeout lets Ctrl-C through on Windows.
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()
