"""The flags that say how much to simulate, and where."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Annotated

import typer

from replicatebe._errors import InputError

Runs = Annotated[int, typer.Option(help="How many studies to simulate.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Draw = Annotated[
    str | None,
    typer.Option(
        metavar="WHAT",
        help="subjects, or statistics: as exact and much faster, for studies without losses.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Simulate on this Dask scheduler, not on this machine."),
]


@contextlib.contextmanager
def executor_for(address: str | None) -> Iterator[Executor | None]:
    """Connect to a Dask scheduler, or give None for this machine."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install replicatebe again with its extra, as in "
            "pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. Give the address that it printed, "
            "such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client.get_executor(pure=False)
