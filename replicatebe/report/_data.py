"""The values as they were analysed, as a file to hand in."""

import contextlib
import os
from dataclasses import replace

import numpy as np
import pandas as pd

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe._files import output_path
from replicatebe._findings import Severity, messages
from replicatebe.analysis.comparison import Comparison
from replicatebe.analysis.describe import values_table
from replicatebe.analysis.fit import Fit
from replicatebe.data.analysis_set import AnalysisSet, covariate, formula_columns
from replicatebe.data.annotations import DOUBTS, NOTES, as_columns
from replicatebe.data.exclusions import Route
from replicatebe.data.options import LOG_BASES
from replicatebe.data.profile_checks import CHECKS
from replicatebe.data.restoration import restoring
from replicatebe.data.selection import Variant, vary
from replicatebe.data.treatments import LETTERS, REFERENCE
from replicatebe.io.cells import number
from replicatebe.io.writing import write_csv, write_xpt
from replicatebe.noncompartmental.result import NCA, as_computed, origin_of
from replicatebe.report import _wide_files as wide
from replicatebe.report._study_tables import Analysis, EndpointView, endpoints
from replicatebe.report._two_stage import Staged, stages_read

LABELS = {
    "SUBJECT": "Subject",
    "GROUP": "Group",
    "SEQUENCE": "Sequence",
    "PERIOD": "Period",
    "TRT": "Treatment (T is Test, R is Reference)",
    "PARAM": "Endpoint",
    "AVAL": "Value",
    "AVALC": "Entry, if it is no number",
    "AVALU": "Scale of the value",
    "EXCLUDE": "Reason, if the value was left out",
}
_MORE_LABELS = {"STAGE": "Stage", NOTES: "Checks, for replicatebe", DOUBTS: "Reservation"}
_NUMBERS = ("PERIOD", "AVAL")
_LAYOUTS = {"parameters": wide.wide_parameters, "concentrations": wide.wide_concentrations}


def write_data(
    result: Analysis | Staged | NCA, path: str | os.PathLike[str], *, layout: str | None = None
) -> None:
    """Write the values that were analysed, and those that were left out with their reasons.

    There is a row for each value, as it was measured and so without any correction for potency.
    `read` and `assess` take the file as it is. The result of `nca` gives one of FDA's two wide
    files, with a row for each profile.

    Args:
        result: An assessment, one verdict of it, a fit, an interim or final analysis, or an NCA.
        path: Ends in .xpt, for version 5 of SAS's transport format, or in .csv.
        layout: For an NCA, "parameters" (the default) or "concentrations".

    Raises:
        InputError: The file cannot be written, or is the study's input. An earlier file is kept.

    Examples:
        >>> data = rbe.datasets.load("crossover")
        >>> rbe.write_data(rbe.assess(data, {"AUC": "m13a"}), "pk.xpt")
    """
    if isinstance(result, NCA):
        _write_wide(as_computed(result), path, layout or "parameters")
        return
    if layout is not None:
        raise InputError("layout is for the result of nca; give that, or leave layout out.")
    if isinstance(result, Comparison):
        raise InputError("Each pair has its own values; write one, such as result['B', 'A'].")
    if not isinstance(result, Analysis | Staged):
        raise InputError(
            f"A {type(result).__name__} holds no analysed values; give the result of assess or fit."
        )
    stages = stages_read(result) if isinstance(result, Staged) else [endpoints(result)]
    each = [endpoint for stage in stages for endpoint in stage]
    target = output_path(
        path, [".xpt", ".csv"], [endpoint.study.origin.file_sha256 for endpoint in each]
    )
    parts = list(map(_rows, each))
    if isinstance(result, Staged):
        for place, part in enumerate(parts):
            part.insert(1, "STAGE", 1 + place // len(stages[0]))
    table = pd.concat(parts, ignore_index=True)
    words = [name for name in table if table[name].dtype.kind not in "if"]
    table[words] = table[words].fillna("").astype(object)
    unused = [name for name in ("GROUP", "AVALC", "AVALU") if not table[name].any()]
    unused += ["SEQUENCE", "PERIOD"] * (each[0].study.design.kind == "parallel")
    table = table.drop(columns=unused)
    if target.suffix.lower() == ".xpt":
        write_xpt(table, LABELS | _MORE_LABELS, target)
    else:
        write_csv(table.astype({"PERIOD": "Int64"} if "PERIOD" in table else {}), target)


def _write_wide(result: NCA, path: str | os.PathLike[str], layout: str) -> None:
    lay_out = _LAYOUTS[_checks.one_of("layout", layout, _LAYOUTS)]
    target = output_path(path, [".xpt", ".csv"], [origin_of(result).file_sha256])
    variables = lay_out(result, wide.treatment_codes([result]))
    table = wide.table_of(variables)
    if target.suffix.lower() == ".xpt":
        write_xpt(table, {name: each.label for name, each in variables.items()}, target)
    else:
        write_csv(table, target)


def _rows(endpoint: EndpointView) -> pd.DataFrame:
    study = endpoint.study
    # Those who can come back have their sequence, group and covariates too, so that they still can.
    restored = restoring(study, tuple(Route))[0]
    widest = vary(study, Variant(restored=restored)) if restored else study
    of_subject = _analysed(widest).groupby("SUBJECT")[["GROUP", "SEQUENCE"]].first()
    analysed = _analysed(study).assign(**_covariates(endpoint, study))
    left_out = _left_out(study, widest).join(of_subject, on="SUBJECT")
    with contextlib.suppress(InputError):  # a covariate may be missing for one who was left out
        left_out = left_out.join(
            pd.DataFrame(_covariates(endpoint, widest), widest.rows[widest.rows >= 0])
        )
    table = pd.concat([part for part in (analysed, left_out) if len(part)])
    table = table.assign(
        PARAM=endpoint.name, AVALU=study.reading.log_base or "", **_kept(study, table)
    )
    place = table["SUBJECT"].map({name: position for position, name in enumerate(study.subjects)})
    table = table.iloc[np.lexsort([table["PERIOD"], place])]
    table = table.reindex(columns=[*LABELS, *(name for name in table if name not in LABELS)])
    return table.astype({name: float if name in _NUMBERS else object for name in LABELS})


def _kept(study: AnalysisSet, table: pd.DataFrame) -> dict[str, list[str]]:
    """Give the columns without which the file would lose a reservation, or be read otherwise."""
    observations, name = study.observations, study.response
    known, endpoint = observations.annotations, replace(study.endpoint, parameter=name)
    was_settled = (
        study.endpoint.parameter in known.endpoints or "logged" in observations.dataset.options
    )
    potency = study.reading.potency
    annotations = replace(
        known,
        potency=(potency.test, potency.reference) if potency and potency.corrected else (),
        endpoints={name: endpoint} if was_settled and not study.reading.logged else {},
        rivals=tuple(
            rival._replace(
                values={name: rival.values.get(study.endpoint.parameter, observations.values)}
            )
            for rival in known.rivals
        ),
        unchosen=observations.response.left_out(Route.WHERE),
        doubts=messages(
            (each for each in study.reading.findings if each.code not in CHECKS),
            Severity.RESERVATION,
        ),
    )
    rows = table.index.to_numpy()
    return as_columns(annotations.take(rows), {name: observations.values[rows]}, len(rows))


def _analysed(study: AnalysisSet) -> pd.DataFrame:
    values, base = values_table(replace(study, values=study.measured)), study.reading.log_base
    groups = np.array(study.design.groups or [""], dtype=object)
    logs = values["observed"]
    given = logs / np.log(LOG_BASES[base]) if base else np.exp(logs)
    return pd.DataFrame(
        {
            "SUBJECT": values["subject"],
            "GROUP": groups[study.group[np.nonzero(study.rows >= 0)[0]]],
            "SEQUENCE": values["sequence"],
            "PERIOD": values["period"],
            "TRT": values["treatment"],
            "AVAL": [float(f"{value:.14g}") for value in given],  # undoes the rounding of logs
        }
    ).set_axis(study.rows[study.rows >= 0])


def _covariates(endpoint: EndpointView, study: AnalysisSet) -> dict[str, object]:
    result = endpoint.result
    formula = result.matrices.formula if isinstance(result, Fit) else result.evaluation.fixed
    named = (
        study.table.names[position] for position in sorted(formula_columns(study.table, formula))
    )
    names = [name for name in named if name not in study.reading.columns.values()]
    if taken := [name for name in names if name.upper() in LABELS]:
        raise InputError(
            f"The file has a column {taken[0].upper()} of its own; rename {taken[0]!r}."
        )
    return {name: covariate(study, name) for name in names}


def _left_out(study: AnalysisSet, widest: AnalysisSet) -> pd.DataFrame:
    reading = study.reading
    letters = {label: LETTERS[dose] for label, dose in widest.doses.items() if dose <= REFERENCE}
    others = sorted({value.treatment for value in reading.excluded} - {*letters, ""})
    if any(set(sequence) - set("TR-") for sequence in study.design.sequences):
        letters |= dict(zip(others, LETTERS[2:], strict=False))  # as the sequences spell them
    rows = [
        (
            value.subject,
            np.nan if value.period is None else value.period,
            letters.get(value.treatment, ""),
            np.nan if (figure := number(value.value)) is None else figure,
            value.value if figure is None else "",
            value.reason + f" (treatment {value.treatment})" * (value.treatment in others),
        )
        for value in reading.excluded
    ]
    return pd.DataFrame(
        rows, list(study.excluded_rows), ["SUBJECT", "PERIOD", "TRT", "AVAL", "AVALC", "EXCLUDE"]
    )
