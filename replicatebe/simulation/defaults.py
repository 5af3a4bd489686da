"""Marks on the numbers that the user did not give.

A mark on the number itself, unlike a list of names, stays true through `dataclasses.replace`.
"""

import dataclasses
from typing import Any


class Assumed(float):
    """A default."""


class Derived(float):
    """A value that follows from another argument, and is worked out again if that changes."""


def is_given(value: float | None) -> bool:
    """Say whether the user gave this very value."""
    return value is not None and not isinstance(value, Assumed | Derived)


def arguments_of(made: Any) -> dict[str, Any]:
    """Give the arguments that make a scenario or a pilot again, with the same marks."""
    arguments = {}
    for field in dataclasses.fields(made):
        value = getattr(made, field.name)
        if isinstance(value, Derived) and field.name.startswith("cv_"):
            arguments["cv"] = float(value)
        elif not isinstance(value, Assumed | Derived) and (value or value != field.default):
            arguments[field.name] = value
    return arguments
