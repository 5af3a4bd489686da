"""Results as plain JSON types."""

import dataclasses
import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd


def plain(value: Any) -> Any:
    """Convert a result, table or array to JSON types. What is not a finite number becomes None."""
    if isinstance(value, pd.DataFrame):
        named_index = any(name is not None for name in value.index.names)
        return plain(value.reset_index(drop=not named_index).to_dict("records"))
    if hasattr(value, "_entries"):  # a result within a result does not repeat the version
        return value._entries()
    if hasattr(value, "to_dict"):
        return plain(value.to_dict())
    if dataclasses.is_dataclass(value):
        return public_fields(value)
    if isinstance(value, Mapping):
        return {_key(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Enum):
        return value.value
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return float(value) if isinstance(value, float) else value


def public_fields(result: Any, **more: Any) -> dict[str, Any]:
    """Give a dataclass's fields, and any more entries, as JSON types.

    Private fields stay out, and so do those with repr=False, which hold working objects.
    """
    fields = dataclasses.fields(result)
    names = [field.name for field in fields if field.repr and not field.name.startswith("_")]
    entries = {name: getattr(result, name) for name in names} | more
    return {name: plain(value) for name, value in entries.items()}


def _key(key: object) -> str:
    """Write a key such as (subject, period) as the command line does."""
    return ":".join(map(str, key)) if isinstance(key, tuple) else str(key)
