"""FDA's tables 2, 3A, 3B and 12."""

from collections.abc import Iterator, Sequence

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import NONE, Block, PrintedTable, Section, Text
from replicatebe.analysis.describe import TREATMENTS
from replicatebe.analysis.evaluation import ESTIMATES
from replicatebe.analysis.explanations import printed_criteria
from replicatebe.analysis.verdict import Verdict, outcome
from replicatebe.filing.dossier import cells, layouts
from replicatebe.filing.dossier.layouts import UNKNOWN
from replicatebe.filing.dossier.panel import Panel
from replicatebe.io.cells import BLANK, folded, text
from replicatebe.rules.decisions import Quantity
from replicatebe.rules.rule import regulation
from replicatebe.study.keys import plain_id
from replicatebe.study.result import Study

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F"}
_DESIGNS = {"replicate": "replicate crossover", "crossover": "crossover"}
_METHODS = {"fda-nti": "Scaled, unscaled and sWT/sWR", "variability": "Unscaled and sWT/sWR"}
_SIX = "{:.6f}".format


def fda_sections(runs: Sequence[Sequence[Panel]]) -> list[Section]:
    """Lay out each table for all the runs."""
    panels = [panel for run in runs for panel in run]
    statistical = [table for panel in panels for table in (_unscaled(panel), *_scaled(panel))]
    return [
        Section("Bioavailability studies", list(map(_summary, panels)), landscape=True),
        Section("Statistical summary", statistical, new_page=True, landscape=True),
        Section("Dropouts", [block for run in runs for block in _dropouts(run[0])]),
    ]


def _lacking_periods(study: Study) -> dict[str, list[int]]:
    """Give each subject's periods without data."""
    dosing, data = study.delivery.dosing, study.plan.data
    source = data.get("randomisation") or data.get("concentrations") or data["parameters"]
    # A table by period may have no row for those that a dropout missed.
    every = range(1, dosing["period"].max() + 1) if "treatment" in source else ()
    return {
        str(subject): sorted({*every, *rows["period"]} - {*rows.loc[rows["has_data"], "period"]})
        for subject, rows in dosing.groupby("subject", sort=False)
    }


def _completing(study: Study) -> pd.DataFrame:
    lacking, people = _lacking_periods(study), study.delivery.subjects
    return people[[not lacking[subject] for subject in people["subject"]]]


def _summary(panel: Panel) -> PrintedTable:
    study, names = panel.study, panel.parameters(layouts.FDA_2)
    shared = {
        "study": study.plan.about["id"] or UNKNOWN,
        "objective": study.plan.about["title"] or UNKNOWN,
        "design": _design(panel),
        "subjects": _demography(_completing(study)),
        "location": UNKNOWN,
    }
    rows = []
    for product in TREATMENTS:
        title, each = cells.product_of(panel, product)
        given = ", ".join(entry or UNKNOWN for entry in (each.dose, each.form, each.route))
        named = " ".join(filter(None, [each.name, each.strength]))
        row = shared if product == "T" else dict.fromkeys(shared, "")
        row["product"] = f"{title}: {named or UNKNOWN}\n{given}\n[{each.batch or UNKNOWN}]"
        for name in names:
            pattern = (
                "{median}\n({minimum}-{maximum})" if name == "Tmax" else "{mean}\n±{sd}\n({cv})"
            )
            row[f"of {name}"] = cells.described(panel, name, product, pattern + "\nn = {n}")
        rows.append(row)
    notes = [
        "Arithmetic mean ± SD (CV) of the values that were analysed; Tmax is the median (range).",
        cells.COUNTS,
        "Subjects completing are those with data in every period. The statistics have values of "
        f"{panel.values['subject'].nunique()} subjects.",
    ]
    headings = {f"of {name}": panel.heading(name) for name in names}
    return layouts.FDA_2.table(panel.about, rows, notes, headings, "cases")


def _design(panel: Panel) -> str:
    study, kind = panel.study, panel.first.design.kind
    periods = study.delivery.dosing["period"].max()
    parts = [
        "randomised" * ("randomisation" in study.plan.data),
        "steady state" if panel.is_steady_state else "single dose" * bool(panel.nca),
        "two-stage" * (study.stages is not None),
        f"{periods}-period {_DESIGNS[kind]}" if kind in _DESIGNS else "parallel groups",
        study.plan.about["condition"],
    ]
    return show.capitalised(", ".join(filter(None, parts)))


def _demography(people: pd.DataFrame) -> str:
    """Describe some subjects, by each trait that all of them have."""
    people = people.reindex(columns=["sex", "age"])
    sexes = [_SEXES.get(folded(entry)) for entry in people["sex"]]
    ages = pd.to_numeric(people["age"], errors="coerce")
    by_sex = f"{sexes.count('M')}/{sexes.count('F')}" if all(sexes) else UNKNOWN
    age = f"{ages.mean():.1f} ({ages.min():g}-{ages.max():g})"
    age = age if len(ages) and ages.notna().all() else UNKNOWN
    return f"{len(people)} completing ({by_sex})\nType: {UNKNOWN}\nAge: {age}"


def _by_fda(panel: Panel) -> dict[str, Verdict]:
    results = {name: each.result for name, each in panel.estimates.items()}
    return {n: r for n, r in results.items() if isinstance(r, Verdict) and regulation(r.rule).fda}


def _unscaled(panel: Panel) -> PrintedTable:
    rows, level = cells.estimate_rows(panel, layouts.FDA_3A)
    results = (each.result for each in panel.estimates.values())
    scaled = [
        regulation(each.rule) for each in results if isinstance(each, Verdict) and each.scaled
    ]
    used = "Yes" if any(each.fda for each in scaled) else "No"
    used += "; limits were expanded under another rule" * any(not each.fda for each in scaled)
    notes = [
        f"Reference-scaled average bioequivalence used: {used}. "
        f"Subjects completing: {len(_completing(panel.study))}.",
        cells.products_note(panel),
        "Test and RLD are least-squares geometric means. N counts values, and not subjects.",
        *cells.estimate_notes(panel, layouts.FDA_3A),
    ]
    return layouts.FDA_3A.table(panel.about, list(rows.values()), notes, level)


def _scaled(panel: Panel) -> Iterator[PrintedTable]:
    """Give table 3B, if a rule of FDA's looked at sWR."""
    verdicts = _by_fda(panel)
    guidelines = [regulation(verdict.rule) for verdict in verdicts.values()]
    if not any(each.needs_swr for each in guidelines):
        return
    level, own_levels = cells.levels_of({name: panel.estimates[name] for name in verdicts})
    rows = [
        _scaled_row(verdicts[name], own_levels[name])
        | {"parameter": layouts.FDA_3B_ROWS.get(name, f"ln {panel.label(name)}")}
        for name in panel.parameters(layouts.FDA_3B)
        if name in verdicts
    ]
    more = layouts.FDA_3B_NARROW_INDEX if any(each.needs_swt for each in guidelines) else {}
    notes = [
        "The criteria bound is the upper confidence bound (Howe) of the scaled criterion.",
        *cells.by_sentence(panel, {name: _entered(each) for name, each in verdicts.items()}),
        *cells.outcome_notes(panel),
    ]
    headings = {"lower": level, "upper": level, **more}
    yield layouts.FDA_3B.table(panel.about, rows, notes, headings, "cases" if more else "dense")


def _scaled_row(verdict: Verdict, level: str) -> dict[str, str]:
    guideline, swr, swt = regulation(verdict.rule), verdict.swr, verdict.swt
    criteria = {each.quantity: each.value for each in printed_criteria(verdict.evaluation)}
    lower, upper = (show.percent(limit, guideline.decimals) + level for limit in verdict.ci())
    return {
        "fraction": cells.fraction(verdict.ratio, guideline.decimals),
        "lower": lower,
        "upper": upper,
        "s2wr": cells.figure(swr and swr**2, _SIX),
        "swr": cells.figure(swr, _SIX),
        "bound": criteria.get(Quantity.HOWE_BOUND, NONE),
        "swt": cells.figure(swt, _SIX),
        "sd_ratio": cells.figure(swt / swr if swt and swr else None, show.significant),
        "sd_bound": criteria.get(Quantity.SD_RATIO, NONE),
        "method": _METHODS.get(guideline.procedure, "Scaled/PE" if verdict.scaled else "Unscaled"),
        "outcome": outcome(verdict.passed),
    }


def _entered(verdict: Verdict) -> str:
    counts = {name: verdict.subjects[name].sum() for name in ESTIMATES if name in verdict.subjects}
    sentence = f"the ratio and interval are those of table 3A, from {counts['ratio']} subjects"
    if verdict.evaluation.by_contrast:
        sentence = (
            f"the ratio, interval and bound are from the contrasts of {counts['ratio']} complete "
            "subjects, so they may differ from table 3A, and the interval is no criterion"
        )
    names = {"howe_bound": "the bound", "cv_wr": "sWR"}
    names |= {"cv_wt": "sWT"} if regulation(verdict.rule).needs_swt else {}
    more = [f"{name} is from {counts[key]}" for key, name in names.items() if key in counts]
    return "; ".join([sentence, *more]) + "."


def _dropouts(panel: Panel) -> Iterator[Block]:
    delivery, rows, others = panel.study.delivery, [], []
    events = delivery.events.merge(
        delivery.dosing[["id", "period", "treatment"]], "left", ["id", "period"]
    ).sort_values(["period", "hours"])
    has_replacements = "replacement" in events
    entries = map(text, events["replacement"]) if has_replacements else [""] * len(events)
    events["replacement"] = ["" if entry in BLANK else entry for entry in entries]
    spelling = dict(zip(delivery.dosing["id"], delivery.dosing["subject"], strict=True))
    for subject, lacking in _lacking_periods(panel.study).items():
        its = events[events["subject"] == subject]
        is_replaced = its["replacement"] != ""
        names = list(dict.fromkeys(its.loc[is_replaced, "replacement"]))
        known = [spelling[plain_id(name)] for name in names if plain_id(name) in spelling]
        if not lacking and not names:
            others += [subject] * bool(len(its))
            continue
        late = its[is_replaced | (bool(lacking) & (its["period"] >= min(lacking, default=0) - 1))]
        row = {"subject": subject, "period": ", ".join(map(str, lacking)) or NONE}
        row["reason"] = (
            "\n".join(_event(panel, each) for each in late.to_dict("records")) or UNKNOWN
        )
        if names:  # an entry that is no subject of the study is quoted, and not interpreted
            row["replacement"] = ", ".join(known or names)
            row["replaced"] = "Yes" if known else UNKNOWN
        elif has_replacements and len(late):
            row |= {"replaced": "No", "replacement": NONE}
        rows.append(row)
    notes = [
        "Period names the periods without data. The reason is what was recorded from the period "
        "before them on."
    ]
    yield layouts.FDA_12.table(panel.name, rows, notes)
    if not rows:
        yield Text(f"{layouts.FDA_12.title}. {panel.name}: no subject in the files lacks a period.")
    if others:
        yield Text(
            f"Events were also recorded for subject {show.joined(others)}, with data in every "
            "period. Any of these who was withdrawn belongs in the table too."
        )


def _event(panel: Panel, event: dict[str, object]) -> str:
    parts = [str(event["event"]), f"period {event['period']}"]
    if isinstance(hours := event["hours"], float) and not pd.isna(hours):
        label = event["treatment"]
        product = panel.study.plan.products.get(str(label))
        named = f"{label} ({product.name})" if product and product.name else label
        when = f"{abs(hours):g} h {'before' if hours < 0 else 'after'} the dose"
        parts.append(when + f" of {named}" * isinstance(label, str))
    return ", ".join(parts)
