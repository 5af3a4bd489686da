"""A plan file, read and checked whole before any data are. It holds values, and runs no code."""

import codecs
import contextlib
import hashlib
import json
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe._files import protect_input
from replicatebe._findings import Findings, nearest, quoted, without_remedies
from replicatebe.analysis.family import Family
from replicatebe.io.formats import file_content
from replicatebe.noncompartmental.analysis import DEFAULT_SETTINGS
from replicatebe.noncompartmental.parameters import parameter_names
from replicatebe.noncompartmental.settings import Settings
from replicatebe.rules.rule import Rule, regulation
from replicatebe.study import schema
from replicatebe.two_stage.plan import TwoStage

SHORTEST_FINGERPRINT = 12  # digits, which a plan or a headline may quote in place of all 64


@dataclass(frozen=True, kw_only=True)
class Product:
    """What the plan says of a product. Text is empty where it says nothing."""

    name: str = ""
    strength: str = ""
    form: str = ""
    route: str = ""
    dose: str = ""
    batch: str = ""
    potency: float | None = None


@dataclass(frozen=True, kw_only=True)
class ExclusionRules:
    """The rules by which a period leaves the analysis."""

    predose: float | None = None  # a share of Cmax
    low_auc: float | None = None  # a share of the other subjects' geometric mean
    events: Mapping[str, float] = field(default_factory=dict)  # hours after the dose, by event


@dataclass(frozen=True, kw_only=True)
class Departure:
    """An entry of `omit`: a subject or a period that is left out by no rule of the plan."""

    subject: str
    reason: str
    period: int | None = None  # None for all of them, like the next two
    analyte: str | None = None
    endpoint: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyPlan:
    """A plan file's contents."""

    path: Path
    content: bytes
    fingerprint: str
    about: Mapping[str, str]  # by `schema.ABOUT_STUDY`, with empty text for what is not said
    is_draft: bool
    is_pinned: bool  # it quotes its own fingerprint, and so cannot change unnoticed
    products: Mapping[str, Product]
    family: Family
    sequences: tuple[str, ...]  # empty if the plan does not fix them
    rules: Mapping[str, Mapping[str, Rule]]  # by analyte and endpoint
    fixed: str | None
    corrects_potency: bool
    nca: Mapping[str, Mapping[str, Any]]  # by analyte, the options that the plan gives
    exclusions: ExclusionRules
    two_stage: TwoStage | None
    data: Mapping[str, Mapping[str, Any]]  # the tables under [data]
    departures: tuple[Departure, ...]

    def settings(self, analyte: str) -> Settings:
        """Give the settings of an analyte's non-compartmental analysis."""
        return _settings(self.nca[analyte])


def read_plan(path: str | os.PathLike[str]) -> StudyPlan:
    """Read a plan, or raise all its faults together."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"A plan is the path of a file, such as 'plan.toml', not {type(path).__name__}."
        )
    try:
        content = file_content(Path(path))
        protect_input(Path(path))
        return _plan(Path(path), content)
    except InputError as error:
        raise InputError(f"Cannot use the plan {os.fspath(path)}. {error}") from None


def _parsed(content: bytes) -> dict[str, Any]:
    # Windows PowerShell writes UTF-16 when the output of `init` is sent to a file.
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        written = tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError("It is not Unicode text; save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid TOML: {error}. Correct that line.") from None
    version = written.get("format", schema.FORMAT)
    if _checks.whole("format", version, 1) > schema.FORMAT:
        raise InputError(
            f"It has format = {version}, and this version of replicatebe reads format "
            f"{schema.FORMAT}. Install a later one."
        )
    return written


def fingerprint_of(analysis: Mapping[str, Any]) -> str:
    """Hash [analysis] as it was written, apart from its order and the spelling of numbers."""

    def canonical(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: canonical(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(canonical, value))
        return float(value) if _checks.is_number(value) else value

    form = canonical(dict(analysis))
    if str(form.get("multiplicity")).strip().lower() != "order":
        form["comparisons"].sort(key=lambda pair: (str(pair["test"]), str(pair["reference"])))
    return hashlib.sha256(json.dumps(form, sort_keys=True, default=str).encode()).hexdigest()


def _plan(path: Path, content: bytes) -> StudyPlan:
    written, findings = _parsed(content), Findings(about="It")
    given = schema.checked(schema.PLAN, "", written, findings)
    findings.stop_at_faults()
    analysis, study, data = given["analysis"], given.get("study", {}), given.get("data", {})
    rules, fingerprint = analysis["endpoints"], fingerprint_of(written["analysis"])
    with _under("analysis"):
        pairs = [(pair["test"], pair["reference"]) for pair in analysis["comparisons"]]
        family = Family.of(pairs, analysis.get("multiplicity"))
    common = dict(analysis.get("nca", {}))
    by_analyte = common.pop("analytes", {})
    nca = {analyte: common | by_analyte.get(analyte, {}) for analyte in rules}
    departures = tuple(Departure(**each) for each in given.get("omit", ()))
    products = {label: Product(**each) for label, each in given.get("products", {}).items()}

    _require_endpoints(rules, findings)
    _require_known("[analysis.nca.analytes]", "analyte", by_analyte, rules, findings)
    _require_known(
        "[[omit]]", "analyte", filter(None, (d.analyte for d in departures)), rules, findings
    )
    if products:
        labels = dict.fromkeys(label for pair in family.pairs for label in pair)
        _require_known("analysis.comparisons", "product", labels, products, findings)
    if "parameters" not in data and ("nca" in analysis or "concentrations" in data):
        for analyte, endpoints in rules.items():
            with _under("analysis.nca"):
                computed = parameter_names(_settings(nca[analyte]))
            _require_known(
                f"[analysis.endpoints.{analyte}]", "parameter", endpoints, computed, findings
            )
    for each in departures:
        known = [n for analyte in rules if each.analyte in (None, analyte) for n in rules[analyte]]
        _require_known("[[omit]]", "endpoint", filter(None, [each.endpoint]), known, findings)
    _require_pinned(study.get("fingerprint"), fingerprint, findings)
    findings.stop_at_faults()
    return StudyPlan(
        path=path,
        content=content,
        fingerprint=fingerprint,
        about={key: study.get(key, "") for key in schema.ABOUT_STUDY},
        is_draft=study.get("draft", False),
        is_pinned="fingerprint" in study,
        products=products,
        family=family,
        sequences=tuple(analysis.get("sequences", ())),
        rules=rules,
        fixed=analysis.get("fixed"),
        corrects_potency=analysis.get("potency_correction", False),
        nca=nca,
        exclusions=ExclusionRules(**analysis.get("exclusions", {})),
        two_stage=_two_stage(analysis, family) if "two_stage" in analysis else None,
        data=data,
        departures=departures,
    )


@contextlib.contextmanager
def _under(table: str) -> Iterator[None]:
    """Say which table of the plan a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Under [{table}]: {error}") from None


def _settings(options: Mapping[str, Any]) -> Settings:
    given = {each.name: options[each.name] for each in fields(Settings) if each.name in options}
    if columns := [name for name in ("dose", "duration") if isinstance(given.get(name), str)]:
        raise InputError(f"{columns[0]} must be a number, since the protocol fixes it.")
    return Settings(**DEFAULT_SETTINGS | given)


def deciding_rules(rules: Mapping[str, Mapping[str, Rule]]) -> dict[str, dict[str, Rule]]:
    """Give the endpoints that have a verdict, by analyte."""
    deciding = {
        analyte: {name: rule for name, rule in endpoints.items() if regulation(rule).decides}
        for analyte, endpoints in rules.items()
    }
    return {analyte: endpoints for analyte, endpoints in deciding.items() if endpoints}


def _require_endpoints(rules: Mapping[str, Mapping[str, Rule]], findings: Findings) -> None:
    if not rules or not all(rules.values()):
        findings.fault(
            "Each analyte under [analysis.endpoints] needs an endpoint with its rule, as in "
            '[analysis.endpoints.Parent] Cmax = "m13a".'
        )
    if len({analyte.casefold() for analyte in rules}) < len(rules):
        findings.fault("[analysis.endpoints] has one analyte in two spellings; keep one.")


def _require_known(
    where: str, what: str, names: Iterable[str], known: Iterable[str], findings: Findings
) -> None:
    valid = list(known)
    for name in names:
        if name not in valid:
            findings.fault(
                f"{where} names the unknown {what} {quoted(name)}. {nearest(name, valid)}"
            )


def _require_pinned(quoted_one: str | None, fingerprint: str, findings: Findings) -> None:
    if quoted_one is None:
        return
    if len(quoted_one) < SHORTEST_FINGERPRINT:
        findings.fault(
            f"study.fingerprint is too short; give at least {SHORTEST_FINGERPRINT} digits."
        )
    elif not fingerprint.startswith(quoted_one.lower()):
        findings.fault(
            f"study.fingerprint is {quoted_one}, but [analysis] now gives {fingerprint}, so it has "
            "changed since it was fixed. Restore it, or amend the protocol and quote the new one."
        )


def _two_stage(analysis: Mapping[str, Any], family: Family) -> TwoStage:
    deciding = deciding_rules(analysis["endpoints"])
    with _under("analysis.two_stage"):
        if len(deciding) != 1 or len(family.pairs) != 1 or "fixed" in analysis:
            raise InputError(
                "The methods for two stages take one comparison, one analyte with deciding "
                "endpoints, and the design's own fixed effects. Make the other analytes "
                "supportive, or plan one stage."
            )
        return TwoStage(rule=next(iter(deciding.values())), **analysis["two_stage"])


def options_as_keys(messages: Iterable[str]) -> str:
    """Translate for a plan's author the remedies that are spelled for Python and the terminal."""
    if all(without_remedies(message) == message for message in messages):
        return ""
    return (
        "Under a plan, give such an option as a key of the plan. An omission is an [[omit]] "
        "table with subject, period and reason."
    )
