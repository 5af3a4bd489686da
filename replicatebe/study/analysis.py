"""From a plan and its files to every verdict, by the same steps as `nca` and `compare`."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from replicatebe._errors import InputError, opened_with
from replicatebe._findings import Finding, Severity, listing, reservation, warning
from replicatebe._progress import progress_bar
from replicatebe.analysis.comparison import Comparison
from replicatebe.analysis.pairwise import assess_pairs
from replicatebe.analysis.plan import AnalysisPlan, read_dataset
from replicatebe.data.names import stage_number
from replicatebe.data.profiles import EXCLUDE
from replicatebe.io.headings import key
from replicatebe.io.table import ROW, FileRecord, attach
from replicatebe.noncompartmental.analysis import nca
from replicatebe.noncompartmental.result import NCA
from replicatebe.rules.rule import guidelines_of
from replicatebe.study.exclusions import PlannedExclusion, as_omit, by_events, by_profiles
from replicatebe.study.files import read_files
from replicatebe.study.keys import plain_id
from replicatebe.study.plan import StudyPlan, deciding_rules, options_as_keys
from replicatebe.study.reconciliation import Delivery, reconcile
from replicatebe.study.result import Study
from replicatebe.study.schema import TIME_ROLES, TRAITS
from replicatebe.two_stage.results import Final, Interim


def analyse(plan: StudyPlan, moved: Mapping[str, Path] | None = None) -> Study:
    """Run a plan. moved: where its files are, if a run has copied them."""
    options = _options(plan)
    delivery = reconcile(plan, read_files(plan, moved or {}))
    cautions = [
        *_cautions(plan, delivery),
        *(each for each in delivery.findings if each.severity is not Severity.NOTE),
    ]
    parameters: dict[str, NCA | pd.DataFrame] = {}
    omissions, exclusions = {}, list[PlannedExclusion]()
    with progress_bar("Analysing", len(plan.rules) + 1) as advance:
        for analyte in plan.rules:
            with _naming(analyte, delivery):
                parameters[analyte], planned, omissions[analyte] = _parameters(
                    plan, delivery, analyte, cautions
                )
            exclusions += planned
            advance(1)
        by_analyte = {analyte: options | omissions[analyte] for analyte in plan.rules}
        stages = _in_stages(plan, delivery, parameters, by_analyte)
        comparisons = _comparisons(plan, delivery, parameters, by_analyte)
    return Study(
        plan=plan,
        delivery=delivery,
        planned=tuple(exclusions),
        comparisons=comparisons,
        stages=stages,
        _parameters={
            analyte: each
            if isinstance(each, NCA)
            else _with_reasons(each, omissions[analyte]["omit"])
            for analyte, each in parameters.items()
        },
    )


@contextlib.contextmanager
def _naming(analyte: str, delivery: Delivery) -> Iterator[None]:
    """Say in a refusal whose rows it cites."""
    try:
        yield
    except InputError as error:
        error.args = (f"{error} {options_as_keys([str(error)])}".rstrip(),)
        raise opened_with(
            error,
            f"For {analyte}, in {delivery.files.measurements.name} with the other files joined to "
            "it: ",
        ) from None


def _options(plan: StudyPlan) -> dict[str, Any]:
    """Give the options that all the analytes share."""
    labels = dict.fromkeys(label for pair in plan.family.pairs for label in pair)
    contents = {label: plan.products[label].potency if plan.products else None for label in labels}
    lacking = [label for label, content in contents.items() if content is None]
    if lacking and (plan.corrects_potency or len(lacking) < len(labels)):
        raise InputError(
            f"{plan.path.name} gives no potency for {listing(lacking)} under [products]. "
            + (
                "The planned correction needs it."
                if plan.corrects_potency
                else "Give it for all the products that are compared, or for none."
            )
        )
    options = {} if lacking else {"potency": contents, "potency_correction": plan.corrects_potency}
    if any("group" in source for source in plan.data.values()):
        options["group"] = "group"
    return options


def _cautions(plan: StudyPlan, delivery: Delivery) -> Iterator[Finding]:
    """Say where the run falls short of the plan."""
    if plan.is_draft:
        yield reservation(
            "draft-plan",
            "The plan is a draft, whose guesses nobody has confirmed. Check them, above all which "
            "product is the Reference, and then delete its line on the draft.",
        )
    rules = plan.exclusions
    if not delivery.units and (rules.predose or rules.low_auc):
        yield reservation(
            "exclusions-not-applied",
            "The plan excludes profiles by their concentrations, and only parameters were "
            "delivered, so that rule could not be applied.",
        )
    if not delivery.units and any(plan.nca.values()):
        yield warning(
            "nca-not-applied",
            "The parameters were delivered, so the plan's rules for computing them were not "
            "applied here.",
        )


def _parameters(
    plan: StudyPlan, delivery: Delivery, analyte: str, cautions: list[Finding]
) -> tuple[NCA | pd.DataFrame, list[PlannedExclusion], dict[str, Any]]:
    """Give an analyte's parameters, its planned exclusions, and the options left to apply."""
    rows = delivery.joined[delivery.joined["analyte"] == analyte]
    planned = list(by_events(analyte, delivery.events))
    departures = [
        each for each in delivery.departures if each.endpoint in (None, *plan.rules[analyte])
    ]
    table, names = _table(plan, delivery, rows, cautions)
    if not delivery.units:
        omit = as_omit(analyte, rows, departures, planned)
        return table, planned, {"omit": omit, "logged": plan.data["parameters"].get("logged")}

    options = {**plan.nca[analyte], **names, **_by_profile(plan.nca[analyte], rows)}
    options |= plan.family.pairs[0]._asdict() if len(plan.family.pairs) == 1 else {}
    options |= {"group": "group"} if "group" in table else {}
    result = nca(table, omit=as_omit(analyte, rows, departures, planned), **options)
    if more := list(by_profiles(analyte, plan.exclusions, result)):
        result = nca(table, omit=as_omit(analyte, rows, departures, planned + more), **options)
    return result, planned + more, {}


def _table(
    plan: StudyPlan, delivery: Delivery, rows: pd.DataFrame, cautions: list[Finding]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Lay out some joined rows for `nca` or `assess`, and name the columns of the samples.

    Those columns keep the user's names, so that a message about one can be followed.
    """
    unused = [
        "id",
        "due",
        *(trait for trait in TRAITS if trait not in re.findall(r"\w+", plan.fixed or "")),
    ]
    if delivery.dosing["period"].max() == 1:
        unused += ["period", "sequence"]
    table = rows.drop(columns=unused, errors="ignore").rename(columns={"tmax": "Tmax"})
    clinic = delivery.files.tables.get("times")
    headings = {**(clinic.headings if clinic else {}), **delivery.files.measurements.headings}
    names: dict[str, str] = {}
    for role in table.columns.intersection([*TIME_ROLES, "concentration", "blq_flag"]):
        is_free = key(headings[role]) not in map(key, [*table.columns, *names.values()])
        names[role] = headings[role] if is_free else role
    table = table.rename(columns=names).infer_objects()
    several = len(delivery.files.measurements.files) > 1
    table.index = pd.Index(
        [f"{row} of {file}" if several else row for file, row in rows.index], name=ROW
    )
    units = {
        names[role]: delivery.units["time" if role in TIME_ROLES else role]
        for role in names
        if role != "blq_flag"
    }
    attach(
        table,
        FileRecord(
            file="",
            sha256="",
            options={},
            contents="",
            findings=[each.to_dict() for each in cautions],
            units=units,
        ),
    )
    return table, names


def _with_reasons(table: pd.DataFrame, omit: Mapping[Any, str]) -> pd.DataFrame:
    """Mark in delivered parameters what was left out, as `nca` does in its own."""
    table = table.copy()
    for whom, reason in omit.items():
        subject, period, endpoint = (
            (*whom, None)[:3] if isinstance(whom, tuple) else (whom, None, None)
        )
        rows = (table["subject"] == subject) & (period is None or table["period"] == period)
        if endpoint and "parameter" in table:
            rows, endpoint = rows & (table["parameter"].str.casefold() == endpoint.casefold()), None
        column = f"{endpoint}_excluded" if endpoint else EXCLUDE
        table[column] = (
            table.get(column, pd.Series(None, table.index, object))
            .astype(object)
            .mask(rows, str(reason))
        )
    return table


def _by_profile(options: Mapping[str, Any], rows: pd.DataFrame) -> dict[str, Any]:
    """Spell the subjects of the options that name profiles as the joined rows do."""
    spelling = dict(zip(rows["id"], rows["subject"], strict=True))

    def profile(written: str) -> str:
        subject, colon, period = written.rpartition(":") if ":" in written else (written, "", "")
        return spelling.get(plain_id(subject), subject) + colon + period

    return {
        name: {
            profile(whom): None if times == "none" else times
            for whom, times in options[name].items()
        }
        for name in ("slopes", "slope_exclude")
        if name in options
    }


def _in_stages(
    plan: StudyPlan, delivery: Delivery, parameters: Mapping[str, Any], options: Mapping[str, Any]
) -> Interim | Final | None:
    """Give the final analysis if stage 2 has data, and else the interim one."""
    if plan.two_stage is None:
        return None
    (analyte,), (pair,) = deciding_rules(plan.rules), plan.family.pairs
    analysis = (
        plan.two_stage.final
        if 2 in map(stage_number, delivery.joined["stage"].unique())
        else plan.two_stage.interim
    )
    with _naming(analyte, delivery):
        return analysis(parameters[analyte], stage="stage", **pair.named_in(options[analyte]))


def _comparisons(
    plan: StudyPlan, delivery: Delivery, parameters: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Comparison]:
    """Judge all the endpoints that two stages have not."""
    staged = deciding_rules(plan.rules) if plan.two_stage else {}
    guidelines = guidelines_of(rule for each in plan.rules.values() for rule in each.values())
    analytes = {}
    for analyte, endpoints in plan.rules.items():
        if rules := {
            name: rule for name, rule in endpoints.items() if name not in staged.get(analyte, ())
        }:
            by_stage = {"group": "stage"} if staged and "group" not in options[analyte] else {}
            analysis = AnalysisPlan.of(rules, plan.fixed, options[analyte] | by_stage)
            with _naming(analyte, delivery):
                dataset = read_dataset(
                    parameters[analyte],
                    list(rules),
                    plan.family.pairs[0].named_in(analysis.options),
                )
            analytes[analyte] = analysis, replace(dataset, guidelines=guidelines)
    with _naming(" or ".join(analytes), delivery):
        assessed = assess_pairs(plan.family, list(analytes.values())) if analytes else []
    return {
        analyte: Comparison(plan.family, analysis, assessments)
        for (analyte, (analysis, _)), assessments in zip(analytes.items(), assessed, strict=True)
    }
