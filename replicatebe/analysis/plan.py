"""What is to be analysed and how, fixed before any table is read."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import pandas as pd

from replicatebe._errors import InputError, all_or_faults, opened_with
from replicatebe._findings import Findings
from replicatebe.data.analysis_set import AnalysisSet
from replicatebe.data.dataset import Dataset
from replicatebe.data.options import StudyOptions, checked_options
from replicatebe.data.sample_layouts import has_samples
from replicatebe.data.selection import read_parameters, select
from replicatebe.data.source import Frame, table_of
from replicatebe.io.table import Table
from replicatebe.rules.rule import Rule, as_rule, guidelines_of


@dataclass(frozen=True, eq=False)
class AnalysisPlan:
    """The endpoints with their rules, the fixed effects and the options, checked and copied."""

    rules: Mapping[str, Rule]
    fixed: str | None
    options: StudyOptions

    @classmethod
    def of(cls, rules: Any, fixed: Any, options: Mapping[str, Any]) -> Self:
        """Check what a user gave."""
        if not (isinstance(rules, Mapping) and rules):
            raise InputError(
                f"rules is {rules!r}; map each endpoint to its rule, as in {{'Cmax': 'ema-hvd'}}."
            )
        checked = {response: as_rule(rule) for response, rule in rules.items()}
        return cls(checked, fixed, checked_options(options))

    def analysis_sets(self, dataset: Dataset) -> dict[str, AnalysisSet]:
        """Select each endpoint, or raise the faults of all of them."""
        dataset = replace(
            dataset, guidelines=dataset.guidelines or guidelines_of(self.rules.values())
        )
        with _suggesting_nca(dataset.table):
            return all_or_faults(self.rules, lambda name: select(dataset, name, self.fixed))


def read_dataset(data: Frame, responses: Sequence[str], options: StudyOptions) -> Dataset:
    """Read a table of parameters, or take up the result of `nca`."""
    if not isinstance(data, pd.DataFrame):
        # Not at the top, since most runs have no concentrations and start sooner without them.
        from replicatebe.noncompartmental.handover import parameters_of
        from replicatebe.noncompartmental.result import NCA

        if isinstance(data, NCA):
            return parameters_of(data, responses, options)
    findings = Findings()
    table, origin = table_of(data, findings)
    with _suggesting_nca(table):
        return read_parameters(table, origin, responses, options, findings)


@contextlib.contextmanager
def _suggesting_nca(table: Table) -> Iterator[None]:
    """Open a refusal with its likely cause, if the table holds concentrations."""
    try:
        yield
    except InputError as error:
        hint = (
            "This table holds concentrations over time, and no endpoints. Compute those first, "
            "with --nca or rbe.nca(data).\n"
        )
        raise opened_with(error, hint * has_samples(table)) from None


def prepare(
    data: Frame,
    response: str,
    formula: str | None = None,
    raw: bool = False,
    /,
    **options: Unpack[StudyOptions],
) -> AnalysisSet:
    """Read a table for one endpoint. `formula` and `raw` are those of `select`."""
    dataset = read_dataset(data, [response], checked_options(options))
    with _suggesting_nca(dataset.table):
        return select(dataset, response, formula, raw)
