"""Lets commands share a group of flags, by taking what those flags make."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def built_from(**builders: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each of these parameters that a command has by the flags of its builder."""

    def decorate(command: Command) -> Command:
        remaining = dict(inspect.signature(command).parameters)
        needs = {
            name: inspect.signature(builder).parameters
            for name, builder in builders.items()
            if remaining.pop(name, None)
        }

        @functools.wraps(command)
        def run(**given: Any) -> None:
            built = {
                name: builders[name](**{flag: given.pop(flag) for flag in needs[name]})
                for name in needs
            }
            command(**built, **given)

        every = [
            *remaining.values(),
            *(flag for group in needs.values() for flag in group.values()),
        ]
        parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in every]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
