"""The report of a whole study, and the text of its plan for a protocol."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import (
    NONE,
    Block,
    Bullets,
    Code,
    ColumnFormat,
    Document,
    PrintedTable,
    Row,
    Section,
    Text,
    facts,
    printed,
    signatures,
)
from replicatebe._findings import notes_in
from replicatebe._format import capitalised
from replicatebe.analysis.sensitivity import WITH_PLANNED
from replicatebe.analysis.verdict import outcome
from replicatebe.noncompartmental.result import NCA
from replicatebe.report import _provenance, _study
from replicatebe.report._study_tables import EndpointView, endpoint_tables, endpoints
from replicatebe.report._two_stage import staged_page, stages_read
from replicatebe.study.exclusions import rule_sentences
from replicatebe.study.methods import method_blocks
from replicatebe.study.plan import StudyPlan
from replicatebe.study.result import Study
from replicatebe.study.schema import ABOUT_PRODUCT


def protocol_page(plan: StudyPlan) -> Document:
    """Lay out the statistical methods, for a protocol."""
    draft = ["This plan is a draft: its guesses have not been confirmed."] * plan.is_draft
    return Document(
        title="Statistical methods",
        subtitle=" · ".join(filter(None, [plan.about["id"], plan.about["title"]])),
        opening=[Bullets(draft, "Draft"), *method_blocks(plan)],
        sections=[],
    )


def views_of(study: Study) -> list[EndpointView]:
    """List the endpoints of all the analytes and pairs, but for those judged in two stages."""
    return [
        replace(view, analyte=analyte)
        for analyte, comparison in study.comparisons.items()
        for view in endpoints(comparison)
    ]


def run_page(study: Study) -> Document:
    """Lay out the report."""
    each, about = views_of(study), study.plan.about
    tables = {view: endpoint_tables(view) for view in each}
    summary = list(_study.summary_blocks(tables, study.assessments)) if each else []
    details = _study.study_sections(tables) if each else []
    if study.stages is not None:
        staged = staged_page(study.stages, with_provenance=False)
        summary, details = [*staged.opening, *summary], [*staged.sections, *details]
        each = [view for stage in stages_read(study.stages) for view in stage]
    design, (finding, explanation) = each[0].study.design, study.finding
    is_open = study.stages is not None and study.stages.decision == "continue"
    return Document(
        title=about["title"] or "Bioequivalence report",
        subtitle=" · ".join(filter(None, [about["id"], about["sponsor"], about["condition"]])),
        finding=finding,
        explanation=explanation,
        tone=_study.tone_of(study.shown, study.passed or is_open),
        opening=[_about(study), _products(study.plan), *summary],
        sections=[
            Section(
                "Statistical methods",
                list(method_blocks(study.plan, {design.kind: design.sequences})),
            ),
            Section("Delivery and exclusions", list(_delivery(study))),
            Section("Provenance and signatures", list(_sign_off(study))),
            *details,
        ],
    )


def _about(study: Study) -> PrintedTable:
    def with_unit(analyte: str) -> str:
        result = study.parameters(analyte)
        unit = result.units["concentration"] if isinstance(result, NCA) else ""
        return f"{analyte} ({unit})" if unit else analyte

    dosing, about = study.delivery.dosing, study.plan.about
    by_subject = dosing.groupby("id")["has_data"]
    sequences = sorted(dosing["sequence"].unique()) if "sequence" in dosing else []
    groups = dosing["group"].nunique() if "group" in dosing else 1
    matrix = study.plan.data.get("concentrations", {}).get("matrix")
    entries = {
        "Study": ", ".join(filter(None, [about["id"], about["condition"]])),
        "Sequences": ", ".join(sequences) + f"; dosed in {groups} groups" * (groups > 1),
        "Subjects": f"{by_subject.ngroups} randomised, {by_subject.any().sum()} with data, "
        f"{by_subject.all().sum()} with data in every period",
        "Analytes": ", ".join(map(with_unit, study.analytes))
        + (f", in {matrix}" if matrix else ""),
        "Fingerprint of the plan": study.fingerprint,
    }
    return replace(
        facts("study", "The study", {name: said or NONE for name, said in entries.items()}),
        style="dense",
    )


def _products(plan: StudyPlan) -> PrintedTable:
    rows = []
    for label, product in plan.products.items():
        roles = [
            role
            for role in ("test", "reference")
            if any(getattr(pair, role) == label for pair in plan.family.pairs)
        ]
        rows.append({"label": label, "role": " and ".join(map(str.title, roles))} | vars(product))
    frame = pd.DataFrame(rows, columns=["label", "role", *ABOUT_PRODUCT, "potency"])
    given = [key for key in ABOUT_PRODUCT if key in ("name", "batch") or frame[key].any()]
    columns: list[ColumnFormat] = [(key, key.title(), None) for key in ("label", "role", *given)]
    columns.append(("potency", "Content, of the label", "{:g}%".format))
    return printed("products", "The products", frame, columns, look="dense")


def _delivery(study: Study) -> Iterator[Block]:
    yield Text(
        "The delivered files were reconciled, with no contradiction between them and these "
        "findings:"
    )
    yield Bullets(notes_in(study.reconciliation))
    whose: list[ColumnFormat] = [("subject", "Subject", None), ("period", "Period", None)]
    events = study.delivery.events
    events = events.assign(excluded=events["excludes"].map({True: "yes", False: "no"}))
    described: list[ColumnFormat] = [
        ("hours", "Hours after the dose", "{:g}".format),
        ("event", "Event", None),
    ]
    yield printed(
        "events", "Events", events, [*whose, *described, ("excluded", "Excluded by the plan", None)]
    )

    rules = {key: capitalised(rule) for key, rule in rule_sentences(study.plan.exclusions).items()}
    planned = (
        study.exclusions.groupby(["subject", "period", "rule", "reason"], sort=False)["analyte"]
        .agg(", ".join)
        .reset_index()
    )
    reasons: list[ColumnFormat] = [("analyte", "Analytes", None), ("reason", "Reason", None)]
    columns = [*whose, *reasons, ("rule", "Rule of the plan", None)]
    yield printed(
        "planned_exclusions",
        "Exclusions by the rules of the plan",
        planned.assign(rule=planned["rule"].map(rules)),
        columns,
    )
    yield _with_planned(study) if len(planned) else Text("No rule of the plan left a period out.")

    departures = study.departures.astype(object).fillna("all")
    columns = [*whose, ("endpoint", "Endpoints", None), *reasons]
    note = "Each endpoint's sensitivity analyses have its result with these values."
    yield printed(
        "departures",
        "Departures from the plan: exclusions that no rule foresaw",
        departures,
        columns,
        note,
    )
    if departures.empty:
        yield Text("There was no departure from the plan.")


def _with_planned(study: Study) -> PrintedTable:
    rows = []
    for view in views_of(study):
        assert view.verdict is not None
        table = view.verdict.sensitivity
        for row in table[
            (table["reading"] == WITH_PLANNED) & (table["problem"] == "")
        ].itertuples():
            figures = (
                show.percent(row.ratio, view.decimals),
                show.span((row.lower, row.upper), view.decimals),
            )
            rows.append(
                Row(
                    [
                        view.name,
                        str(row.subjects),
                        *figures,
                        outcome(None if pd.isna(row.passed) else row.passed),
                    ]
                )
            )
    header = ["Endpoint", "n", "Geometric mean ratio", "Confidence interval", "Verdict"]
    return PrintedTable(
        "with_planned", f"Sensitivity analysis {WITH_PLANNED}", header, "lrrrr", rows
    )


def _sign_off(study: Study) -> Iterator[Block]:
    files = {study.plan.path.name: study.plan.content, **study.delivery.files.contents}
    yield _provenance.software(
        {
            f"SHA-256 of {name}": hashlib.sha256(content).hexdigest()
            for name, content in files.items()
        }
    )
    yield Text(
        "In the folder of the run, this checks every file's hash and computes the results again:"
    )
    yield Code("replicatebe verify .")
    yield Text(
        "Those who sign have read this report of the plan with the fingerprint "
        f"{study.fingerprint}."
    )
    yield signatures("Analysed by", "Checked by", "Approved by")
