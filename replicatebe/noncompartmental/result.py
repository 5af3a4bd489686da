"""The result of a non-compartmental analysis."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe._findings import listing, quoted
from replicatebe._plain import public_fields
from replicatebe.data.options import StudyOptions
from replicatebe.data.profiles import DESIGN, Profiles, is_omitted
from replicatebe.io.table import as_table
from replicatebe.noncompartmental import settings as choices
from replicatebe.noncompartmental.checks import CHECKS, has_truncated_area
from replicatebe.noncompartmental.settings import Settings

MOST_PRINTED = 200  # profiles
MOST_SENTENCES = 8  # of one check


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NCA:
    """Each profile's parameters, with the checks and all that was done to the samples."""

    # A row for each profile: the design, the parameters, then the columns that were carried along.
    table: pd.DataFrame
    # Indexed by the profile's row in `table`: subject, period, check, value, sentence,
    # exclusion_asked (by a regulator's text) and omitted (by the user).
    checks: pd.DataFrame
    checks_made: tuple[str, ...]  # those that apply to this kind of study
    samples: pd.DataFrame  # as they were used, likewise indexed
    changes: pd.DataFrame  # each sample that was recoded or dropped
    parameters: tuple[str, ...]  # the columns of `table` that were computed
    settings: Settings
    columns: dict[str, str]  # role -> the user's column
    units: dict[str, str]  # of "time" and "concentration"; empty text if the table has none
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    file: str | None  # None unless the table is a file's, unchanged since it was read
    sha256: str  # of that file, or else of the table's contents
    read_options: dict[str, object]  # what the user passed to read(), to repeat the call
    options: dict[str, object]  # what the user passed to nca(), less the defaults
    study_options: StudyOptions  # those that an analysis of `table` needs too
    _file_sha256: str | None = field(repr=False)  # of the file, even if the table has changed
    _doubts: tuple[str, ...] = field(repr=False)  # the warnings that could change the answer
    _profiles: Profiles = field(repr=False)

    @property
    def endpoints(self) -> list[str]:
        """The parameters on which bioequivalence is usually judged."""
        partial = list(self.settings.partial_areas)
        if self.settings.tau is not None:
            return ["Cmax", "AUC_TAU", *partial, "Ctau", "Cmin"]
        return ["Cmax", "AUClast", "AUCINF_obs", *partial]

    def unusable(self, parameter: str) -> pd.DataFrame:
        """List the profiles whose value of a parameter is missing or has no logarithm, and why.

        The columns are subject, period, value, reason, sentence and omitted.
        """
        names = as_table(self.table[list(self.parameters)].iloc[:0])
        if not names.matches(parameter):
            raise InputError(
                f"There is no parameter {quoted(parameter)}. They are {names.listed()}."
            )
        name = names.names[names.find(parameter, "the parameter")]
        own = self.table[~(self.table[name] > 0)]
        reasons = np.select(
            [
                own["Cmax"].isna(),
                own["Cmax"] == 0,
                own[name].notna(),
                own["No_points_lambda_z"] == 0,
            ],
            [
                CHECKS["no-samples"].as_reason,
                CHECKS["all-zero"].as_reason,
                "the value is not positive",
                CHECKS["no-slope"].as_reason,
            ],
            "the samples do not define it",
        ).tolist()
        sentences = [
            f"S{self._profiles.name(at)[1:]} has no usable {name}: {reason}."
            for at, reason in zip(own.index, reasons, strict=True)
        ]
        return pd.DataFrame(
            {
                "subject": own["subject"],
                "period": pd.array(own.get("period", [None] * len(own)), "Int64"),
                "value": own[name],
                "reason": reasons,
                "sentence": sentences,
                "omitted": is_omitted(own),
            }
        )

    def summary(self) -> str:
        """Print the main parameters, the checks, the method and how the table was read."""
        lines = [f"Non-compartmental analysis of {self._headline()}", "", self._printed_table()]
        if len(self.table) > MOST_PRINTED:
            lines.append(f"  and {len(self.table) - MOST_PRINTED} more, in .table (--output)")
        for name, own in self.checks.groupby("check", sort=False):
            sentences = own["sentence"].where(~own["omitted"], own["sentence"] + " Omitted.")
            more = [f"And {len(own) - MOST_SENTENCES} more, in .checks (--json)."]
            lines += show.bullets(
                f"{CHECKS[name].title}: {_counted(own.index.nunique(), 'profile')}",
                [
                    *sentences[:MOST_SENTENCES],
                    *more * (len(own) > MOST_SENTENCES),
                    CHECKS[name].basis,
                ],
            )
        if self.checks.empty:
            lines += ["", "No check flags a profile."]
        lines += show.bullets("Method", method_sentences(self))
        return "\n".join(lines + show.bullets("How the table was read", reading_sentences(self)))

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types."""
        return public_fields(
            self,
            options=_json_keys(self.options),
            study_options=_json_keys(dict(self.study_options)),
        )

    def __repr__(self) -> str:
        return self.summary()

    def _headline(self) -> str:
        subjects = _counted(self.table["subject"].nunique(), "subject")
        samples = _counted(len(self.samples), "sample")
        return f"{_counted(len(self.table), 'profile')} of {subjects}, from {samples}"

    def _omissions_asked(self) -> dict[str | tuple[str, int], str]:
        asked = self.checks[self.checks["exclusion_asked"] & ~self.checks["omitted"]]
        return as_omit(asked.assign(reason=[CHECKS[name].as_reason for name in asked["check"]]))

    def _printed_table(self) -> str:
        design = [name for name in DESIGN if name in self.table and name != "sequence"]
        last = "Fluctuation%" if self.settings.tau is not None else "HL_Lambda_z"
        table = self.table[[*design, "Cmax", "Tmax", *self.endpoints[1:], last]][:MOST_PRINTED]
        printable = {name: table[name].map(lambda label: quoted(label)[1:-1]) for name in design}
        text = table.assign(**printable).to_string(
            index=False, float_format=show.number, na_rep="-", col_space=8
        )
        return "\n".join(f"  {line}" for line in text.splitlines())


def as_omit(profiles: pd.DataFrame) -> dict[str | tuple[str, int], str]:
    """Turn the columns subject, period and reason into the option `omit`."""
    return {
        subject if pd.isna(period) else (subject, int(period)): reason
        for subject, period, reason in profiles[["subject", "period", "reason"]].to_numpy().tolist()
    }


def _json_keys(options: dict[str, object]) -> dict[str, object]:
    """Write the key (subject, period) as the command line does."""
    return {
        name: {":".join(map(str, k)) if isinstance(k, tuple) else k: v for k, v in value.items()}
        if isinstance(value, dict)
        else value
        for name, value in options.items()
    }


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def method_sentences(result: NCA) -> list[str]:
    """Say how the parameters were computed."""
    own = result.settings
    start = "0" if own.tau is None else "the least value of the dosing interval"
    sentences = [
        f"Areas are by {choices.AUC_RULES[own.auc]}, from an extravascular dose at time "
        f"{own.dose_time:g}. Without a sample at that time they start from {start}.",
        f"Values below the limit of quantification {choices.BLQ_POLICIES[own.blq]}. Missing "
        f"samples are dropped. {choices.PREDOSE_POLICIES[own.predose]}.",
        "The terminal slope is the regression of ln C on time with the best adjusted R², over the "
        "last three or more positive values after Tmax; of fits within 0.0001 of the best, the "
        "longest"
        + (". The user's range replaces it where given." if "slopes" in result.options else "."),
    ]
    if own.tau is not None:
        sentences.append(
            f"At steady state, Cmax, Cmin and AUC_TAU are those of the interval from "
            f"{own.dose_time:g} to {own.interval_end:g}, and Ctau is the value at its end."
        )
    if own.partial:
        sentences.append(
            f"Partial areas ({', '.join(own.partial_areas)}) end exactly at those times, by "
            "interpolation, or past the last sample by the fitted line."
            + " Beside a truncated area, coverage of AUCINF is not checked."
            * has_truncated_area(own)
        )
    if own.baseline:
        sentences.append(
            "The mean of each profile's pre-dose values (Baseline) was subtracted, and negative "
            "results were set to 0. FDA wants the uncorrected results as well."
        )
    return sentences


def reading_sentences(result: NCA) -> list[str]:
    """Say how the table was understood, and which samples were recoded or dropped."""
    columns = ", ".join(
        f"{role.replace('_', ' ')} is {name!r}" for role, name in result.columns.items()
    )
    units = ", ".join(f"{role} in {quoted(unit)}" for role, unit in result.units.items() if unit)
    sentences = [f"Columns: {columns}." + f" Units: {units}." * bool(units), *result.notes]
    for change, own in result.changes.groupby("change", sort=False):
        rows = own["row"].unique()
        sentences.append(
            f"{_counted(len(own), 'sample')} ({change}): row{'s' * (len(rows) > 1)} "
            f"{listing(rows, str, 10)}."
        )
    return sentences
