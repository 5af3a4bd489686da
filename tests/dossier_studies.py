"""Simulated studies of each kind that a dossier covers, with their plans and files."""

import math

import numpy as np
import pandas as pd

TIMES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
HOSTILE = "<b>{0}</b> & =SUM(A1)"
ONE_PAIR = 'comparisons = [{ test = "A", reference = "B" }]\n'


def endpoints(analyte="Parent", **rules):
    return f"[analysis.endpoints.{analyte}]\n" + "".join(f'{k} = "{v}"\n' for k, v in rules.items())


M13A = endpoints(AUClast="m13a", Cmax="m13a")


def deliver(
    folder, sequences, analysis, *, n=24, sd=0.12, ratios=None, lost=(), more="", **options
):
    """Write a delivery of one-compartment profiles, and give its plan. lost: (subject, period)."""
    rng, rows, contents = np.random.default_rng(1), [], options.get("potency", (99, 101, 100))
    people = pd.DataFrame({"subject": range(1, n + 1)})
    people["sequence"] = [sequences[i % len(sequences)] for i in range(n)]
    if "stage_1" in options:
        people["stage"] = 1 + (people["subject"] > options["stage_1"])
    for subject, sequence in zip(people["subject"], people["sequence"], strict=True):
        level = rng.normal(4.6, 0.3)
        for period, product in enumerate(sequence, 1):
            size = math.exp(level + rng.normal(0, sd)) * (ratios or {}).get(product, 1)
            fall, rise = rng.lognormal([-1.8, 0.2], [0.05, 0.3])
            curve = size * (np.exp(-fall * TIMES) - np.exp(-rise * TIMES))
            curve += options.get("background", 0)
            curve[0] += 0.2 * size * ((subject, period) == options.get("carried_over"))
            for analyte, share in options.get("analytes", {"Parent": 1}).items():
                rows += [
                    (subject, period, analyte, time, round(share * value, 3) or "BLQ")
                    for time, value in zip(TIMES, curve, strict=True)
                    if (subject, period) not in lost
                ]
    table = pd.DataFrame(rows, columns=["subject", "period", "analyte", "time", "value"])
    source = '[data.concentrations]\nconcentration = "value"\nnominal_time = "time"\n'
    source += 'units = { time = "h", concentration = "ng/mL" }\n'
    if options.get("as_parameters"):
        values = table.assign(value=pd.to_numeric(table["value"], errors="coerce"))
        by_profile = values.set_index("time").groupby(["subject", "period", "analyte"])["value"]
        table = by_profile.agg(AUC="sum", Cmax="max", tmax="idxmax").reset_index()
        source = '[data.parameters]\ntmax = "tmax"\n'
    table.to_csv(folder / "laboratory.csv", index=False)
    people.to_csv(folder / "randomisation.csv", index=False)
    products = "".join(
        f'{label} = {{ name = "Tablet {label}", batch = "lot {label}", potency = {content} }}\n'
        for label, content in zip("ABC", contents, strict=True)
    )
    (folder / "plan.toml").write_text(
        f'format = 1\n[study]\nid = "{folder.name}"\ntitle = "{HOSTILE}"\n[products]\n{products}'
        f"[analysis]\n{'' if 'comparisons' in analysis else ONE_PAIR}{analysis}"
        f'{source}file = "laboratory.csv"\nsubject = "subject"\nperiod = "period"\n'
        'analyte = "analyte"\n[data.randomisation]\nfile = "randomisation.csv"\n'
        + "".join(f'{role} = "{role}"\n' for role in people)
        + more
    )
    return folder / "plan.toml"


def scaled(folder):
    (folder / "events.csv").write_text(
        "subject,period,hours,event,by\n3,1,5,Headache,\n3,3,30,Withdrew consent,029\n"
        f"4,2,,{HOSTILE},\n8,1,2,Nausea,\n"
    )
    people = [f"{n},{'FM'[n > 10]},{20 + n}\n" for n in range(1, 31)]
    (folder / "subjects.csv").write_text("subject,sex,age\n" + "".join(people))
    return deliver(
        folder,
        ["ABAB", "BABA"],
        "[analysis.exclusions]\npredose = 0.05\n"
        + endpoints(AUClast="fda", AUCINF_obs="fda-hvd", Cmax="fda-hvd")
        + endpoints("Metabolite", Cmax="supportive"),
        n=30,
        sd=0.4,
        lost=[(3, 4), (4, 3), (4, 4), (5, 2), (5, 3), (5, 4)],
        analytes={"Parent": 1, "Metabolite": 0.3},
        carried_over=(6, 2),
        more='[data.events]\nfile = "events.csv"\nsubject = "subject"\nperiod = "period"\n'
        'time = "hours"\nevent = "event"\nreplacement = "by"\n[data.subjects]\n'
        'file = "subjects.csv"\nsubject = "subject"\nsex = "sex"\nage = "age"\n',
    )


def staged(method, **options):
    analysis = f'[analysis.two_stage]\nmethod = "{method}"\n{M13A}'
    options = {"n": 36, "sd": 0.33, "stage_1": 12} | options
    return lambda folder: deliver(folder, ["AB", "BA"], analysis, **options)


def of(*arguments, **options):
    return lambda folder: deliver(folder, *arguments, **options)


TWO_PAIRS = 'comparisons = [{ test = "A", reference = "B" }, { test = "C", reference = "B" }]\n'
LATIN = ["ABC", "BCA", "CAB"]
DELIVERIES = {
    "scaled": scaled,
    "narrow": of(["ABAB", "BABA"], endpoints(AUClast="fda-nti", Cmax="fda-nti"), lost=[(1, 4)]),
    "expanding": of(["ABAB", "BABA"], endpoints(AUClast="hc-hvd", Cmax="hc-hvd"), sd=0.4),
    "crossover": of(
        ["AB", "BA"],
        f'[analysis.nca]\npartial = [[0, 4]]\n{M13A}AUC0_4 = "m13a"\n',
        lost=[(2, 2)],
        carried_over=(5, 2),
        more='[[omit]]\nsubject = "7"\nperiod = 1\nreason = "ate breakfast"\n',
    ),
    "potency": of(
        ["AB", "BA"],
        f"potency_correction = true\n{M13A}{endpoints('Metabolite', Cmax='supportive')}",
        potency=(94, 103, 100),
        analytes={"Parent": 1, "Metabolite": 0.3},
    ),
    "baseline": of(["AB", "BA"], f"[analysis.nca]\nbaseline = true\n{M13A}", background=8),
    "steady": of(
        ["AB", "BA"],
        "[analysis.nca]\ntau = 24\n" + endpoints(AUC_TAU="ema", Cmax="ema", Ctau="ema"),
        background=8,
    ),
    "parallel": of(["A", "B"], M13A, n=40),
    "delivered": of(["AB", "BA"], endpoints(AUC="ema", Cmax="ema"), as_parameters=True),
    "bonferroni": of(LATIN, f'{TWO_PAIRS}multiplicity = "bonferroni"\n{M13A}'),
    "order": of(LATIN, f'{TWO_PAIRS}multiplicity = "order"\n{M13A}', ratios={"A": 1.4}),
    "combination": staged("maximum"),
    "potvin": staged("potvin-b"),
    "staged potency": lambda folder: deliver(
        folder,
        ["AB", "BA"],
        f'potency_correction = true\n[analysis.two_stage]\nmethod = "maximum"\n{M13A}'
        'AUCINF_obs = "supportive"\n',
        n=36,
        sd=0.33,
        stage_1=12,
        potency=(97, 103, 100),
    ),
    "no retest": of(
        ["AB", "BA"],
        '[analysis.two_stage]\nmethod = "maximum"\nretest = false\n'
        + endpoints(AUClast="ema-nti", Cmax="ema"),
        n=36,
        stage_1=12,
        sd=0.16,
    ),
    "stopped": staged("potvin-b", n=24, stage_1=24, sd=0.1),
    "interim": staged("potvin-b", n=12),
}
