"""What leaves a period out of a study: the rules of its plan, and the departures from it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe._findings import Findings, nearest, quoted, warning
from replicatebe.data.exclusions import Omission, PlannedReason
from replicatebe.data.profiles import is_omitted
from replicatebe.data.times import hours_in
from replicatebe.io.cells import folded
from replicatebe.noncompartmental.result import NCA, computed_of
from replicatebe.study.files import Delivered
from replicatebe.study.keys import amount_of_time, cases, looked_up, mapped, places, plain_id
from replicatebe.study.plan import Departure, ExclusionRules, StudyPlan

_ALIKE = 0.7  # the share of letters from which an event's name may be a misspelling of another
_STEM = 5  # letters, so that "vomited" is like "vomiting"
_MARGIN = 1 + 1e-12  # so that a share exactly on its limit stays, whatever binary makes of it


class PlannedExclusion(NamedTuple):
    """A period that a rule of the plan leaves out for one analyte."""

    analyte: str
    subject: str
    period: int
    rule: str  # its key under [analysis.exclusions]
    reason: str


def rule_sentences(rules: ExclusionRules) -> dict[str, str]:
    """Word each rule that the plan has, by its key."""
    sentences = {}
    if rules.predose:
        sentences["predose"] = (
            f"a pre-dose value above {100 * rules.predose:g}% of that period's Cmax, for that "
            "analyte"
        )
    if rules.low_auc:
        sentences["low_auc"] = (
            f"an AUC under {100 * rules.low_auc:g}% of the other subjects' geometric mean for that "
            "product and analyte"
        )
    if rules.events:
        sentences["events"] = " or ".join(
            f"{name} within {hours:g} h of the dose" for name, hours in rules.events.items()
        )
    return sentences


def departures_of(
    plan: StudyPlan, dosing: pd.DataFrame, findings: Findings
) -> tuple[Departure, ...]:
    """Hold each entry of `omit` to the dosing, and spell its subject as that does."""
    spelling, departures = dict(zip(dosing["id"], dosing["subject"], strict=True)), []
    for each in plan.departures:
        where = f"[[omit]] of {plan.path.name} names"
        if (subject := spelling.get(plain_id(each.subject))) is None:
            findings.fault(
                f"{where} the unknown subject {quoted(each.subject)}. "
                f"{nearest(each.subject, spelling.values())}"
            )
        elif (each.period or 1) > (last := dosing["period"].max()):
            findings.fault(
                f"{where} period {each.period} of subject {subject}, and the last is {last}."
            )
        else:
            departures.append(replace(each, subject=subject))
    return tuple(departures)


def judged_events(
    plan: StudyPlan,
    events: pd.DataFrame,
    table: Delivered | None,
    dosing: pd.DataFrame,
    findings: Findings,
) -> pd.DataFrame:
    """Give each event its `hours` since the dose, and mark whether it `excludes` its period."""
    windows = {folded(name): hours for name, hours in plan.exclusions.events.items()}
    unit = table.units.get("time", "h") if table else "h"
    names, times = (
        mapped(events["event"], folded),
        events.get("time", pd.Series(None, events.index, object)),
    )
    hours = mapped(times, lambda entry: amount_of_time(entry, unit)).astype(float) * (
        hours_in(unit) or 1
    )
    window = names.map(windows).astype(float)
    if len(untimed := events[window.notna() & hours.isna()]):
        findings.fault(
            f"An event that the plan may exclude has no time: {cases(untimed)}. Give the hours "
            "since that period's dose."
        )
    unrelated = set(map(folded, plan.data.get("events", {}).get("unrelated", ())))
    for name, rows in events[window.isna() & ~names.isin(unrelated)].groupby("event"):
        if like := [
            each for each in plan.exclusions.events if _are_alike(folded(name), folded(each))
        ]:
            findings.fault(
                f"The event {quoted(name)} in {places(rows)} may be the plan's {quoted(like[0])}. "
                "Spell it as the plan does, or list it as unrelated under [data.events]."
            )
    is_early = hours.between(0, max(windows.values(), default=-1))
    if (
        others := events.loc[window.isna() & ~names.isin(unrelated) & is_early, "event"]
        .unique()
        .tolist()
    ):
        message = (
            "No rule names {events:list}, which came as soon after a dose as the events that "
            "exclude."
        )
        # Where no event has the plan's name, the clinic may have another word for it.
        if set(windows) <= set(names):
            findings.note("other-events", message, events=others)
        else:
            remedy = (
                " Rename any that the plan means, and list the others as unrelated under "
                "[data.events]."
            )
            findings.append(warning("other-events", message + remedy, events=others))
    return events.assign(
        subject=looked_up(events, dosing, ["id"], "subject"),
        hours=hours,
        excludes=(hours >= 0) & (hours <= window * _MARGIN),
    )


def _are_alike(name: str, planned: str) -> bool:
    words = [name, *name.split()]
    return planned[:_STEM] in name or any(
        SequenceMatcher(None, word, planned).ratio() >= _ALIKE for word in words
    )


def by_events(analyte: str, events: pd.DataFrame) -> Iterator[PlannedExclusion]:
    """Give the periods with an event inside its window."""
    for row in events[events["excludes"]].sort_values(["id", "period", "hours"]).itertuples():
        yield PlannedExclusion(
            analyte,
            row.subject,
            row.period,
            "events",
            f"{row.event} {row.hours:g} h after the dose",
        )


def by_profiles(analyte: str, rules: ExclusionRules, result: NCA) -> Iterator[PlannedExclusion]:
    """Give the periods whose own concentrations meet a rule, of those that still stand."""
    flags, table = computed_of(result).annotations.flags, result.table
    periods = table["period"].tolist() if "period" in table else [1] * len(table)

    def meeting(rule: str, marked: Any, reason: str, shares: Any) -> Iterator[PlannedExclusion]:
        for row in np.flatnonzero(marked & ~is_omitted(table)):
            yield PlannedExclusion(
                analyte, table["subject"].iloc[row], periods[row], rule, reason.format(shares[row])
            )

    if (
        rules.predose and "predose" in flags
    ):  # there is no such check at steady state or with a baseline
        shares = flags["predose"].values
        yield from meeting(
            "predose", shares > rules.predose * _MARGIN, "pre-dose value of {:.1%} of Cmax", shares
        )
    if rules.low_auc:
        shares = flags["low-auc"].values
        reason = "AUC of {:.1%} of the other subjects' geometric mean"
        yield from meeting("low_auc", shares * _MARGIN < rules.low_auc, reason, shares)


def as_omit(
    analyte: str,
    rows: pd.DataFrame,
    departures: Iterable[Departure],
    planned: Iterable[PlannedExclusion],
) -> dict[Any, str]:
    """Give the option `omit` for an analyte's rows, without the periods that they lack."""
    present, has_periods = (
        set(zip(rows["subject"], rows["period"], strict=True)),
        rows["period"].max() > 1,
    )
    present |= {(subject, None) for subject, _ in present}
    omit: dict[Any, str] = {}

    def add(subject: str, period: int | None, endpoint: str | None, reason: str) -> None:
        if (subject, period) in present:
            period = period if has_periods else None
            key = Omission(subject=subject, period=period, endpoint=endpoint, reason=reason).key
            omit[key] = type(omit[key])(f"{omit[key]}; {reason}") if key in omit else reason

    for exclusion in planned:
        add(exclusion.subject, exclusion.period, None, PlannedReason(exclusion.reason))
    for each in departures:
        if each.analyte in (None, analyte):
            add(each.subject, each.period, each.endpoint, each.reason)
    return omit
