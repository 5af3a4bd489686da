"""A study and its fit in words."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._findings import Finding, note, option, warning
from replicatebe._plain import plain
from replicatebe.data.analysis_set import AnalysisSet, Design, Exclusion, Reading
from replicatebe.data.scale import BASE_NAMES
from replicatebe.engine.solution import METHOD_B, Status
from replicatebe.models.estimates import Components, Outcome

MOST_LISTED = 10
# Beyond this ratio of the variances between and within subjects, rounding reaches the df.
LOPSIDED = 1e6
# Kenward and Roger mean to widen the interval, so a standard error that falls below this share of
# the unadjusted one shows that the parameters, and not the data, have decided it.
SHRUNKEN = 0.95
KENWARD_ROGER = (
    "SAS's form of the adjustment depends on how G is written, and breaks down as the "
    f"correlation nears +1 or -1. Use {option('df', 'kenward-roger-linear')}, or Satterthwaite's."
)
TREATMENTS = {"T": "Test", "R": "Reference"}
# The notes that tell which rows were set aside, or what the others were taken to be.
_ESSENTIAL_NOTES = ("rows-chosen", "other-treatment", "treatments-derived", "logged", "potency")


def design_line(design: Design) -> str:
    """Describe the design in one line."""
    sizes = ", ".join(f"{count} {design.spelled(name)}" for name, count in design.sequences.items())
    groups = f" in {len(design.groups)} groups" if design.groups else ""
    return (
        f"Design {design.title}: {design.subjects} subjects ({sizes}){groups}, "
        f"{design.observations} values, {design.missing} missing"
    )


def ending(converged: bool, boundary: bool, iterations: int, gradient: float) -> str:
    """Say how a search ended."""
    return (
        f"{'Converged' if converged else 'Did not converge'} in {iterations} "
        f"iteration{'' if iterations == 1 else 's'}, "
        f"{'on' if boundary else 'inside'} the boundary; scaled gradient {gradient:.1e}"
    )


def listed(items: list[str] | tuple[str, ...]) -> str:
    """Join items, and count those that a long list leaves out."""
    more = f" and {len(items) - MOST_LISTED} more" if len(items) > MOST_LISTED else ""
    return ", ".join(items[:MOST_LISTED]) + more


def source_line(reading: Reading) -> str:
    """Name the file that was read."""
    if reading.file is None:
        return f"Table in memory, SHA-256 {reading.sha256[:12]}..."
    return f"File {reading.file}, SHA-256 {reading.sha256[:12]}..."


def omission_sentences(reading: Reading) -> list[str]:
    """Name all that the plan excluded or the user omitted, with the reasons."""
    return [
        f"{opening}: {'; '.join(cases)}."
        for opening, is_planned in (("Excluded as planned", True), ("Omitted on request", False))
        if (cases := [str(each) for each in reading.omitted if each.is_planned == is_planned])
    ]


def reading_sentences(reading: Reading) -> list[str]:
    """Say how the table was understood, and which values were left out."""
    # The response heads every result, and endpoints share the rest.
    design = {role: name for role, name in reading.columns.items() if role != "response"}
    columns = ", ".join(f"{role} is {name!r}" for role, name in design.items())
    scale = f"{BASE_NAMES[reading.log_base]} already" if reading.log_base else "ln-transformed"
    sentences = [
        f"Columns: {columns}. Test is {reading.test!r} and Reference is {reading.reference!r}.",
        f"The values were {scale}.",
        *reading.notes,
        *omission_sentences(reading),
    ]
    return sentences + _left_out(reading.excluded)


def ratio_sentence(test: str, reference: str) -> str:
    """Say which label was taken as Test, and which as Reference."""
    return f"T/R is the geometric mean ratio of Test ({test!r}) to Reference ({reference!r})."


def essentials(study: AnalysisSet) -> list[str]:
    """Say what a short printout must: the design, which label is which, and what was left out."""
    reading = study.reading
    named = {
        (each.subject, each.period)
        for each in reading.omitted
        if each.endpoint in (None, study.endpoint.parameter)
    }
    others = [e for e in reading.excluded if not named & {(e.subject, e.period), (e.subject, None)}]
    return [
        f"{design_line(study.design)}.",
        ratio_sentence(reading.test, reading.reference),
        *(each.message for each in reading.findings if each.code in _ESSENTIAL_NOTES),
        *omission_sentences(reading),
        *_left_out(others),
    ]


def _left_out(values: Iterable[Exclusion]) -> list[str]:
    rows: dict[str, list[str]] = {}
    for value in values:
        rows.setdefault(value.reason, []).append(value.row)
    return [
        f"Left out ({reason}): row{'s' * (len(names) > 1)} {listed(names)}."
        for reason, names in rows.items()
    ]


def nca_entry(study: AnalysisSet) -> dict[str, Any]:
    """Give for JSON the settings of the NCA that computed the values, if one did."""
    source: Any = study.origin.concentrations
    return {} if source is None else {"nca": plain(source.settings)}


def values_table(study: AnalysisSet) -> pd.DataFrame:
    """List the log values that were analysed, by subject and period."""
    subject, period = np.nonzero(study.rows >= 0)
    return pd.DataFrame(
        {
            "subject": np.array(study.subjects, dtype=object)[subject],
            "sequence": np.array(list(study.design.sequences))[study.sequence[subject]],
            "period": np.array(study.design.periods)[period],
            "treatment": np.where(study.test[subject, period], "T", "R"),
            "observed": study.values[subject, period],
        }
    )


def fit_findings(outcome: Outcome) -> Iterator[Finding]:
    """Say all that is to be said of a fit, with a failure to converge first."""
    matrices = outcome.estimates.matrices
    if not outcome.converged:
        message = (
            "The fit of {endpoint!r} did not converge, so its figures cannot be relied on. Look "
            "for copied or constant values, and for too few subjects for the model."
        )
        yield warning("not-converged", message, endpoint=matrices.study.response)
    yield from (*matrices.study.reading.findings, *matrices.findings)
    if outcome.components:
        yield from _component_notes(outcome.components)
        yield from _component_warnings(outcome.components)
    if outcome.se_adjustment < SHRUNKEN:
        message = "Kenward-Roger lowers the standard error by {share:.0%}. " + KENWARD_ROGER
        yield warning("standard-error-shrunken", message, share=1 - outcome.se_adjustment)
    if not outcome.estimates.covariance.diagonal().all():
        names = zip(matrices.effects.names(), matrices.ordinary.kept[:, 0], strict=True)
        message = "These columns repeat earlier ones and are set to zero: {columns}."
        yield note("aliased", message, columns=", ".join(name for name, kept in names if not kept))


def _component_notes(components: Components) -> Iterator[Finding]:
    """Say what is not identified, and what lies on or beyond the boundary."""
    once = " or ".join(
        name
        for treatment, name in enumerate(TREATMENTS.values())
        if not components.replicated[treatment]
    )
    if not all(components.separable):
        yield note(
            "variance-not-split",
            f"No subject has {once} twice, so only the sum of its between- and "
            "within-subject variances can be estimated. The ratio and its interval need no "
            "more than that sum and are not affected.",
        )
    elif once and components.structure != METHOD_B:
        yield note(
            "variance-split-by-structure",
            f"No subject has {once} twice, so it is the chosen structure, and not the data, "
            "that splits its variance into parts between and within subjects.",
        )
    if components.solution.flat:
        yield note(
            "variances-not-identified",
            "Too few values are repeated to tell the variance components apart, so they are "
            "not reported.",
        )
    if edges := _edges(components):
        yield note(
            "boundary",
            f"The best fit lies on the boundary: {' and '.join(edges)}. This is common and is "
            "not a failure to converge. As in SAS, a parameter on the boundary counts as "
            "known in Satterthwaite's df, which can make them much larger than just inside it.",
        )
    tt, tr, rr = components.solution.variances[:3]
    if components.structure.between == "unbounded" and (min(tt, rr) < 0 or tr**2 > tt * rr):
        yield note(
            "beyond-boundary",
            "Without bounds, a between-subject variance has come out negative or the "
            "correlation beyond +1 or -1. The values' own covariance is still valid, but "
            "FDA's model does not allow such a G, and its structure (CSH) would end on the "
            "boundary.",
        )


def _edges(components: Components) -> list[str]:
    solution = components.solution
    edges = [
        f"the within-subject variance of {name} is zero"
        for name, gone in zip(TREATMENTS.values(), solution.vanished, strict=True)
        if gone
    ]
    if solution.singular and not solution.between.all():
        edges.append("a between-subject variance is zero")
    elif solution.singular:
        sign = "+1" if solution.variances[1] > 0 else "-1"
        edges.append(
            f"the correlation of subjects' effects under Test and Reference is {sign}"
            if components.variances.rho is not None
            else "Test and Reference are as closely correlated as the model allows"
        )
    return edges


def _component_warnings(components: Components) -> Iterator[Finding]:
    solution = components.solution
    within, largest = solution.variances[3:].max(), solution.variances[:3].max()
    if components.structure.between == "unbounded" and solution.status != Status.CONVERGED:
        yield warning(
            "no-maximum",
            "Without bounds, the likelihood of a small or incomplete study may have no maximum at "
            f"which the values' covariance is valid. Use {option('covariance', 'csh')}.",
        )
    elif not solution.vanished.any() and 0 < within < largest / LOPSIDED:
        yield warning(
            "lopsided-variances",
            "Subjects differ over 1,000 times more than their repeated values do, so rounding may "
            "affect the degrees of freedom. Check that no values were copied.",
        )
