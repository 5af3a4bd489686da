"""The design and the true values from which studies are simulated.

A number that the user did not give is marked as `Assumed` or `Derived`. A mark on the number
itself, unlike a list of names, stays true through `dataclasses.replace`.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import InitVar, dataclass, replace
from typing import Any

import numpy as np

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._arrays import Bools
from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe.models.inference import cv_from_variance, variance_from_cv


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
        if isinstance(value, Derived) and field.name in ("cv_wt", "cv_wr"):
            arguments["cv"] = float(value)
        elif not isinstance(value, Assumed | Derived) and (value or value != field.default):
            arguments[field.name] = value
    return arguments


MOST_PERIODS = 6
MOST_SEQUENCES = 12
MOST_SUBJECTS = 1_000_000
SMALLEST_CV, LARGEST_CV = 1e-4, 10.0
USUAL_RATIO, USUAL_WITHIN_CV, USUAL_BETWEEN_CV = Assumed(0.95), Assumed(0.3), Assumed(0.5)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A design and the true values behind it. Ratios, CVs and chances are fractions.

    Attributes:
        design: Sequences such as "TRTR|RTRT", or "parallel". X stands for any other treatment, as
            in a Williams design; its values are left out of the analysis.
        n: The subjects dosed: a total, shared as evenly as it can be, or one count per sequence.
        ratio: The true ratio of geometric means, T/R.
        cv: Sets both within-subject CVs, or the one that is not given.
        cv_wt: The within-subject CV of Test; `cv_wr` is that of Reference.
        cv_bt: The between-subject CV of Test; `cv_br` is that of Reference. By default 0.5 in a
            crossover, and 0 for parallel groups, where `cv_wt` and `cv_wr` are then total CVs.
        rho: The correlation of a subject's effects under Test and Reference.
        period_effects: What each period adds to the log values.
        dropout: The chance of leaving for good before each period after the first.
        missing: The chance of losing a single value.

    Examples:
        >>> rbe.Scenario(design="TRR|RTR|RRT", n=36, ratio=0.9, cv=0.4, dropout=0.05).sizes
        (12, 12, 12)
    """

    design: str = "TRTR|RTRT"
    n: int | Sequence[int] = 24
    ratio: float = USUAL_RATIO
    cv: InitVar[float | None] = None
    cv_wt: float = USUAL_WITHIN_CV
    cv_wr: float = USUAL_WITHIN_CV
    cv_bt: float | None = None
    cv_br: float | None = None
    rho: float = 1.0
    period_effects: Sequence[float] | None = None
    dropout: float = 0.0
    missing: float = 0.0

    def __post_init__(self, cv: float | None) -> None:
        def settle(name: str, value: object) -> None:
            before = getattr(self, name)
            is_marked = isinstance(before, Assumed | Derived) and before == value
            object.__setattr__(self, name, before if is_marked else value)

        if cv is not None:
            cv = Derived(_within("cv", cv, 0, LARGEST_CV, "0.3 for 30%"))
            open_names = [name for name in ("cv_wt", "cv_wr") if not is_given(getattr(self, name))]
            if not open_names:
                raise InputError("cv_wt and cv_wr are both given, so cv sets nothing; drop it.")
            for name in open_names:
                object.__setattr__(self, name, cv)
        settle("design", _design(self.design))
        parallel, periods = self.design == "parallel", len(self.sequences[0])
        settle("n", _size(self.n, len(self.sequences)))
        settle("ratio", _checks.between("ratio", self.ratio, 0.01, 20, "0.95"))
        for name in ("cv_bt", "cv_br"):
            if getattr(self, name) is None:
                settle(name, Assumed(0) if parallel else USUAL_BETWEEN_CV)
            settle(name, _within(name, getattr(self, name), 0, LARGEST_CV, "0.5 for 50%"))
        for name, between in ("cv_wt", self.cv_bt), ("cv_wr", self.cv_br):
            least = 0 if parallel and between else SMALLEST_CV
            settle(name, _within(name, getattr(self, name), least, LARGEST_CV, "0.3 for 30%"))
        settle("rho", _within("rho", self.rho, -1, 1, "0.9"))
        for name in ("dropout", "missing"):
            settle(name, _within(name, getattr(self, name), 0, 0.99, "0.1 for 10%"))
        if parallel and self.dropout:
            raise InputError("Parallel groups have no later period to drop out of; use missing.")
        if self.period_effects is not None:
            effects = (
                tuple(self.period_effects) if isinstance(self.period_effects, Iterable) else ()
            )
            if len(effects) != periods:
                raise InputError(
                    f"period_effects is {self.period_effects!r}; give {periods} numbers, one for "
                    "each period, on the log scale."
                )
            effects = tuple(_within("A period effect", effect, -5, 5, "0.1") for effect in effects)
            settle("period_effects", effects)

    @property
    def sequences(self) -> tuple[str, ...]:
        """The sequences, spelled with T, R and X."""
        return ("T", "R") if self.design == "parallel" else tuple(self.design.split("|"))

    @property
    def sizes(self) -> tuple[int, ...]:
        """The subjects dosed in each sequence."""
        if not isinstance(self.n, int):
            return tuple(self.n)
        each, extra = divmod(self.n, len(self.sequences))
        return tuple(each + (index < extra) for index in range(len(self.sequences)))

    def to_dict(self) -> dict[str, Any]:
        """Give the scenario as plain JSON types."""
        return public_fields(self)

    def __str__(self) -> str:
        losses = [
            f"{name} {100 * getattr(self, name):g}%"
            for name in ("dropout", "missing")
            if getattr(self, name)
        ]
        cvs = (f"{100 * (cv or 0):.4g}%" for cv in (self.cv_wt, self.cv_wr, self.cv_bt, self.cv_br))
        parts = [
            self.design,
            f"{sum(self.sizes)} subjects ({'|'.join(map(str, self.sizes))})",
            f"true ratio {show.percent(self.ratio)}",
            "CVwT {}, CVwR {}, CVbT {}, CVbR {}".format(*cvs),
            f"rho {self.rho:g}",
            *([f"period effects {self.period_effects}"] if self.period_effects else []),
        ]
        return ", ".join(parts + losses)


def _within(name: str, value: Any, low: float, high: float, example: str) -> float:
    if not (_checks.is_number(value) and low <= value <= high):
        raise InputError(
            f"{name} is {value!r}; use a number from {low:g} to {high:g}, such as {example}."
        )
    return float(value)


def _design(design: Any) -> str:
    text = "".join(str(design).upper().split())
    if text in ("PARALLEL", "T|R"):
        return "parallel"
    sequences = text.split("|")
    fault = None
    if not all(sequences) or set(text) - set("TRX|"):
        fault = "is not spelled with T and R, and X for any other treatment"
    elif len(sequences) < 2:
        fault = "has one sequence, in which treatment cannot be told from period"
    elif len(set(sequences)) < len(sequences):
        fault = "repeats a sequence"
    elif len({len(sequence) for sequence in sequences}) > 1:
        fault = "has sequences of different lengths"
    elif not 2 <= len(sequences[0]) <= MOST_PERIODS or len(sequences) > MOST_SEQUENCES:
        fault = f"needs 2 to {MOST_PERIODS} periods and at most {MOST_SEQUENCES} sequences"
    elif not all(sequence.strip("X") for sequence in sequences):
        fault = "has a sequence with neither Test nor Reference, whose subjects do not count"
    elif not any({"T", "R"} <= set(sequence) for sequence in sequences):
        fault = "gives no subject both Test and Reference"
    elif "X" in text and _is_confounded(sequences):
        fault = "does not let treatment be told from period within subjects"
    if fault:
        raise InputError(
            f"The design {design!r} {fault}. Write sequences with a bar between them, as in "
            "'TRTR|RTRT', or 'parallel'."
        )
    return text


def doses_due(sequences: Sequence[str]) -> Bools:
    """Mark (2, sequences, periods) where Test is given, and where Reference is."""
    letters = np.array([list(sequence) for sequence in sequences])
    return np.stack([letters == "T", letters == "R"])


def _is_confounded(sequences: Sequence[str]) -> bool:
    """Say whether effects of sequences and periods can imitate that of the treatment."""
    due = doses_due(sequences)
    sequence, period = np.nonzero(due.any(axis=0))
    others = np.hstack([np.eye(len(sequences))[sequence], np.eye(due.shape[2])[period]])
    every = np.column_stack([others, due[0, sequence, period]])
    return np.linalg.matrix_rank(every) == np.linalg.matrix_rank(others)


def _size(n: Any, sequences: int) -> int | tuple[int, ...]:
    size: int | tuple[int, ...]
    if isinstance(n, Iterable) and not isinstance(n, str):
        size = tuple(_checks.whole("A count in n", count, 1) for count in n)
        if len(size) != sequences:
            raise InputError(f"n is {n!r}; give a total, or {sequences} counts, one per sequence.")
        total = sum(size)
    else:
        total = size = _checks.whole("n", n, 1)
    if not sequences < total <= MOST_SUBJECTS:
        raise InputError(
            f"n is {n!r}; {sequences} sequences need from {sequences + 1} to "
            f"{MOST_SUBJECTS:,} subjects."
        )
    return size


def kind(scenario: Scenario) -> str:
    """Say what kind of design a scenario has, as `Design.kind` does for a study."""
    if scenario.design == "parallel":
        return "parallel"
    most = max(sequence.count(letter) for sequence in scenario.sequences for letter in "TR")
    return "replicate" if most > 1 else "crossover"


def require_scenario(scenario: object) -> Scenario:
    """Refuse anything but a scenario."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is {scenario!r}; make one with Scenario(design=..., n=...).")
    return scenario


def with_cv_wr(scenario: Scenario, cv_wr: float) -> Scenario:
    """Move CVwR, and CVwT in proportion."""
    if cv_wr == scenario.cv_wr:
        return scenario
    # Parallel groups may have all their variance between subjects, and then no ratio of CVs.
    proportion = scenario.cv_wt / scenario.cv_wr if scenario.cv_wr else 1.0
    cv_wt = min(max(cv_wr * proportion, SMALLEST_CV), LARGEST_CV)
    return replace(scenario, cv_wt=cv_wt, cv_wr=cv_wr)


def expected_evaluable(scenario: Scenario, complete: bool) -> float:
    """Give the mean number of subjects with Test and Reference, or else with every period.

    For parallel groups it is the number with a value in the smaller group.
    """
    lost, stays = scenario.missing, 1 - scenario.dropout
    if scenario.design == "parallel":
        return min(scenario.sizes) * (1 - lost)

    def chance(sequence: str, attended: int) -> float:
        doses = [sequence[:attended].count(letter) for letter in "TR"]
        if complete:
            return (attended >= len(sequence.rstrip("X")) and all(doses)) * (1 - lost) ** sum(doses)
        return (1 - lost ** doses[0]) * (1 - lost ** doses[1])

    return sum(
        size * stays ** (last - 1) * (1 - stays * (last < len(sequence))) * chance(sequence, last)
        for size, sequence in zip(scenario.sizes, scenario.sequences, strict=True)
        for last in range(1, len(sequence) + 1)
    )


_NAMES = {"cv_wt": "CVwT", "cv_wr": "CVwR", "cv_bt": "CVbT", "cv_br": "CVbR"}


def assumptions(scenario: Scenario) -> list[str]:
    """Word the defaults that the user may not expect."""
    value = {name: getattr(scenario, name) for name in _NAMES}
    assumed = {name for name in _NAMES if isinstance(value[name], Assumed)}
    is_parallel, notes = scenario.design == "parallel", []

    def half(pair: set[str], effect: str, remedy: str) -> None:
        if len(pair & assumed) == 1:
            (default,), (given,) = pair & assumed, pair - assumed
            notes.append(
                f"Only {given} was given ({100 * value[given]:.4g}%), so {_NAMES[default]} is "
                f"assumed to be {100 * value[default]:.4g}%"
                f"{effect * (value[given] != value[default])}. Give {default} too{remedy}."
            )

    half({"cv_wt", "cv_wr"}, "", ", or cv for both")
    interaction = ", which makes a subject-by-formulation interaction"
    half({"cv_bt", "cv_br"}, interaction * (not is_parallel), "")
    if is_parallel and {"cv_wt", "cv_wr"} <= assumed and (scenario.cv_bt or scenario.cv_br):
        test, reference = (
            show.percent(cv_from_variance(variance_from_cv([value[w], value[b]]).sum()))
            for w, b in (("cv_wt", "cv_bt"), ("cv_wr", "cv_br"))
        )
        notes.append(
            f"A further {100 * scenario.cv_wr:.4g}% within subjects is assumed, so the total CVs "
            f"are {test} and {reference}. For parallel groups, give the total CV as cv alone."
        )
    return notes
