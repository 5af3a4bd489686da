"""Analyse a laboratory's delivery as its recipient would, and judge the outcome by the truth.

The truth comes from the simulated samples by NumPy alone. `judge(seed)` repeats any delivery.
"""

import contextlib
import enum
import io
import re
import tempfile
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from harms import HARMS
from laboratory import ENDPOINTS, NOMINAL_ONLY, ROLES, harmless, make_consistent, simulate, tabulate
from scipy import special

import replicatebe as rbe
from replicatebe import cli

# On the log scale. Times are written to 0.0001 h and no profile's AUC / Cmax is under an hour, so
# rounding moves no area by more. A verdict this near a limit may go either way, since the rules
# round the interval to 0.01%.
TOLERANCE = 1e-4


class Outcome(enum.StrEnum):
    RIGHT = "right"
    NAMED = "named"  # by a refusal or a reservation
    WARNED = "warned"  # a wrong figure with the true verdict, and a warning that names the cause
    REFUSED = "refused, no harm named"  # which every refusal of a harmless delivery is
    SILENT = "silently wrong"
    CRASHED = "crashed"


BAD = (Outcome.REFUSED, Outcome.SILENT, Outcome.CRASHED)


@dataclass(frozen=True, kw_only=True)
class Judgement:
    seed: int
    kind: str
    outcome: Outcome
    message: str
    is_shown: bool = False
    asked: tuple[str, ...] = ()  # the options that refusals asked for
    # Of a harmless delivery: whether its samples are "shown" as a plain table, and the codes of
    # the reservations that checks of the profiles raise there.
    is_sound: bool = False
    plain_alarms: tuple[str, ...] = ()

    @property
    def lost_shown(self):
        return self.is_sound and not self.is_shown

    def __str__(self):
        return f"Seed {self.seed} ({self.kind}), {self.outcome}: {self.message}"


class Truth(NamedTuple):
    logs: np.ndarray  # for each endpoint, the ratio and the ends of its interval
    margin: float  # by which all criteria are met, on the log scale; negative on a failure

    def contradicts(self, passed):
        return abs(self.margin) > TOLERANCE and (self.margin > 0) != passed


def parameters(hours, conc):
    """Give each profile's AUClast, by linear trapezoids from the dose, and its Cmax."""
    values = np.full((len(conc), 2), np.nan)
    for profile, (times, curve) in enumerate(zip(np.maximum(hours, 0), conc, strict=True)):
        times, curve = times[~np.isnan(curve)], curve[~np.isnan(curve)]
        if curve.any():
            end = np.flatnonzero(curve)[-1] + 1
            values[profile] = np.trapezoid(curve[:end], times[:end]), curve.max()
    return dict(zip(ENDPOINTS, values.T, strict=True))


def least_squares(logs, *factors):
    """Give the effect of the last factor's last level, its SE, the df and the residual variance."""
    columns = [factor[:, None] == np.unique(factor)[1:] for factor in factors]
    design = np.column_stack([np.ones(len(logs)), *columns])
    inverse = np.linalg.pinv(design.T @ design, 1e-10, hermitian=True)
    effects = inverse @ design.T @ logs
    df = len(logs) - round(np.trace(inverse @ design.T @ design))
    variance = ((logs - design @ effects) ** 2).sum() / df
    return effects[-1], np.sqrt(variance * inverse[-1, -1]), df, variance


def truth_of(study, conc, left_out):
    """Apply EMA's Method A, and its expanding limits where the rule has them."""
    subject, period = (
        pd.factorize(study.profiles["subject"])[0],
        study.profiles["period"].to_numpy(),
    )
    is_test = (study.profiles["treatment"] == "T").to_numpy()
    figures, margins = [], []
    for endpoint, values in parameters(study.actual, conc).items():
        logs = np.log(values)
        used = ~np.isnan(logs) & ~left_out.get(endpoint, np.False_)
        estimate, se, df, _ = least_squares(logs[used], subject[used], period[used], is_test[used])
        half_width, limit = special.stdtrit(df, 0.95) * se, np.log(1.25)
        if study.rules[endpoint] == "ema-hvd":
            used &= ~is_test
            variance = least_squares(logs[used], subject[used], period[used])[-1]
            if variance > np.log1p(0.3**2):
                limit = 0.760 * np.sqrt(min(variance, np.log1p(0.5**2)))
        figures.append([estimate, estimate - half_width, estimate + half_width])
        margins += [limit - abs(estimate) - half_width, np.log(1.25) - abs(estimate)]
    return Truth(np.array(figures), min(margins))


def logs_of(result):
    return np.log([[result[name].ratio, *result[name].ci()] for name in ENDPOINTS])


def is_right(result, truth):
    agrees = np.allclose(logs_of(result), truth.logs, rtol=0, atol=TOLERANCE)
    return agrees and not truth.contradicts(result.passed)


def assess_plainly(study):
    """Assess the true samples, as a long table of numbers under the usual names."""
    table = study.profiles.loc[study.profiles.index.repeat(study.conc.shape[1])]
    arrays = {"nominal_time": study.nominal, "time": study.actual, "conc": study.conc}
    table = table.assign(**{name: each.ravel() for name, each in arrays.items()})
    pk = rbe.nca(table.dropna().reset_index(drop=True), time="time", nominal_time="nominal_time")
    return rbe.assess(pk, study.rules)


def _reserved(result):
    return {finding.code for finding in result.findings if finding.severity == "reservation"}


def _profile_alarms(study, plain):
    """Give the reservations that the same parameters do not draw without their concentrations."""
    if not plain.reservations:
        return ()
    table = study.profiles.assign(**parameters(study.actual, study.conc)).dropna()
    return tuple(sorted(_reserved(plain) - _reserved(rbe.assess(table, study.rules, logged=False))))


class Recipient:
    """A user who knows what each column holds, and says so when a refusal asks."""

    def __init__(self, seed, folder):
        self.delivery, self.table, self.units, self.headings, self.harmed_rows = deliver(seed)
        self.folder, self.asked = Path(folder), []
        delivery, columns = self.delivery, dict(self.headings)
        if delivery.times in NOMINAL_ONLY and "nominal_time" in columns:
            columns["time"] = columns.pop("nominal_time")
        self.answers = columns | delivery.answers
        if delivery.through_csv:
            self.harmed_rows += 2 + bool(self.units)  # as the file counts them

    def write(self):
        """Write the delivery as a CSV file, in the manner of its language."""
        table, path, separator = self.table.astype(object), self.folder / "delivery.csv", ","
        if self.delivery.vocabulary in ("german", "french") and not self.delivery.time_text:
            separator = ";"
            table = table.fillna("").map(_with_comma).rename(columns=_with_comma)
        if self.units:
            table = pd.concat([pd.DataFrame([self.units], columns=table.columns), table])
        table.to_csv(path, sep=separator, index=False)
        return path

    def assess(self):
        delivery = self.delivery
        data = rbe.read(self.write()) if delivery.through_csv else self.table
        options = (self.answers if delivery.names_upfront else {}) | delivery.nca_options

        def analyse(**given):
            pk = rbe.nca(data, **given)
            return rbe.assess(pk, delivery.study.rules, **delivery.assess_options)

        result = self._answering(analyse, options, self.answers)
        if not delivery.round_trip:
            return result
        path, again = self.folder / delivery.round_trip, {}
        if delivery.round_trip == "command":
            path, again = self.folder / "pk.csv", dict(delivery.assess_options)
            _command("nca", self.folder / "delivery.csv", "--output", path, *_flags(options))
        else:
            rbe.write_data(result, path)
        table = rbe.read(path)
        answers = {role: self.headings[role] for role in ROLES[:4]} | delivery.answers
        return self._answering(
            lambda **given: rbe.assess(table, delivery.study.rules, **given), again, answers
        )

    def _answering(self, analyse, options, answers):
        """Add to the options what refusals ask for, unless one has named the harm."""
        while True:
            try:
                return analyse(**options)
            except rbe.InputError as error:
                message = str(error)
                spares = [name for name in self.delivery.spares if _quotes(message, name)]
                known = answers | ({"ignore": spares} if spares else {})
                given = {
                    name: answer
                    for name, answer in known.items()
                    if _asks_for(message, name) and options.get(name) != answer
                }
                if not given or len(self.asked) > 20 or self.has_keywords(message):
                    raise
                if "time" in given and "dose_time" in answers:
                    given["dose_time"] = answers["dose_time"]
                if "ignore" in given:
                    given["ignore"] = sorted({*spares, *options.get("ignore", ())})
                self.asked += given
                options |= given

    def has_keywords(self, message):
        for name in self.table:
            message = message.replace(repr(name), "")
        message = re.sub(r"\w+=|--[\w-]+", "", message)  # the name of an option is no diagnosis
        return bool(self.delivery.keywords and re.search(self.delivery.keywords, message, re.I))

    def names_cause(self, message):
        """Tell whether a message has the harm's key words, or its column, subject or row."""
        delivery = self.delivery
        # Without a harm, a wrong figure comes from how the times or the values were read.
        columns = delivery.harmed_columns if delivery.harm else [*ROLES[4:], "dose_time"]
        lists_all = sum(_quotes(message, name) for name in self.table) >= self.table.shape[1] - 1
        if not lists_all and any(_quotes(message, self.headings.get(c, c)) for c in columns):
            return True
        if delivery.harmed is not None:
            everyone = delivery.study.profiles["subject"]
            subjects = set(everyone[delivery.harmed.any(axis=1)])
            cited = _cited(message, "subject") & set(everyone)
            rows = {int(row) for row in _cited(message, "row") if row.isdigit()}
            # A list of many, or a harm to everyone, would name a harmed subject by chance.
            if len(subjects) <= 4 and (
                2 * len(cited & subjects) >= max(len(cited), 1)
                or 2 * len(rows & set(self.harmed_rows)) >= max(len(rows), 1)
            ):
                return True
        return self.has_keywords(message)


def _with_comma(entry):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", str(entry))


def _asks_for(message, option):
    return re.search(rf"\b{option}=|--{option.replace('_', '-')}\b|no column of {option}s", message)


def _quotes(message, name):
    return f"'{name}'" in message or f'"{name}"' in message


def _cited(message, noun):
    """Give what follows a noun, as the 3, 5 and 8 of "subjects 3, 5 and 8"."""
    entry = r"[\w-]*\d"
    lists = re.findall(rf"\b{noun}s? ((?:'?{entry}'?(?:, | and )?)+)", message, re.I)
    return set(re.findall(entry, " ".join(lists)))


def _flags(options):
    for name, setting in options.items():
        entries = setting if isinstance(setting, list) else [setting]
        if isinstance(setting, dict):
            keys = [key if isinstance(key, str) else ":".join(map(str, key)) for key in setting]
            entries = [f"{key}={entry}" for key, entry in zip(keys, setting.values(), strict=True)]
        yield from (f"--{name.replace('_', '-')}={entry}" for entry in entries)


def _command(*arguments):
    errors = io.StringIO()
    with (
        mock.patch("sys.argv", ["replicatebe", *map(str, arguments)]),
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")),
        contextlib.redirect_stderr(errors),
    ):
        try:
            cli.main()
        except SystemExit as ended:
            if ended.code:
                raise rbe.InputError(errors.getvalue()) from None


def _outcome(recipient, result):
    delivery, study = recipient.delivery, recipient.delivery.study
    truth = truth_of(study, study.conc, delivery.left_out)
    said = " ".join(result.reservations)
    if is_right(result, truth):
        if said:
            return Outcome.RIGHT, said
        if delivery.rival and truth_of(study, *delivery.rival).contradicts(result.passed):
            other = (
                "with the excluded values" if "excl" in delivery.harm else "without the profiles"
            )
            return Outcome.SILENT, f"No reservation, though the verdict is the other one {other}."
        if delivery.needs_reservation and result.passed:
            return Outcome.SILENT, "No reservation on a pass that needs one."
        return Outcome.RIGHT, ""
    # A check that says the same of the true samples has named the subject by chance.
    anyway = {f.code for f in assess_plainly(study).findings if recipient.names_cause(f.message)}
    if delivery.rival:  # then the harm is in the true samples too
        anyway -= _reserved(result)
    naming = [
        f for f in result.findings if f.code not in anyway and recipient.names_cause(f.message)
    ]
    for severity, outcome in ("reservation", Outcome.NAMED), ("warning", Outcome.WARNED):
        texts = [finding.message for finding in naming if finding.severity == severity]
        if texts and (outcome is Outcome.NAMED or not truth.contradicts(result.passed)):
            return outcome, texts[0]
    return Outcome.SILENT, (
        f"AUClast and Cmax are {_worded(logs_of(result), result.passed)}, and truly "
        f"{_worded(truth.logs, truth.margin > 0)}. {' '.join(result.warnings)}"
    )


def _worded(logs, passed):
    figures = ("{:.2f}% ({:.2f}-{:.2f})".format(*100 * np.exp(each)) for each in logs)
    return f"{' and '.join(figures)}, {'PASS' if passed else 'FAIL'}"


def deliver(seed):
    """Give a seed's delivery, and what `tabulate` makes of it. An odd seed has one harm."""
    rng = np.random.default_rng(seed)
    delivery = harmless(simulate(rng), rng)
    if seed % 2:
        harm = HARMS[seed // 2 % len(HARMS)]
        delivery.harm = harm.__name__.replace("_", " ")
        harm(delivery, rng)
    make_consistent(delivery)
    return delivery, *tabulate(delivery, rng)


def judge(seed):
    """Simulate, deliver, analyse and judge one study."""
    with tempfile.TemporaryDirectory() as folder:
        recipient, is_shown = Recipient(seed, folder), False
        delivery = recipient.delivery
        try:
            result = recipient.assess()
        except rbe.InputError as error:
            message = str(error)
            is_named = delivery.harm and recipient.names_cause(message)
            outcome = Outcome.NAMED if is_named else Outcome.REFUSED
        except Exception:
            outcome, message = Outcome.CRASHED, traceback.format_exc(-2)
        else:
            (outcome, message), is_shown = _outcome(recipient, result), result.shown
    judgement = Judgement(
        seed=seed,
        kind=delivery.harm or f"harmless: {delivery.times}",
        outcome=outcome,
        message=message,
        is_shown=is_shown,
        asked=tuple(recipient.asked),
    )
    if delivery.harm:
        return judgement
    study = delivery.study
    plain = assess_plainly(study)
    if not is_right(plain, truth_of(study, study.conc, {})):
        return replace(judgement, outcome=Outcome.SILENT, message="The plain table is wrong.")
    return replace(judgement, is_sound=plain.shown, plain_alarms=_profile_alarms(study, plain))
