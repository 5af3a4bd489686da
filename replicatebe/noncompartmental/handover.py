"""What an analysis of the endpoints needs from the result that they came from."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from replicatebe.data.exclusions import Omission
from replicatebe.data.options import StudyOptions, as_list, check_options
from replicatebe.data.profiles import EXCLUDE, is_omitted, with_omissions
from replicatebe.noncompartmental.checks import warnings_of
from replicatebe.noncompartmental.result import NCA


def for_analysis(result: NCA, options: StudyOptions) -> tuple[pd.DataFrame, StudyOptions]:
    """Give the table and the options to analyse it with: the result's own, then the user's.

    Omissions are then a matter of the option `omit` alone, so that they can also be undone.
    """
    check_options(options)
    own: dict[str, Any] = dict(result.study_options)
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    merged = own | given
    for name in own.keys() & given.keys():
        if name == "omit":
            merged[name] = own[name] | dict(given[name])
        elif name in ("ignore", "exclude"):
            merged[name] = as_list(own[name]) + as_list(given[name])
    table = result.table.drop(columns=EXCLUDE, errors="ignore")
    labels = [result._profiles.label(profile) for profile in table.index]
    return table.set_axis(labels), cast(StudyOptions, merged)


def omitting(result: NCA, omissions: Iterable[Omission]) -> NCA:
    """Mark the profiles that an analysis went on to omit, in the table, checks and warnings."""
    profiles = result._profiles
    table = with_omissions(result.table, profiles, omissions)
    checks = result.checks.assign(omitted=is_omitted(table)[result.checks.index])
    outdated = set(warnings_of(result.checks, result.table, profiles))
    lasting = [warning for warning in result.warnings if warning not in outdated]
    warnings = (*lasting, *warnings_of(checks, table, profiles))
    return replace(result, table=table, checks=checks, warnings=warnings)
