"""From a dataset to the analysis set of one endpoint. The selection is pure: it changes nothing."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from replicatebe._arrays import Bools, Floats, Ints
from replicatebe._errors import InputError, all_or_faults, opened_with
from replicatebe._findings import (
    Citation,
    Finding,
    Findings,
    listing,
    option,
    quoted,
    reservation,
    warning,
)
from replicatebe._format import capitalised
from replicatebe.data.analysis_set import (
    AnalysisSet,
    Exclusion,
    Observations,
    Reading,
    formula_columns,
)
from replicatebe.data.annotations import Rival, from_columns
from replicatebe.data.dataset import NOT_CHOSEN, Dataset, Response, dataset_of, response_of
from replicatebe.data.design import CheckedDesign, check_design, lay_out, unmodelled_groups
from replicatebe.data.exclusions import WHOLE_PROFILES, LedgerEntry, Route, left_out_by
from replicatebe.data.flags import question_flags, unused_columns
from replicatebe.data.layouts import long_for
from replicatebe.data.options import StudyOptions
from replicatebe.data.potency import correction, forgotten_correction, potency_of
from replicatebe.data.profile_checks import CHECKS, check_findings
from replicatebe.data.records import Records
from replicatebe.data.roles import find_response
from replicatebe.data.scale import check_twin, to_logs
from replicatebe.data.source import Origin
from replicatebe.data.treatments import REFERENCE, TEST
from replicatebe.data.values import (
    check_excluded,
    excluded_by_name,
    is_unit_of_another,
    mixed_units,
    numbers_of,
    one_unit,
    report_text,
    unit_columns,
)
from replicatebe.io.cells import text
from replicatebe.io.table import Table


def read_parameters(
    table: Table,
    origin: Origin,
    responses: Sequence[str],
    options: StudyOptions,
    findings: Findings,
) -> Dataset:
    """Read a table of pharmacokinetic parameters in any layout, for the named endpoints."""
    table = long_for(table, responses, options, findings)
    columns = all_or_faults(responses, lambda name: find_response(table, name))
    return dataset_of(table, origin, set(columns.values()), options, findings)


@dataclass(frozen=True)
class Variant:
    """How a sensitivity analysis departs from the primary one. Rows are the observations'."""

    restored: Sequence[int] = ()  # analysed, although the ledger leaves them out
    dropped: Sequence[int] = ()
    group: str | None = None  # a column of groups to model
    rival: Rival | None = None  # whose values replace the table's
    without_potency: bool = False  # the values stay as measured


def select(
    dataset: Dataset, response: str, formula: str | None = None, raw: bool = False
) -> AnalysisSet:
    """Check one endpoint and lay it out as subjects by periods, or raise all its faults at once.

    formula: the fixed effects, whose columns count as used.
    raw: keep the values as they are, for tests in the endpoint's units. No model may take those.
    """
    findings = Findings(dataset.findings)
    observations = _observe(dataset, response, findings)
    column, table = observations.response, observations.response.records.table
    used = {*column.used_columns, *column.ignored_columns, *formula_columns(table, formula)}
    logged = dataset.options.get("logged")
    if logged is None and observations.endpoint.parameter in observations.annotations.endpoints:
        logged = False
    scale = _Scale(logged, raw)
    return _select(
        observations, text(response), Variant(), scale, unused_columns(table, used), findings
    )


def vary(primary: AnalysisSet, variant: Variant) -> AnalysisSet:
    """Select the same endpoint with other rows, groups or values. The table is not read again."""
    observations, scale = primary.observations, _Scale(primary.reading.log_base or False, raw=False)
    if variant.rival:
        values = variant.rival.values[observations.endpoint.parameter]
        observations = replace(observations, values=np.where(values > 0, values, np.nan))
        if variant.rival.is_uncorrected:  # the other rivals have the baseline taken off
            annotations = replace(observations.annotations, rivals=())
            observations = replace(observations, annotations=annotations)
    if variant.without_potency:
        options = observations.dataset.options.copy()
        options.update({"potency": None, "potency_correction": None})
        observations = replace(observations, dataset=replace(observations.dataset, options=options))
    return _select(observations, primary.response, variant, scale, [], Findings())


class _Scale(NamedTuple):
    logged: bool | str | None
    raw: bool


def _observe(dataset: Dataset, name: str, findings: Findings) -> Observations:
    response = response_of(dataset, find_response(dataset.table, name), findings)
    records, exclude = response.records, dataset.options.get("exclude")
    values, unreadable = numbers_of(records, response.column, findings)
    if exclude is not None:
        check_excluded(records, values, dataset.table, exclude, findings)
        named = excluded_by_name(records.table.columns[response.column], values, exclude)
        entry = LedgerEntry(Route.EXCLUDE, "excluded on request", named)
        response = replace(response, ledger=(*response.ledger, entry))
    endpoint = response.endpoint
    assert endpoint
    if dataset.annotations:
        annotations = dataset.annotations.take(response.positions)
    else:
        annotations = from_columns(records.table, endpoint, values)
        message = "The analysis that wrote this table had a reservation: {doubt}"
        findings.extend(reservation("carried", message, doubt=each) for each in annotations.doubts)
        findings.extend(forgotten_correction(annotations.potency, dataset.options))
    if annotations.unchosen is not None:
        entry = LedgerEntry(Route.WHERE, NOT_CHOSEN, annotations.unchosen)
        response = replace(response, ledger=(entry, *response.ledger))
    return Observations(
        dataset=dataset,
        response=response,
        endpoint=annotations.endpoints.get(endpoint.parameter, endpoint),
        values=values,
        unreadable=unreadable,
        annotations=annotations,
    )


def _select(
    observations: Observations,
    name: str,
    variant: Variant,
    scale: _Scale,
    unused: list[int],
    findings: Findings,
) -> AnalysisSet:
    dataset, records = observations.dataset, observations.response.records
    grouped = dataset.options.get("group") is not None or variant.group is not None
    if variant.group is not None:
        records = records.with_groups(records.table.find_option(variant.group, "group"))
    ledger, size = _ledger(observations.response, variant), len(observations.values)
    chosen = ~left_out_by(ledger, size, Route.WHERE)
    present = chosen & ~left_out_by(ledger, size, *WHOLE_PROFILES, Route.FLAG)
    missing = np.isnan(observations.values) & ~observations.unreadable
    wanted = present & ~missing & ~left_out_by(ledger, size, Route.EXCLUDE)
    left_out = [(entry.reason, entry.rows) for entry in ledger]
    try:
        if not wanted.any():
            reasons = (reason for reason, rows in [*left_out, ("missing", missing)] if rows.any())
            findings.refuse(
                f"Column {quoted(records.column('response'))} has no values to analyse "
                f"({listing(dict.fromkeys(reasons), str)})."
            )
        design = _design_of(
            dataset, records.take(chosen), present[chosen], wanted[chosen], grouped, unused
        )
        findings.merge(design.findings)
        compared, by_shape = np.flatnonzero(design.compared), dataset.annotations is None
        question_flags(design.records, design.unexplained, compared, by_shape, findings)
        rows = np.flatnonzero(chosen)
        values, base = _values(observations, design, rows, scale, findings)
        others = np.zeros(size, bool)
        others[rows] = design.others
        causes = observations.annotations.causes.get(observations.endpoint.parameter, missing[:0])
        left_out += [(cause, missing & (causes == cause)) for cause in sorted({*causes} - {""})]
        left_out += [("missing", missing), ("neither Test nor Reference", others)]
        grid = lay_out(design, values, rows, grouped, findings)
    except InputError as error:
        counts = Counter(
            each.reason for each in _exclusions(observations, records, left_out).values()
        )
        raise _after_leaving_out(error, counts, size) from None

    labels = records.treatment.names if records.treatment else []
    potency = potency_of(dataset.options, design.doses, labels, observations.endpoint, findings)
    factor = correction(potency, grid["test"])
    grid["values"] = grid["values"] * factor if scale.raw else grid["values"] + np.log(factor)
    unmodelled = (*design.unmodelled, *unmodelled_groups(design.records, grouped))
    findings.extend(column.finding for column in unmodelled)
    findings.extend(_profile_findings(observations, present & ~others))
    if chosen.all():  # then it has the treatments that were derived
        records = design.records
    origin, excluded = dataset.origin, _exclusions(observations, records, left_out)
    reading = Reading(
        file=origin.file,
        sha256=origin.sha256,
        read_options=origin.read_options,
        columns={
            role: records.column(role) for role in records.roles if grouped or role != "group"
        },
        test=", ".join(label for label, dose in design.doses.items() if dose == TEST),
        reference=", ".join(label for label, dose in design.doses.items() if dose == REFERENCE),
        logged=base is not None,
        log_base=base,
        excluded=tuple(excluded.values()),
        omitted=observations.response.omissions,
        potency=potency,
        findings=tuple(findings),
    )
    return AnalysisSet(
        response=name,
        reading=reading,
        excluded_rows=tuple(excluded),
        table=records.table,
        observations=observations,
        doses=design.doses,
        unmodelled=unmodelled,
        **grid,
    )


def _ledger(response: Response, variant: Variant) -> Sequence[LedgerEntry]:
    if not (len(variant.restored) or len(variant.dropped)):
        return response.ledger
    restored, dropped = (
        np.isin(np.arange(len(response.positions)), rows)
        for rows in (variant.restored, variant.dropped)
    )
    ledger = [entry._replace(rows=entry.rows & ~restored) for entry in response.ledger]
    return [*ledger, LedgerEntry(Route.OMIT, "left out of a sensitivity analysis", dropped)]


def _design_of(
    dataset: Dataset,
    records: Records,
    present: Bools,
    wanted: Bools,
    grouped: bool,
    unused: list[int],
) -> CheckedDesign:
    """Check the design of some rows, unless another endpoint has had the same rows checked."""
    table, roles = records.table, {r: c for r, c in records.roles.items() if r != "response"}
    if table is not dataset.table:
        return check_design(records, present, wanted, grouped, unused, dataset.options)
    rows = (present.tobytes(), wanted.tobytes(), grouped, *roles.items(), *unused)
    if rows not in dataset.checked_designs:
        dataset.checked_designs[rows] = check_design(
            records, present, wanted, grouped, unused, dataset.options
        )
        return dataset.checked_designs[rows]
    design = dataset.checked_designs[rows]
    return design._replace(records=replace(design.records, roles=records.roles))


def _values(
    observations: Observations, design: CheckedDesign, rows: Ints, scale: _Scale, findings: Findings
) -> tuple[Floats, str | None]:
    """Give the logs of the compared values and the base of any that the column held, or refuse."""
    records, wanted, (logged, raw) = design.records, design.compared, scale
    report_text(records, observations.unreadable[rows] & wanted, findings)
    columns = unit_columns(records.table, records.roles["response"])
    if not columns and (columns := mixed_units(records.table, wanted)):
        columns = [each for each in columns if not is_unit_of_another(records.table, each)]
    if unit := one_unit(records.table, columns, wanted, findings):
        findings.note("unit", f"The unit is {quoted(unit)}.")
    values, base = np.where(wanted, observations.values[rows], np.nan), None
    if not raw:
        _refuse_zeros(observations, rows[values <= 0], findings)
        values, base = to_logs(records, values, logged, findings)
    check_twin(records, ~np.isnan(values), base, raw or logged is not None, findings)
    findings.stop_at_faults()
    return values, base


def _causes(observations: Observations, rows: Ints) -> dict[int, str]:
    """Say why `nca` has no usable value in some rows, as far as it is the source."""
    causes = observations.annotations.causes.get(observations.endpoint.parameter)
    return {} if causes is None else {row: causes[row] for row in rows.tolist() if causes[row]}


def _refuse_zeros(observations: Observations, rows: Ints, findings: Findings) -> None:
    if causes := _causes(observations, rows):
        records, name = observations.response.records, observations.endpoint.parameter
        sentences = [
            f"{capitalised(records.whose(row))} has no usable {name}: {cause}."
            for row, cause in causes.items()
        ]
        omit = {records.omit_key(row): cause for row, cause in causes.items()}
        findings.refuse(
            f"{' '.join(sentences)} Such a value has no logarithm. If the protocol leaves the "
            f"profile out, say {option('omit', omit)}."
        )


def _profile_findings(observations: Observations, standing: Bools) -> Iterator[Finding]:
    """Give what `nca` found in the profiles that are analysed, and name those without a value."""
    records, kind = observations.response.records, observations.endpoint.kind
    flags = {
        code: each
        for code, each in observations.annotations.flags.items()
        if kind not in CHECKS[code].spares
    }
    yield from check_findings(
        flags, standing, records.cite_profiles, observations.dataset.guidelines
    )
    if causes := _causes(observations, np.flatnonzero(standing & np.isnan(observations.values))):
        cases = listing(causes, lambda row: f"{records.whose(row)} ({causes[row]})", len(causes))
        rows = Citation(tuple(map(records.table.row, causes)), cases)
        name = observations.endpoint.parameter
        yield warning("no-value", "{endpoint} is missing for {rows}.", rows, endpoint=name)


def _exclusions(
    observations: Observations, records: Records, left_out: Iterable[tuple[str, Bools]]
) -> dict[int, Exclusion]:
    """Give the values that were left out by row, each under the first reason that applies."""
    reasons: dict[int, str] = {}
    for reason, marked in left_out:
        for row in np.flatnonzero(marked).tolist():
            reasons.setdefault(row, reason)
    column = records.table.columns[records.roles["response"]]
    return {
        row: Exclusion(
            row=records.table.row(row),
            subject=records.subject.at(row),
            period=int(period) if (period := records.period and records.period.at(row)) else None,
            treatment=records.treatment.at(row) if records.treatment else "",
            value=text(column[row]),
            reason=reasons[row],
        )
        for row in sorted(reasons)
        if records.subject.at(row) or text(column[row])  # an empty row holds nothing to list
    }


def _after_leaving_out(error: InputError, counts: Counter[str], rows: int) -> Exception:
    """Open a refusal with the rows that had been left out, since that is often its real cause."""
    parts = listing(counts.most_common(), lambda each: f"{each[1]} of {rows} rows ({each[0]})", 5)
    return opened_with(error, f"Left out first: {parts}. " * bool(counts))


@contextlib.contextmanager
def explaining_refusals(study: AnalysisSet) -> Iterator[None]:
    """Do the same for a refusal by a model or a rule."""
    try:
        yield
    except InputError as error:
        counts = Counter(value.reason for value in study.reading.excluded)
        raise _after_leaving_out(
            error, counts, study.design.observations + counts.total()
        ) from None
