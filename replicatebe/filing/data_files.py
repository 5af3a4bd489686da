"""The folder data/ of a run: the joined concentrations and the parameters, in each layout."""

import numpy as np
import pandas as pd

from replicatebe.data.profiles import EXCLUDE
from replicatebe.io.writing import write_csv
from replicatebe.noncompartmental.handover import table_for_file
from replicatebe.noncompartmental.result import NCA, computed_of
from replicatebe.report._submission import submission_files
from replicatebe.study.result import Study

_DESIGN = ("subject", "group", "stage", "sequence", "period", "treatment")


def data_files(study: Study) -> dict[str, bytes]:
    """Give each file by its name. Delivered parameters give only their joined table."""
    by_analyte = {analyte: study.parameters(analyte) for analyte in study.analytes}
    computed = {name: each for name, each in by_analyte.items() if isinstance(each, NCA)}
    tables = {
        name: table_for_file(each) if isinstance(each, NCA) else each
        for name, each in by_analyte.items()
    }
    files = {"parameters.csv": _stacked(tables)}
    if computed:
        files["concentrations.csv"] = _stacked(
            {name: _concentrations(each) for name, each in computed.items()}
        )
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


def _concentrations(result: NCA) -> pd.DataFrame:
    """Give every sample as it was measured, with its design and the time that was used."""
    samples, table = computed_of(result).measured, result.table
    order = np.lexsort([samples.time, samples.nominal_time, samples.profile])
    profiles = table.iloc[samples.profile[order]].reset_index(drop=True)
    return profiles[[role for role in _DESIGN if role in table]].assign(
        nominal_time=samples.nominal_time[order],
        time=samples.time[order],
        concentration=samples.concentration[order],
        blq=samples.below_limit[order].astype(int),
        exclude=profiles.get(EXCLUDE),
    )


def _stacked(tables: dict[str, pd.DataFrame]) -> bytes:
    parts = {name: table.drop(columns="analyte", errors="ignore") for name, table in tables.items()}
    return write_csv(pd.concat(parts, names=["analyte"]).reset_index("analyte")).encode()
