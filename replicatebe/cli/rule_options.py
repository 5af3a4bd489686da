"""The flags that change a rule, shared by assessing and planning."""

from typing import Annotated, Any

import typer

import replicatebe as rbe
from replicatebe._errors import InputError

RULES = (
    "m13a, fda, fda-hvd, fda-nti, fda-hvnti, ema, ema-hvd, ema-nti, who-hvd, hc-hvd, hc-nti, "
    "gcc-hvd, gcc-fixed or custom"
)
PANEL = "Model and rule"


def _flag(explanation: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=explanation, metavar=metavar, rich_help_panel=PANEL)


Model = Annotated[str | None, _flag("C, B, A, welch or pooled.", metavar="NAME")]
Df = Annotated[
    str | None,
    _flag("satterthwaite, containment, kenward-roger or kenward-roger-linear.", metavar="NAME"),
]
Covariance = Annotated[
    str | None,
    _flag(
        "Model C's structure between subjects: csh (the default), 'fa0(1)' or unbounded.",
        metavar="NAME",
    ),
]
Within = Annotated[
    str | None,
    _flag("Model C's within-subject variances: separate (the default) or common.", metavar="NAME"),
]
Fixed = Annotated[
    str | None,
    _flag(
        "All the fixed effects, as in 'sequence + period + treatment + weight'.", metavar="FORMULA"
    ),
]
Alpha = Annotated[float, _flag("The level of each one-sided test.")]
Limits = Annotated[
    tuple[float, float] | None, _flag("Your own limits, such as 0.75 1.3333.", metavar="LOW HIGH")
]
RequireBoth = Annotated[
    bool, _flag("Leave subjects who lack Test or Reference out of the interval.", "--require-both")
]


def endpoint_rules(pairs: list[str]) -> dict[str, str]:
    """Read arguments such as Cmax=ema-hvd."""
    rules: dict[str, str] = {}
    for pair in pairs:
        endpoint, _, rule = pair.rpartition("=")
        if not endpoint:
            raise InputError(f"{pair!r} names no rule; write ENDPOINT=RULE, as in Cmax=ema-hvd.")
        if endpoint in rules:
            raise InputError(f"{endpoint!r} is named twice; assess it under one rule at a time.")
        rules[endpoint] = rule
    return rules


def named_rule(spelled: str, **changes: Any) -> "rbe.Rule":
    """Read a rule's name, which the kind of endpoint may follow, as in ema-hvd:pAUC."""
    name, _, endpoint = spelled.partition(":")
    return rbe.Rule(name, endpoint=endpoint or None, **changes)
