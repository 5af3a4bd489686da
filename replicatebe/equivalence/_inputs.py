"""The checked inputs of the tests: samples, options, and a crossover's complete subjects."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from replicatebe import _checks
from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe.analysis.describe import omission_sentences
from replicatebe.analysis.plan import prepare
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame

Choice = TypeVar("Choice", bound=str)


def numbers(values: ArrayLike, name: str, dimensions: int = 1) -> Floats:
    """Copy a list or table of finite numbers. Text and missing values are refused."""
    cells = np.asarray(values, dtype=object)
    if cells.ndim != dimensions:
        shape = "a flat list of numbers" if dimensions == 1 else "a table with rows of one length"
        raise InputError(f"{name} has {cells.ndim} dimensions; give {shape}.")
    missing = pd.isna(cells)
    if np.ma.isMaskedArray(values):
        missing |= np.ma.getmask(values)
    if missing.any():
        where = ", ".join(map(str, np.argwhere(missing)[0]))
        raise InputError(
            f"{name} has {missing.sum()} missing value(s), the first at position {where} counting "
            "from 0. Remove them, with their partners if the samples are paired."
        )
    for cell in cells.flat:
        if not isinstance(cell, Real | np.bool_) or not math.isfinite(cell):
            raise InputError(f"{name} holds {cell!r}, which is not a finite number. Correct it.")
    return cells.astype(float)


def sample(values: ArrayLike, name: str) -> Floats:
    """Check one sample."""
    checked = numbers(values, name)
    if checked.size < 2:
        raise InputError(f"{name} has {checked.size} value(s); give at least 2.")
    return checked


def samples(x: ArrayLike, y: ArrayLike | None, paired: bool) -> tuple[Floats, ...]:
    """Check one sample, or two. Pairs are matched by position."""
    paired = _checks.boolean("paired", paired)
    if y is None:
        if paired:
            raise InputError("paired=True needs a second sample. Give y, or leave paired out.")
        return (sample(x, "x"),)
    first, second = sample(x, "x"), sample(y, "y")
    if paired and first.size != second.size:
        raise InputError(
            f"x has {first.size} values and y has {second.size}, so they cannot be paired. "
            "Give one value of each per subject, in the same order."
        )
    return first, second


def unpair(groups: tuple[Floats, ...], paired: bool) -> tuple[Floats, ...]:
    """Reduce pairs to one sample of differences."""
    return (groups[0] - groups[1],) if paired else groups


def sampling_design(groups: tuple[Floats, ...], paired: bool) -> str:
    """Name the way in which the samples were taken."""
    return "paired" if paired else "one sample" if len(groups) == 1 else "two samples"


def positive(name: str, value: Any) -> float:
    """Require a finite number above zero."""
    if not (_checks.is_number(value) and value > 0):
        raise InputError(f"{name} is {value!r}; give a finite number above 0.")
    return float(value)


def bounds_of(bounds: Any, low: float = -math.inf, high: float = math.inf) -> tuple[float, float]:
    """Check a lower and an upper equivalence bound."""
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds is {bounds!r}; give two numbers, as (lower, upper).") from None
    for bound in lower, upper:
        if not (_checks.is_number(bound) and low < bound < high):
            inside = f" above {low:g} and below {high:g}" if math.isfinite(low) else ""
            raise InputError(f"One of the bounds is {bound!r}; give a finite number{inside}.")
    if lower >= upper:
        raise InputError(f"bounds is {bounds!r}; the first must be below the second.")
    return float(lower), float(upper)


def ratio_bounds_of(bounds: Any) -> tuple[float, float]:
    """Check bounds on a ratio. Percentages and log bounds do not enclose 1, so they are caught."""
    lower, upper = bounds_of(bounds)
    if not 0 < lower < 1 < upper:
        raise InputError(
            f"bounds is {bounds!r}; give positive ratios either side of 1, such as (0.80, 1.25)."
        )
    return lower, upper


def count_within(name: str, value: Any, least: int, most: int) -> int:
    """Check that an option is a whole number in a range."""
    if (number := _checks.whole(name, value, least)) > most:
        raise InputError(f"{name} is {value!r}; use at most {most:,}.")
    return number


def one_of(name: str, value: Choice, choices: Collection[Choice]) -> Choice:
    """Require one of some names, as `_checks.one_of` does, and keep the option's literal type."""
    return cast(Choice, _checks.one_of(name, value, choices))


def is_noise(spread: Floats | float, *groups: Floats) -> Any:
    """Tell whether a spread is no more than the rounding error of the values behind it."""
    return np.abs(spread) <= 1e-13 * max(np.abs(group).max() for group in groups)


@dataclass(frozen=True, kw_only=True, eq=False)
class Crossover:
    """Subjects with a value in every period. Sequences are in order of their pattern, T first."""

    design: str
    periods: tuple[int, ...]
    values: Floats  # (subjects, periods)
    test: Bools  # (subjects, periods) Test was given; elsewhere Reference was
    sizes: tuple[int, ...]  # subjects by sequence
    excluded: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def is_two_by_two(self) -> bool:
        """Tell whether the design is TR|RT."""
        return self.design == "TR|RT"

    def by_sequence(self, values: Floats) -> tuple[Floats, ...]:
        """Split an array whose first axis is the subjects."""
        return tuple(np.split(values, np.cumsum(self.sizes)[:-1]))

    def under(self, given: Bools) -> Floats:
        """Give each subject's values of one treatment, which all must have had equally often."""
        return self.values[given].reshape(len(self.values), -1)

    def pairs(self) -> Floats:
        """Give each subject's Test and Reference in a 2x2, as (subjects, 2)."""
        return np.hstack([self.under(self.test), self.under(~self.test)])

    def result_fields(self, *warnings: str) -> dict[str, Any]:
        """Give the fields of a result that describe the study, with any further warnings."""
        return {"n": self.sizes, "excluded": self.excluded, "warnings": self.warnings + warnings}

    def half_differences(self) -> tuple[Floats, ...]:
        """Give half of period 1 less period 2, in TR and in RT. The two differ by T - R."""
        return self.by_sequence((self.values[:, 0] - self.values[:, 1]) / 2)


def crossover(data: Frame, response: str, options: StudyOptions, *, raw: bool = False) -> Crossover:
    """Check a table, and keep the subjects who completed it. Values are logs unless `raw`."""
    study = prepare(data, response, None, raw, **options)
    if study.design.kind == "parallel":
        raise InputError(
            "This test needs a crossover, and these are parallel groups. Pass the groups as "
            "arrays to wilcoxon_tost, log_tost or brunner_munzel."
        )
    if study.design.groups:
        raise InputError("This test cannot model groups. Leave group= out, or use replicatebe.fit.")
    if not (study.test | study.reference).all():
        raise InputError(
            f"This test needs Test or Reference in every period, unlike {study.design.name}. "
            "Use replicatebe.fit."
        )
    patterns = np.array(["".join(row) for row in np.where(study.test, "T", "R")])
    names = sorted(set(patterns.tolist()), reverse=True)
    complete = ~np.isnan(study.values).any(axis=1)
    strata = [np.flatnonzero(complete & (patterns == name)) for name in names]
    for name, rows in zip(names, strata, strict=True):
        if rows.size < 2:
            raise InputError(
                f"Sequence {name} has {rows.size} subject(s) with {response} in every period, and "
                "this test needs 2. Use replicatebe.fit, which takes incomplete subjects."
            )
    kept = np.concatenate(strata)
    # Subjects without any value are not among study.subjects, only among the excluded values.
    seen = [*study.subjects, *(exclusion.subject for exclusion in study.reading.excluded)]
    used = {study.subjects[row] for row in kept}
    return Crossover(
        design="|".join(names),
        periods=study.design.periods,
        values=study.values[kept],
        test=study.test[kept],
        sizes=tuple(rows.size for rows in strata),
        excluded=tuple(subject for subject in dict.fromkeys(seen) if subject not in used),
        warnings=(*study.reading.warnings, *omission_sentences(study.reading)),
    )


def two_by_two(
    data: Frame, response: str, options: StudyOptions, *, raw: bool = False
) -> Crossover:
    """Check that a table is a 2x2 crossover, and keep the subjects who completed it."""
    study = crossover(data, response, options, raw=raw)
    if not study.is_two_by_two:
        raise InputError(
            f"This test is for the 2x2 crossover TR|RT, and the design is {study.design}. "
            "Use replicatebe.fit or mallows_test."
        )
    return study
