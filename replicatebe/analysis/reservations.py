"""What a regulator could object to, although the criteria are met or fail only narrowly."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._findings import option
from replicatebe.analysis.evaluation import Evaluation, as_batch, entered
from replicatebe.analysis.groups import Groups
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.endpoints import endpoint_kind
from replicatebe.rules.regulations import FEWEST_SUBJECTS
from replicatebe.rules.rule import Rule, regulation, unscaled_limits

USUAL_ALPHA = 0.05


def reservations(
    found: Evaluation, chosen: Rule, sensitivity: pd.DataFrame, groups: Groups | None
) -> tuple[str, ...]:
    """List the reservations. An endpoint that fails under every reading needs few."""
    asked = tuple(exclusions_asked(found.study))
    overturning = list(_overturning(found, sensitivity))
    if not (found.passed or overturning):
        return asked
    return (
        *asked,
        *overturning,
        *too_few_subjects(found, chosen),
        *outside_the_guidance(found, chosen),
        *_disagreement(found, groups),
        *found.study.reading._doubts,
        *(found.fit._outcome.estimates.matrices.warnings if found.fit else ()),
    )


def exclusions_asked(study: AnalysisSet) -> Iterator[str]:
    """Name the periods that a text asks to leave out, and that were analysed."""
    if asked := study.omissions_asked():
        yield (
            f"EMA and ICH M13A ask that a period with a {' or '.join(sorted(set(asked.values())))} "
            f"be left out, and {len(asked)} such {'was' if len(asked) == 1 else 'were'} analysed. "
            f"Add {option('omit', asked)}."
        )


def _overturning(found: Evaluation, sensitivity: pd.DataFrame) -> Iterator[str]:
    decimals = regulation(found.rule).decimals
    for row in sensitivity[(sensitivity["passed"] != found.passed).fillna(False)].itertuples():
        shown = decimals + 2 * ("neither" in row.reading)
        figures = [f"ratio {show.percent(row.ratio, shown)}"]
        if not np.isnan(row.howe_bound):
            figures.append(f"Howe bound {show.significant(row.howe_bound)}")
        if regulation(found.rule).procedure != "fda-hvd" or np.isnan(row.howe_bound):
            limits = show.span((row.limit_lower, row.limit_upper), shown)
            figures.append(f"interval {show.span((row.lower, row.upper), shown)} against {limits}")
        yield (
            f"{found.study.response} would {'pass' if row.passed else 'fail'} {row.reading}: "
            f"{', '.join(figures)}."
        )


def evaluable(study: AnalysisSet) -> tuple[int, str]:
    """Count the subjects that a regulator's minimum is about, and say who they are."""
    if study.design.kind == "parallel":
        return min(study.design.sequences.values()), "are in the smaller arm"
    return int(as_batch(study).with_both().sum()), "have both Test and Reference"


def too_few_evaluable(count: int, who: str, rule: Rule) -> Iterator[str]:
    """Say if the text asks for more subjects."""
    if count < (fewest := regulation(rule).fewest_subjects):
        yield (
            f"Only {count} subjects {who}; at least {fewest} evaluable subjects are expected "
            f"under {rule.name}."
        )


def too_few_subjects(found: Evaluation, chosen: Rule) -> Iterator[str]:
    """Name each deciding estimate that rests on fewer subjects than the text asks for."""
    own, subjects = regulation(found.rule), found.subjects
    counts = {
        name: int(marks.sum())
        for name, (marks, _) in entered(found.rule, subjects, found.scaled).items()
    }
    count, who = evaluable(found.study)
    if (contrasted := counts.get("howe_bound", counts["ratio"])) < count:
        count, who = contrasted, "are complete and entered the Howe bound"
    yield from too_few_evaluable(count, who, chosen)
    for name, treatment, decides in (
        ("CVwR", "Reference", found.scaled or own.needs_swt),
        ("CVwT", "Test", own.needs_swt),
    ):
        if decides and (twice := counts[f"cv_w{name[-1].lower()}"]) < min(count, FEWEST_SUBJECTS):
            yield (
                f"{name} is uncertain: only {twice} subjects have {treatment} twice, and at least "
                f"{FEWEST_SUBJECTS} are expected."
            )


def outside_the_guidance(found: Evaluation, chosen: Rule) -> Iterator[str]:
    """Name what the rule's text does not provide for."""
    own, study, name = regulation(found.rule), found.study, chosen.name
    if chosen.endpoint is None and endpoint_kind(study.response) == "Tmax":
        yield (
            f"{name} does not cover Tmax, whose values are not log-normal; see "
            "replicatebe.equivalence for a rank test."
        )
    if (found.scaled or own.needs_swt) and own.designs and study.design.name not in own.designs:
        yield (
            f"The guidance behind {name} is written for {' and '.join(own.designs)}; its use for "
            f"{study.design.name} is an extension."
        )
    periods = max(map(len, study.design.sequences))
    if found.scaled and own.upper_cap is not None and periods not in (3, 4):
        yield f"Limits may widen in designs of three or four periods, and this one has {periods}."
    if name == "custom":
        return
    if chosen.alpha > USUAL_ALPHA:
        yield f"Alpha is {chosen.alpha:g}, and {name} allows {USUAL_ALPHA:g}."
    low, high = unscaled_limits(chosen)
    if low < own.limits[0] or high > own.limits[1]:
        yield f"The limits {show.span((low, high))} are wider than {show.span(own.limits)}."


def _disagreement(found: Evaluation, groups: Groups | None) -> Iterator[str]:
    if groups and groups.pvalue is not None and groups.disagree:
        ratios = groups.ratios["ratio"]
        yield (
            f"The groups of column {groups.column!r} disagree on {found.study.response}: their "
            f"ratios run from {show.percent(ratios.min())} to {show.percent(ratios.max())}, and "
            f"the interaction with treatment has p {show.pvalue(groups.pvalue)}."
        )
