"""The folder data/ of a run: the joined concentrations and the parameters, in each layout."""

import numpy as np
import pandas as pd

from replicatebe.data.exclusions import Route
from replicatebe.data.profiles import EXCLUDE
from replicatebe.io.writing import write_csv
from replicatebe.noncompartmental.handover import table_for_file
from replicatebe.noncompartmental.result import NCA, computed_of
from replicatebe.report._submission import submission_files
from replicatebe.study.result import Study

_DESIGN = ("subject", "group", "stage", "sequence", "period", "treatment")


def data_files(study: Study) -> dict[str, bytes]:
    """Give each file by its name. Delivered parameters give only their joined table."""
    files = {"parameters.csv": write_csv(parameters_table(study)).encode()}
    if computed := computed_analytes(study):
        samples = _stacked({name: _concentrations(each) for name, each in computed.items()})
        files["concentrations.csv"] = write_csv(samples).encode()
        test, reference = study.plan.family.pairs[0]
        matrix = study.plan.data["concentrations"].get("matrix", "")
        files |= submission_files(
            computed,
            study.plan.about["id"],
            test=test,
            reference=reference,
            specimen=matrix.upper(),
        )
    return files


def computed_analytes(study: Study) -> dict[str, NCA]:
    """Give each analyte's result of `nca`; none if the parameters were delivered."""
    by_analyte = {analyte: study.parameters(analyte) for analyte in study.analytes}
    return {name: each for name, each in by_analyte.items() if isinstance(each, NCA)}


def parameters_table(study: Study) -> pd.DataFrame:
    """Give the parameters of all the analytes, with the reason for any that is left out."""
    computed = computed_analytes(study)
    return _stacked(
        {
            name: table_for_file(computed[name]) if computed else _as_read(study, name)
            for name in study.analytes
        }
    )


def _as_read(study: Study, analyte: str) -> pd.DataFrame:
    """Give delivered parameters as they were understood, so that no reader has to guess again.

    An endpoint has the plan's name and plain numbers, and `exclude` has nothing but reasons.
    """
    table = pd.DataFrame(study.parameters(analyte)).astype(object)
    labels = table.index.astype(str)
    for name, verdict in next(iter(study.comparisons.get(analyte, {}).values()), {}).items():
        observations = verdict.evaluation.study.observations
        records = observations.response.records
        rows = labels.get_indexer(list(map(records.table.row, range(len(observations.values)))))
        if "parameter" in table:
            entries = {"parameter": name, "value": observations.values}
        else:
            table = table.rename(columns={records.column("response"): name})
            entries = {name: observations.values}
        for column, entry in entries.items():
            table.iloc[rows, table.columns.get_loc(column)] = entry
        if EXCLUDE in table:
            standing = rows[~observations.response.left_out(*Route)]
            table.iloc[standing, table.columns.get_loc(EXCLUDE)] = None
    return table


def _concentrations(result: NCA) -> pd.DataFrame:
    """Give every sample as it was measured, with its design and the time that was used.

    `exclude` is its profile's reason. The columns after that are there only if they mark something.
    """
    computed, table = computed_of(result), result.table
    samples = computed.measured
    order = np.lexsort([samples.time, samples.nominal_time, samples.profile])
    profiles = table.iloc[samples.profile[order]].reset_index(drop=True)
    slope_from, slope_to = computed.slope_ranges[samples.profile[order]].T
    marks = {
        "sample_excluded": pd.Series(samples.left_out[order]).map({True: "Y"}),
        "off_slope": pd.Series(samples.off_slope[order]).map({True: "Y"}),
        "slope_from": slope_from,
        "slope_to": slope_to,
    }
    return profiles[[role for role in _DESIGN if role in table]].assign(
        nominal_time=samples.nominal_time[order],
        time=samples.time[order],
        concentration=samples.concentration[order],
        blq=samples.below_limit[order].astype(int),
        exclude=profiles.get(EXCLUDE),
        **{name: column for name, column in marks.items() if pd.notna(column).any()},
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    parts = {name: table.drop(columns="analyte", errors="ignore") for name, table in tables.items()}
    return pd.concat(parts, names=["analyte"]).reset_index("analyte")
