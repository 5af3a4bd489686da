"""The result of a non-compartmental analysis."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from replicatebe import _format as show
from replicatebe._arrays import Floats
from replicatebe._document import NONE, Block, Bullets, PrintedTable, Row, Text
from replicatebe._errors import InputError
from replicatebe._findings import (
    Finding,
    listing,
    notes_in,
    quoted,
    warnings_in,
)
from replicatebe._format import capitalised
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.data.annotations import Annotations
from replicatebe.data.exclusions import LedgerEntry, Omission
from replicatebe.data.options import StudyOptions
from replicatebe.data.profile_checks import CHECKS, check_findings
from replicatebe.data.profiles import Profiles, is_omitted, with_omissions
from replicatebe.data.source import Origin
from replicatebe.io.table import as_table
from replicatebe.noncompartmental.listings import WINDOW_MINUTES, WINDOW_SHARE, Measured
from replicatebe.noncompartmental.methods import method_of
from replicatebe.noncompartmental.parameters import AREA_UNIT, PARAMETERS, Parameter
from replicatebe.noncompartmental.settings import Settings

MOST_PRINTED = 200  # profiles
MOST_SENTENCES = 8  # of one check
NOTES_ON_ROWS_LEFT_OUT = ("rows-chosen", "flagged", "omitted")


class Restored(NamedTuple):
    """The parameters with the samples that were left out."""

    table: pd.DataFrame  # indexed by the profiles' labels
    entries: Mapping[str, LedgerEntry]  # by label, what had left out some of a profile's samples


@dataclass(frozen=True, kw_only=True, eq=False)
class Computed:
    """What the analysis knew, out of reach of any edit to the result's tables and options."""

    origin: Origin
    profiles: Profiles
    annotations: Annotations
    restored: Restored | None
    measured: Measured
    slope_ranges: Floats  # (profiles, 2) from the user or from the table; NaN for the best fit
    findings: tuple[Finding, ...]  # of the reading
    originals: Mapping[str, Any]  # of the result's members that can be edited


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NCA(BaseResult):
    """Each profile's parameters, with the checks and all that was done to the samples."""

    # A row for each profile: the design, the parameters, then the columns that were carried along.
    table: pd.DataFrame
    # Indexed by the profile's row in `table`: subject, period, check, value, sentence,
    # exclusion_asked (by a regulator's text) and omitted (by the user).
    checks: pd.DataFrame
    checks_made: tuple[str, ...]  # those that apply to this kind of study
    samples: pd.DataFrame  # as they were used, likewise indexed
    changes: pd.DataFrame  # each sample that was recoded or dropped
    deviations: pd.DataFrame  # each sample drawn outside its window, indexed like `samples`
    lost: pd.DataFrame  # each scheduled sample without a value, likewise
    parameters: tuple[str, ...]  # the columns of `table` that were computed
    settings: Settings
    columns: dict[str, str]  # role -> the user's column
    units: dict[str, str]  # of "time" and "concentration"; empty text if the table has none
    findings: tuple[Finding, ...]  # of the reading, and then of the checks
    file: str | None  # None unless the table is a file's, unchanged since it was read
    sha256: str  # of that file, or else of the table's contents
    read_options: dict[str, object]  # what the user passed to read(), to repeat the call
    options: dict[str, object]  # what the user passed to nca(), less the defaults
    study_options: StudyOptions  # those that an analysis of `table` needs too
    _computed: Computed
    _detail = "each profile, each check and the method"

    @property
    def notes(self) -> tuple[str, ...]:
        """What was detected or derived in reading the table."""
        return notes_in(self._computed.findings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should look at."""
        return warnings_in(self.findings)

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
        causes = causes_of_unusable(self.table, name)
        rows = self.table.iloc[list(causes)]
        sentences = [
            f"{capitalised(self._computed.profiles.name(profile))} has no usable {name}: {cause}."
            for profile, cause in zip(rows.index, causes.values(), strict=True)
        ]
        return pd.DataFrame(
            {
                "subject": rows["subject"],
                "period": pd.array(rows.get("period", [None] * len(rows)), "Int64"),
                "value": rows[name],
                "reason": list(causes.values()),
                "sentence": sentences,
                "omitted": is_omitted(rows),
            }
        )

    def _blocks(self, verbose: bool) -> Iterator[Block]:
        last = "Fluctuation%" if self.settings.tau is not None else "HL_Lambda_z"
        names = ["Cmax", "Tmax", *self.endpoints[1:], last]
        yield Text(f"Non-compartmental analysis of {extent(self)}")
        if not verbose:
            yield _medians(self, names)
            yield Bullets(self.warnings, "Warnings")
            yield Bullets(_essentials(self), "Data")
            yield Text("No check flags a profile." * self.checks.empty)
            return
        yield Bullets(warnings_in(self._computed.findings), "Warnings")
        first, beyond = self.table[:MOST_PRINTED], len(self.table) - MOST_PRINTED
        more = f"and {beyond} more, in .table (--output)" * (beyond > 0)
        yield profile_table(first, "pk_parameters", "", names, numbers_in(first, names), more)
        for code, flags in self.checks.groupby("check", sort=False):
            yield _flag_list(code, flags)
        yield Text("No check flags a profile." * self.checks.empty)
        yield Bullets(method_sentences(self), "Method")
        yield Bullets(reading_sentences(self), "How the table was read")

    def _entries(self) -> dict[str, Any]:
        return public_fields(self, notes=self.notes, warnings=self.warnings)


def computed_of(result: NCA) -> Computed:
    """Give what the analysis knew."""
    return result._computed


def origin_of(result: NCA) -> Origin:
    """Say where the concentrations came from."""
    return result._computed.origin


def as_computed(result: NCA, omissions: Iterable[Omission] = ()) -> NCA:
    """Give the result without any later edit, and with the profiles that an analysis omitted."""
    computed = result._computed
    originals = copy.deepcopy(dict(computed.originals))
    table = with_omissions(originals["table"], computed.profiles, omissions)
    checks = originals["checks"].assign(omitted=is_omitted(table)[originals["checks"].index])
    flagged = check_findings(computed.annotations.flags, ~is_omitted(table), computed.profiles.cite)
    changes = {"table": table, "checks": checks, "findings": (*computed.findings, *flagged)}
    return replace(result, **originals | changes)


def causes_of_unusable(table: pd.DataFrame, parameter: str) -> dict[int, str]:
    """Say, by position, why each profile's value is missing or has no logarithm."""
    rows = np.flatnonzero(~(table[parameter] > 0))
    cmax, value, points = (
        table[n].to_numpy(float)[rows] for n in ("Cmax", parameter, "No_points_lambda_z")
    )
    causes = {
        CHECKS["no-samples"].as_reason: np.isnan(cmax),
        CHECKS["all-zero"].as_reason: cmax == 0,
        "the value is not positive": ~np.isnan(value),
        CHECKS["no-slope"].as_reason: points == 0,
    }
    chosen = np.select(list(causes.values()), list(causes), "the samples do not define it")
    return dict(zip(rows.tolist(), chosen.tolist(), strict=True))


def extent(result: NCA) -> str:
    """Count the profiles, subjects and samples."""
    subjects = _counted(result.table["subject"].nunique(), "subject")
    samples = _counted(len(result.samples), "sample")
    return f"{_counted(len(result.table), 'profile')} of {subjects}, from {samples}"


def numbers_in(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Print some parameters of each profile."""
    return table[names].astype(object).map(show.number, na_action="ignore")


def profile_table(
    table: pd.DataFrame, name: str, caption: str, header: list[str], cells: pd.DataFrame, note: str
) -> PrintedTable:
    """Tabulate a row of printed cells for each profile, after its place in the design."""
    design = table[[role for role in ("subject", "period", "treatment") if role in table]]
    rows = np.hstack(
        [design.astype(str), cells.reindex(table.index).to_numpy(object, na_value=NONE)]
    )
    align = "l" * design.shape[1] + "r" * len(header)
    header = [*map(str.title, design), *header]
    return PrintedTable(name, caption, header, align, list(map(Row, rows.tolist())), note, "cases")


def _medians(result: NCA, names: list[str]) -> PrintedTable:
    """Describe some parameters under each treatment, without the profiles that are omitted."""
    table = result.table[~is_omitted(result.table)]
    arms = dict(list(table.groupby("treatment"))) if "treatment" in table else {"All": table}

    def described(values: pd.Series) -> str:
        if not values.count():
            return NONE
        median, low, high = (show.number(each, 4) for each in values.agg(["median", "min", "max"]))
        return f"{median} ({low} to {high}), n = {values.count()}"

    rows = [Row([name, *(described(arm[name]) for arm in arms.values())]) for name in names]
    header = ["Parameter", *map(str, arms)]
    return PrintedTable("pk_medians", "Median (range)", header, "l" + "r" * len(arms), rows)


def _essentials(result: NCA) -> list[str]:
    """Say what was recoded or left out, and what the checks noted without a warning."""
    of_checks = [each for each in result.findings if each.code in CHECKS]
    set_aside = [each for each in result.findings if each.code in NOTES_ON_ROWS_LEFT_OUT]
    return [*notes_in([*set_aside, *of_checks]), *_change_sentences(result)]


def _flag_list(code: str, flags: pd.DataFrame) -> Bullets:
    sentences = flags["sentence"].where(~flags["omitted"], flags["sentence"] + " Omitted.")
    beyond = len(flags) - MOST_SENTENCES
    more = [f"And {beyond} more, in .checks (--json)."] * (beyond > 0)
    title = f"{CHECKS[code].title}: {_counted(flags.index.nunique(), 'profile')}"
    return Bullets([*sentences[:MOST_SENTENCES], *more, CHECKS[code].basis_under()], title)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def method_sentences(result: NCA) -> list[str]:
    """Say how the parameters were computed."""
    settings, excludes = result.settings, bool(result.options.get("slope_exclude"))
    is_unchecked = settings.tau is None and "coverage" not in result.checks_made
    unchecked = ["Beside a truncated area, coverage of AUCINF is not checked."] * is_unchecked
    has_ranges = not np.isnan(result._computed.slope_ranges).all()
    return method_of(settings, has_ranges, excludes) + unchecked


def reading_sentences(result: NCA) -> list[str]:
    """Say how the table was understood, and which samples were recoded or dropped."""
    columns = ", ".join(
        f"{role.replace('_', ' ')} is {name!r}" for role, name in result.columns.items()
    )
    units = ", ".join(f"{role} in {quoted(unit)}" for role, unit in result.units.items() if unit)
    sentences = [f"Columns: {columns}." + f" Units: {units}." * bool(units), *result.notes]
    if len(result.deviations) or len(result.lost):
        sentences.append(
            f"Samples drawn over {WINDOW_SHARE:.0%} and {WINDOW_MINUTES} minutes from their "
            f"nominal time: {len(result.deviations):,}. Scheduled samples without a value: "
            f"{len(result.lost):,}."
        )
    return sentences + _change_sentences(result)


def _change_sentences(result: NCA) -> list[str]:
    sentences = []
    for change, changed in result.changes.groupby("change", sort=False):
        rows = changed["row"].unique()
        sentences.append(
            f"{_counted(len(changed), 'sample')} ({change}): row{'s' * (len(rows) > 1)} "
            f"{listing(rows, str, 10)}."
        )
    return sentences


def unit_of(result: NCA, parameter: str) -> str:
    """Give a parameter's unit; empty if it has none, or the table does not tell."""
    is_area = parameter in result.settings.partial_areas
    unit = AREA_UNIT if is_area else PARAMETERS.get(parameter, Parameter()).unit
    known = all(label or f"{{{name}}}" not in unit for name, label in result.units.items())
    return unit.format(**result.units) if known else ""
