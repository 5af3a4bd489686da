"""A study comes from a table of endpoints, or from the result of `nca`."""

from collections.abc import Callable
from typing import Any, Unpack, cast

import pandas as pd

from replicatebe._errors import InputError
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.options import StudyOptions
from replicatebe.data.selection import prepare_table
from replicatebe.data.source import Frame, as_frame

Reread = Callable[..., AnalysisSet]  # prepares one endpoint, with any options changed by keyword


def prepare(
    data: Frame, response: str, formula: str | None = None, /, **options: Unpack[StudyOptions]
) -> AnalysisSet:
    """Check one endpoint of a table and lay it out as subjects by periods.

    formula: the fixed effects, whose columns count as used.
    Raises InputError with every fault that can be found in one pass. `data` is not changed.
    """
    return reader(data, response, formula, options)()


def prepare_raw(data: Frame, response: str, **options: Unpack[StudyOptions]) -> AnalysisSet:
    """Do as `prepare` does, but keep the values as they are, whatever `logged` or their name says.

    This is for tests in the response's own units, such as of Tmax. No model may take the result.
    """
    return reader(data, response, None, options, raw=True)()


def reader(
    data: Frame, response: str, formula: str | None, options: StudyOptions, raw: bool = False
) -> Reread:
    """Give a function that does what `prepare` does, as often as other readings need it."""
    if not isinstance(data, pd.DataFrame):
        # Not at the top, since most runs have no concentrations and start sooner without them.
        from replicatebe.analysis import concentrations

        if isinstance(data, concentrations.NCA):
            return concentrations.reader(data, response, formula, options, raw)
    frame = as_frame(data)

    def reread(**changes: Any) -> AnalysisSet:
        try:
            changed = cast(StudyOptions, options | changes)
            return prepare_table(frame, response, formula, changed, raw)
        except InputError as error:
            from replicatebe.analysis.concentrations import with_hint_of_nca

            raise with_hint_of_nca(error, frame) from None

    return reread
