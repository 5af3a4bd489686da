"""Each profile's dose, and the duration of its infusion."""

import numpy as np
import pandas as pd

from replicatebe._arrays import Floats
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.concentrations import numbers_and_words
from replicatebe.io.cells import MISSING
from replicatebe.noncompartmental.samples import Samples


def of_each_profile(
    name: str, given: float | str | None, samples: Samples, findings: Findings
) -> Floats:
    """Give (profiles,) the option `name`, which is a number or a column; 0 if it is not given.

    One row of a profile is enough, and a 0 counts as a blank, since NONMEM's samples have either.
    """
    records, profiles = samples.records, samples.profiles
    if not isinstance(given, str):
        return np.full(len(profiles), given or 0.0)
    position = records.table.find(given, option(name))
    column, heading = records.table.columns[position], quoted(records.table.names[position])
    values, words = numbers_and_words(records, column, findings)
    analysed = (samples.curves.count(samples.curves.profile >= 0) > 0) & ~samples.omitted
    unusable = (values < 0) | (np.isnan(values) & ~words.among(MISSING))
    if len(rows := np.flatnonzero(unusable & np.append(analysed, False)[profiles.of_row])):
        findings.refuse(
            f"Column {heading} should give the {name}, but has "
            f"{samples.layout.cite(records, rows, column).text}. Write a positive number, "
            "without its unit."
        )
    by_profile = pd.Series(np.where(values > 0, values, np.nan)).groupby(profiles.of_row)
    least, most = by_profile.agg(["min", "max"]).reindex(range(len(profiles))).to_numpy().T
    for faulty, what in (np.isnan(least), f"no {name}"), (least < most, f"several {name}s"):
        if len(whose := np.flatnonzero(faulty & analysed)):
            findings.refuse(
                f"Column {heading} has {what} for {listing(whose, profiles.name)}. Give each "
                f"profile one positive {name}, or give {option(name)} one number for all."
            )
    return np.where(least == most, least, np.nan)
