"""Simulated example studies of our own."""

import pandas as pd

from replicatebe import _checks
from replicatebe._files import shipped
from replicatebe.data.source import read

__all__ = ["load", "names"]


def names() -> list[str]:
    """List the example studies.

    Examples:
        >>> "full-replicate" in rbe.datasets.names()
        True
    """
    return sorted(path.stem for path in shipped("datasets").glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Read an example study, such as "full-replicate".

    Args:
        name: One of `names()`.

    Examples:
        >>> len(rbe.datasets.load("crossover"))
        48
    """
    return read(shipped("datasets") / f"{_checks.one_of('name', name, names())}.csv")
