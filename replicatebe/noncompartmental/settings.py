"""The choices that a protocol makes for the analysis, checked."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, TypedDict

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe.data.options import Option, declared

# Each choice, and how a report words it.
AUC_RULES = {
    "linear": "the linear trapezoidal rule",
    "linear-up-log-down": "linear trapezoids going up and logarithmic ones going down",
}
BLQ_POLICIES = {
    "zero": "count as 0",
    "drop-embedded": "are dropped between two measurable values, and otherwise count as 0",
    "zero-then-missing": "count as 0 before Tmax, and are dropped after it",
}
PREDOSE_POLICIES = {
    "move": "The last sample before the dose is moved to the dose time, unless one is there",
    "drop": "Samples from before the dose are dropped",
}
ROUTES = {
    "extravascular": "an extravascular dose",
    "bolus": "an intravenous bolus",
    "infusion": "the start of an intravenous infusion",
}
ND_MEANINGS = ("blq", "missing")


def time_range(name: str, value: Any, example: str) -> tuple[float, float]:
    """Require two times, the earlier first."""
    try:
        start, end = value
    except (TypeError, ValueError):
        start = end = None
    if not (_checks.is_number(start) and _checks.is_number(end) and start < end):
        raise InputError(f"{name} has {value!r}; give a start and a later end, as in {example}.")
    return float(start), float(end)


def _one_of(choices: Collection[str]) -> Callable[[str, Any], str]:
    return lambda name, value: _checks.one_of(name, value, choices)


def _time(name: str, value: Any) -> float:
    if not _checks.is_number(value):
        raise InputError(f"{name} is {value!r}; use a number, such as 0 or 120, or name a column.")
    return float(value)


def _duration(name: str, value: Any) -> float:
    return _checks.between(name, value, 0, math.inf, "24")


def _amount(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if not (_checks.is_number(value) and value > 0):
        raise InputError(f"{name} is {value!r}; use a positive number, or name a column.")
    return float(value)


def _start(name: str, value: Any) -> float:
    if not _checks.is_number(value):
        raise InputError(f"{name} is {value!r}; use a time, such as 6.")
    return float(value)


def _points(name: str, value: Any) -> int:
    return _checks.whole(name, value, 3)


def _share(name: str, value: Any) -> float:
    return _checks.between(name, value, 0, 1, "0.8")


def _ranges(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(dict.fromkeys(time_range(name, ends, "partial=[(0, 72)]") for ends in several))


class ColumnOptions(TypedDict, total=False):
    """The options of `nca` that name columns or profiles, and so can only be held to a table."""

    time: Annotated[str | None, Option("The actual times; found by name if omitted.", "COLUMN")]
    concentration: Annotated[str | None, Option("The concentrations, likewise.", "COLUMN")]
    nominal_time: Annotated[
        str | Sequence[float] | None,
        Option(
            "The scheduled times, likewise. For a wide table, a list such as 0,0.5,1.", "COLUMN"
        ),
    ]
    blq_flag: Annotated[
        str | None, Option("A column whose 1 or Y means below the limit.", "COLUMN")
    ]
    slopes: Annotated[
        Mapping[Any, tuple[float, float] | None] | None,
        Option(
            "The times of a slope: 7:3=8-24 for subject 7 in period 3, or 7:3=none.",
            "PROFILE=RANGE",
            None,
            list[str],
        ),
    ]
    slope_exclude: Annotated[
        Mapping[Any, Sequence[float]] | None,
        Option(
            "Samples to leave out of a slope only, by nominal time: 7:3=12,16.",
            "PROFILE=TIMES",
            None,
            list[str],
        ),
    ]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the profiles are analysed, checked when it is made. Times are on the samples' clock."""

    auc: Annotated[
        str, Option("linear (the default) or linear-up-log-down.", "RULE", _one_of(AUC_RULES))
    ]
    blq: Annotated[
        str,
        Option(
            "Below the limit: zero (the default), drop-embedded or zero-then-missing.",
            "POLICY",
            _one_of(BLQ_POLICIES),
        ),
    ]
    nd: Annotated[
        str | None,
        Option("What the entry ND means: blq or missing.", "MEANING", _one_of(ND_MEANINGS)),
    ] = None
    predose: Annotated[
        str,
        Option(
            "move the last pre-dose sample to the dose time (the default), or drop it.",
            "POLICY",
            _one_of(PREDOSE_POLICIES),
        ),
    ]
    partial: Annotated[
        tuple[tuple[float, float], ...],
        Option("A partial area: 0-72 gives AUC0_72.", "START-END", _ranges, list[str]),
    ] = ()
    tau: Annotated[
        float | None, Option("The dosing interval, for steady state.", "TIME", _duration, float)
    ] = None
    dose_time: Annotated[
        float,
        Option(
            "The time of the dose on the samples' clock, if not 0; or a column of the doses' "
            "times.",
            "TIME|COLUMN",
            _time,
        ),
    ]
    baseline: Annotated[
        bool, Option("Subtract each profile's mean pre-dose value.", None, _checks.boolean, bool)
    ]
    route: Annotated[
        str, Option("extravascular (the default), bolus or infusion.", "ROUTE", _one_of(ROUTES))
    ] = "extravascular"
    dose: Annotated[
        float | str | None,
        Option("The dose, for moments, clearance and volumes.", "AMOUNT|COLUMN", _amount),
    ] = None
    duration: Annotated[
        float | str | None, Option("How long the infusion lasts.", "TIME|COLUMN", _amount)
    ] = None
    slope_start: Annotated[
        float | None, Option("The earliest actual time of a best-fit slope.", "TIME", _start, float)
    ] = None
    slope_max_points: Annotated[
        int | None, Option("The most points of a best-fit slope.", "N", _points, int)
    ] = None
    slope_min_rsq: Annotated[
        float | None,
        Option("The adjusted R-squared beneath which there is no slope.", "R2", _share, float),
    ] = None

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, check = getattr(self, setting.name), NCA_OPTIONS[setting.name].check
            is_left_out = value is None and setting.default is not dataclasses.MISSING
            assert check
            object.__setattr__(
                self, setting.name, setting.default if is_left_out else check(setting.name, value)
            )
        if self.baseline and self.tau is not None:
            raise InputError(
                "baseline and tau cannot be combined: at steady state the pre-dose value holds the "
                "earlier doses too. Subtract the baseline from before the first dose yourself."
            )
        if self.route == "infusion" and self.duration is None:
            raise InputError(
                "An infusion needs duration= (--duration): how long it lasts, in the unit of the "
                "samples' times, as a number or a column."
            )
        if self.route != "infusion" and self.duration is not None:
            raise InputError(
                f"duration= (--duration) is that of an infusion, but the route is {self.route}. "
                "Say route='infusion' (--route infusion), or leave it out."
            )
        if self.slope_start is not None and self.slope_start < self.dose_time:
            raise InputError(
                f"slope_start is {self.slope_start:g}, before the dose at {self.dose_time:g}. "
                "Give it on the same clock as the samples."
            )
        for start, end in self.partial:
            if start < self.dose_time:
                raise InputError(
                    f"The partial area from {start:g} to {end:g} starts before the dose, at "
                    f"{self.dose_time:g}. Give its ends on the same clock as the samples."
                )

    @property
    def is_intravenous(self) -> bool:
        """Whether all of the dose reaches the blood."""
        return self.route != "extravascular"

    @property
    def interval_end(self) -> float:
        """The end of the dosing interval, which a single dose does not have."""
        # In decimal, so that a sample at 0.3 ends an interval of 0.2 from 0.1.
        return math.inf if self.tau is None else float(f"{self.dose_time + self.tau:.15g}")

    @property
    def partial_areas(self) -> dict[str, tuple[float, float]]:
        """The ends of each partial area, by its column's name, such as AUC0_72."""
        return {f"AUC{start:.15g}_{end:.15g}": (start, end) for start, end in self.partial}


NCA_OPTIONS = declared(ColumnOptions) | declared(Settings)
