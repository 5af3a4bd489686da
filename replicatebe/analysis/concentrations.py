"""One endpoint of a non-compartmental analysis, with all that the analysis had to say of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from replicatebe._errors import InputError
from replicatebe._findings import listing, option
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.options import StudyOptions
from replicatebe.data.selection import prepare_table
from replicatebe.noncompartmental import NCA as NCA
from replicatebe.noncompartmental import for_analysis, holds_concentrations, omitting
from replicatebe.noncompartmental.result import as_omit


def reader(
    pk: NCA, response: str, formula: str | None, options: StudyOptions, raw: bool
) -> Callable[..., AnalysisSet]:
    """Give a function that prepares the endpoint, with any options changed."""
    table, merged = for_analysis(pk, options)

    def reread(**changes: Any) -> AnalysisSet:
        changed = cast(StudyOptions, merged | changes)
        try:
            study = prepare_table(table, response, formula, changed, raw)
        except InputError as error:
            raise _with_zeros_named(error, pk, response) from None
        study = replace(study, options=cast(StudyOptions, options | changes))
        return _with_origin(study, omitting(pk, study.reading.omitted))

    return reread


def with_hint_of_nca(error: InputError, frame: pd.DataFrame) -> InputError:
    """Open a refusal with its likely cause, if the table holds concentrations."""
    if not holds_concentrations(frame):
        return error
    return InputError(
        "This table holds concentrations over time, and no endpoints. Compute those first, with "
        f"--nca or rbe.nca(data).\n{error}"
    )


def _with_zeros_named(error: InputError, pk: NCA, response: str) -> InputError:
    if response not in pk.parameters:
        return error
    unusable = pk.unusable(response)
    zeros = unusable[unusable["value"].notna() & ~unusable["omitted"]]
    if zeros.empty or "logarithm" not in str(error):
        return error
    return InputError(
        f"{' '.join(zeros['sentence'])} Such a value has no logarithm. If the protocol leaves the "
        f"profile out, say {option('omit', as_omit(zeros))}.\n{error}"
    )


def _with_origin(study: AnalysisSet, pk: NCA) -> AnalysisSet:
    """Name the concentrations as the source, and each profile that gave no value."""
    reading, name = study.reading, study.reading.columns["response"]
    absent, reasons = [], {}
    if name in pk.parameters:
        unusable = pk.unusable(name)
        for profile in unusable[unusable["value"].isna() & ~unusable["omitted"]].itertuples():
            absent.append(f"{pk._profiles.name(profile.Index)} ({profile.reason})")
            reasons[pk._profiles.label(profile.Index)] = profile.reason
    missing = [f"{name} is missing for {listing(absent, str, len(absent))}."] if absent else []
    reading = replace(
        reading,
        file=pk.file,
        sha256=pk.sha256,
        read_options=pk.read_options,
        notes=(
            f"The endpoints were computed from {len(pk.samples):,} concentrations in "
            f"{len(pk.table):,} profiles, and a row here is a profile.",
            *pk.notes,
            *reading.notes,
        ),
        warnings=(*pk.warnings, *missing, *reading.warnings),
        excluded=tuple(
            replace(value, reason=reasons.get(value.row, value.reason))
            for value in reading.excluded
        ),
        _doubts=(*pk._doubts, *reading._doubts),
    )
    return replace(study, reading=reading, file_sha256=pk._file_sha256, concentrations=pk)
