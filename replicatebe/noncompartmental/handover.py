"""The result of `nca` as a table of parameters, for an analysis or for a file.

Both get the same: the profiles that were excluded whole come back as rows with their reason, and
the checks and rival readings go with the rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe._findings import Finding, Findings, Severity, messages, note, option, reservation
from replicatebe.data.annotations import Annotations, Rival, as_columns
from replicatebe.data.dataset import Dataset
from replicatebe.data.exclusions import Route
from replicatebe.data.options import StudyOptions, as_list
from replicatebe.data.profile_checks import Flagged
from replicatebe.data.profiles import EXCLUDE
from replicatebe.data.roles import find_response
from replicatebe.data.selection import read_parameters
from replicatebe.data.source import Origin
from replicatebe.io.table import as_table, fingerprint
from replicatebe.noncompartmental.result import NCA, Computed, causes_of_unusable, computed_of


def parameters_of(result: NCA, responses: Sequence[str], options: StudyOptions) -> Dataset:
    """Hand the parameters to an analysis, with the result's options and then the user's."""
    computed = computed_of(result)
    original, earlier = computed.originals["table"], computed.originals["study_options"]
    merged: dict[str, Any] = {**earlier, **options}
    for name in earlier.keys() & options.keys() & {"omit", "ignore", "exclude"}:
        merged[name] = (
            earlier[name] | merged[name]
            if name == "omit"
            else [*earlier[name], *as_list(merged[name])]
        )
    counts = (
        f"The endpoints were computed from {len(result.samples):,} concentrations in "
        f"{len(original):,} profiles, and a row here is a profile."
    )
    findings = Findings([note("from-concentrations", counts), *computed.findings])

    # Omissions become a matter of the option `omit` alone, so that they can also be undone.
    has_own_reasons = not result.table.get(EXCLUDE, pd.Series()).equals(
        original.get(EXCLUDE, pd.Series())
    )
    frame = result.table if has_own_reasons else result.table.drop(columns=EXCLUDE, errors="ignore")
    if result.table.equals(original):
        frame, annotations = _with_excluded_profiles(frame, computed)
        table, origin = as_table(frame), replace(computed.origin, concentrations=result)
    else:  # it is then a table like any other, which the call of nca() would not give again
        if not frame.index.isin(original.index).all():
            raise InputError(
                "The table of parameters has rows that nca() did not give. Analyse pk.table itself."
            )
        annotations = replace(computed.annotations, rivals=()).take(frame.index.to_numpy())
        table = as_table(frame.set_axis(list(map(computed.profiles.label, frame.index))))
        origin = Origin(
            sha256=fingerprint(table.names, table.columns), file_sha256=computed.origin.file_sha256
        )
        findings.append(_edit(original, result.table))
    dataset = read_parameters(table, origin, responses, cast(StudyOptions, merged), findings)
    causes = {}
    for name in {table.names[find_response(table, each)] for each in responses} & {
        *annotations.endpoints
    }:
        by_row = causes_of_unusable(frame, name)
        causes[name] = np.array([by_row.get(row, "") for row in range(len(frame))], dtype=object)
    given = options if origin.concentrations else None
    return replace(dataset, given_options=given, annotations=replace(annotations, causes=causes))


def table_for_file(result: NCA) -> pd.DataFrame:
    """Give the parameters with all that an analysis of the file needs to reach the same verdict."""
    computed = computed_of(result)
    frame, annotations = _with_excluded_profiles(computed.originals["table"], computed)
    for whom, reason in computed.originals["study_options"].get("omit", {}).items():
        if isinstance(whom, tuple) and len(whom) == 3:
            subject, period, endpoint = whom
            rows = (frame["subject"] == subject) & (period is None or frame["period"] == period)
            frame.loc[rows, f"{endpoint}_excluded"] = f"omitted ({reason})"
    annotations = replace(annotations, doubts=messages(computed.findings, Severity.RESERVATION))
    values = {name: frame[name].to_numpy(float) for name in result.endpoints}
    return frame.assign(**as_columns(annotations, values, len(frame)))


def _with_excluded_profiles(
    table: pd.DataFrame, computed: Computed
) -> tuple[pd.DataFrame, Annotations]:
    """Label the profiles, and bring in the parameters with the samples that were left out."""
    table = table.set_axis(list(map(computed.profiles.label, table.index)))
    annotations = computed.annotations
    if computed.restored is None:
        return table, annotations
    restored, entries = computed.restored
    whole = [
        label for label in entries if label not in table.index or not table["N_Samples"][label]
    ]
    parameters = list(annotations.endpoints)
    added = [label for label in whole if label not in table.index]
    table = (
        pd.concat([table, restored.reindex(added, columns=table.columns)])
        if added
        else table.copy()
    )
    if whole:
        table.loc[whole, parameters] = restored.loc[whole, parameters]
        table[EXCLUDE] = pd.Series(
            {label: entries[label].reason for label in whole}, dtype=object
        ).combine_first(table.get(EXCLUDE, pd.Series(dtype=object)))

    def widened(values: Floats, parameter: str) -> Floats:
        return np.where(table.index.isin(whole), table[parameter], np.pad(values, (0, len(added))))

    rivals = [
        rival._replace(
            values={name: widened(values, name) for name, values in rival.values.items()}
        )
        for rival in annotations.rivals
    ]
    with_samples = restored.reindex(table.index)[parameters].to_dict("series")
    values = {name: column.to_numpy(float) for name, column in with_samples.items()}
    rivals.append(
        Rival("with-excluded", "with the samples that were left out", values, restores=True)
    )
    unchosen = [label for label in whole if entries[label].route is Route.WHERE]
    flags = {
        code: Flagged(
            np.pad(rows, (0, len(added))) & ~table.index.isin(whole),
            np.pad(figures, (0, len(added))),
        )
        for code, (rows, figures) in annotations.flags.items()
    }
    return table, replace(
        annotations, flags=flags, rivals=tuple(rivals), unchosen=table.index.isin(unchosen)
    )


def _edit(original: pd.DataFrame, edited: pd.DataFrame) -> Finding:
    if changed := [n for n in original if n in edited and not edited[n].equals(original[n])]:
        message = (
            "Column {columns:list} of the parameters was edited after nca(), so the results do not "
            f"follow from the concentrations. To leave a profile out, use {option('omit')}."
        )
        return reservation("parameters-edited", message, columns=changed)
    return note("table-changed", "The table of parameters has other columns than nca() gave it.")
