"""The exceptions and warnings that the package raises on purpose."""

from collections.abc import Callable, Iterable
from typing import TypeVar


class InputError(ValueError):
    """The data or the options cannot be analysed as given. The message names the remedy."""

    # The entries of options that match nothing in the table, as (option, entry). Where a study has
    # several tables, an entry need match in only one.
    unmatched: tuple[tuple[str, object], ...] = ()


class EmptyTableError(InputError):
    """A file has its header and no rows, which is sound for a list of events."""


def opened_with(error: Exception, cause: str) -> Exception:
    """Put the context or the likely cause before a refusal."""
    error.args = (f"{cause}{error}",)
    return error


class ConvergenceError(RuntimeError):
    """A decision was asked of a fit that did not converge."""


class ConvergenceWarning(UserWarning):
    """A fit stopped short of the optimum, so its figures cannot be relied on."""


Product = TypeVar("Product")


def all_or_faults(names: Iterable[str], work: Callable[[str], Product]) -> dict[str, Product]:
    """Do the same for each endpoint, and raise the refusals of all of them together."""
    products, errors = {}, []
    for name in names:
        try:
            products[name] = work(name)
        except InputError as error:
            errors.append(error)
    if errors:
        joint = InputError("\n".join(dict.fromkeys(map(str, errors))))
        joint.unmatched = tuple(entry for error in errors for entry in error.unmatched)
        raise joint
    return products
