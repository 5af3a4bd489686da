"""Write the example studies: python datasets/generate.py. No value comes from a real subject."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import replicatebe as rbe

# Each study's title, the scenario of its AUC, the changes for its Cmax, and the seed.
EXAMPLES = {
    "full-replicate": (
        "a highly variable drug in a full replicate, with a few dropouts",
        rbe.Scenario(design="TRTR|RTRT", n=36, cv_wt=0.22, cv_wr=0.24, rho=0.95, dropout=0.03),
        {"cv_wt": 0.40, "cv_wr": 0.45, "ratio": 0.92},
        11,
    ),
    "partial-replicate": (
        "a partial replicate with dropouts",
        rbe.Scenario(design="TRR|RTR|RRT", n=42, ratio=1.02, cv_wt=0.25, cv_wr=0.25, dropout=0.06),
        {"cv_wt": 0.38, "cv_wr": 0.38},
        12,
    ),
    "narrow-index": (
        "a narrow therapeutic index drug in a full replicate",
        rbe.Scenario(design="TRTR|RTRT", n=24, ratio=0.99, cv_wt=0.09, cv_wr=0.10),
        {"cv_wt": 0.13, "cv_wr": 0.13},
        13,
    ),
    "crossover": (
        "a 2x2 crossover",
        rbe.Scenario(design="TR|RT", n=24, ratio=0.98, cv_wt=0.16, cv_wr=0.16),
        {"cv_wt": 0.21, "cv_wr": 0.21},
        14,
    ),
    "parallel": (
        "parallel groups",
        rbe.Scenario(design="parallel", n=80, ratio=1.0, cv_wt=0.27, cv_wr=0.24),
        {"cv_wt": 0.33, "cv_wr": 0.30},
        15,
    ),
}
SAMPLING_TIMES = np.array([0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6])


def endpoints(name, scenario, changes, seed):
    """Draw a table of AUC and Cmax."""
    table = rbe.generate(scenario, seed).rename(columns={"PK": "AUC"})
    # The same seed gives the same dropouts; a second draw keeps Cmax from merely copying AUC.
    same = np.log(rbe.generate(replace(scenario, **changes), seed)["PK"] / 100)
    other = np.log(rbe.generate(replace(scenario, **changes, dropout=0), seed + 100)["PK"] / 100)
    table["AUC"] = (8 * table["AUC"]).round(1)
    table["Cmax"] = (60 * np.exp(0.8 * same + 0.6 * other)).round(2)
    random = np.random.default_rng(seed)
    if name == "crossover":
        times = random.lognormal(0.4, 0.35, len(table))
        table["Tmax"] = nearest_sample(times)
    table["weight"] = random.normal(72, 9, scenario.n).round(1)[table["subject"] - 1]
    return table


def concentrations(subjects, seed):
    """Draw one-compartment curves after an oral dose, with a laboratory's usual blemishes."""
    random = np.random.default_rng(seed)
    schedule = np.array([0, 0.33, 0.67, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 16, 24, 36])
    subject, period = np.divmod(np.arange(4 * subjects), 4)
    sequence = np.where(random.permutation(subjects) % 2, "TRTR", "RTRT")[subject]
    test = (sequence == "TRTR") == (period % 2 == 0)

    def varying(typical, between, within):
        own = random.normal(0, between, subjects)[subject] + random.normal(0, within, len(subject))
        return (typical * np.exp(own))[:, None]

    amount = varying(np.where(test, 97, 100), 0.35, 0.30)  # the absorbed dose over the volume
    absorption, elimination = varying(0.95, 0.2, 0.42), varying(0.14, 0.2, 0.08)
    time = (schedule + random.choice([-1, 0, 0, 0, 1, 2], (len(subject), 15)) / 60).round(2)
    time[:, 0] = -0.25
    curve = np.exp(-elimination * time) - np.exp(-absorption * time)
    values = amount * absorption / (absorption - elimination) * curve
    values *= random.lognormal(0, 0.08, time.shape)
    entries = np.where(values < 0.5, "BLQ", np.char.mod("%.3g", values))
    entries[random.random(time.shape) < 0.004] = "NS"
    rows = np.repeat(np.arange(len(subject)), len(schedule))
    table = pd.DataFrame(
        {
            "subject": subject[rows] + 1,
            "sequence": sequence[rows],
            "period": period[rows] + 1,
            "treatment": np.where(test, "T", "R")[rows],
            "nominal time (h)": np.tile(schedule, len(subject)),
            "actual time (h)": time.ravel(),
            "concentration (ng/mL)": entries.ravel(),
            "weight": random.normal(72, 9, subjects).round(1)[subject[rows]],
        }
    )
    return table[(table["subject"] != 9) | (table["period"] < 4)]  # a dropout


def three_treatments(subjects, seed):
    """Draw a Williams study, in which B is like the Reference A, and C peaks higher."""
    random = np.random.default_rng(seed)
    subject, period = np.divmod(np.arange(3 * subjects), 3)
    orders = random.permutation(["ABC", "BCA", "CAB", "ACB", "BAC", "CBA"] * (subjects // 6))
    product = np.array([list(order) for order in orders]).ravel()
    table = pd.DataFrame(
        {
            "subject": subject + 1,
            "sequence": orders[subject],
            "period": period + 1,
            "treatment": product,
        }
    )
    area = random.normal(0, 0.3, subjects)[subject] + random.normal(0, 0.14, len(table))
    is_c = product == "C"
    table["AUC"] = (820 * np.exp(area) * np.where(is_c, 1.06, 1)).round(1)
    peak = area + random.normal(0, 0.13, len(table))
    table["Cmax"] = (64 * np.exp(peak) * np.where(is_c, 1.2, 1)).round(2)
    times = random.lognormal(np.where(is_c, 0.2, 0.5), 0.35)
    table["Tmax"] = nearest_sample(times)
    return table[(table["subject"] != 17) | (table["period"] < 3)]  # a dropout


def nearest_sample(times):
    return SAMPLING_TIMES[np.abs(times[:, None] - SAMPLING_TIMES).argmin(axis=1)]


def write(name, title, table, **style):
    text = table.to_csv(index=False, na_rep="NA", lineterminator="\n", **style)
    (Path(__file__).parent / f"{name}.csv").write_text(f"# Simulated: {title}\n{text}", newline="")


if __name__ == "__main__":
    for name, (title, *recipe) in EXAMPLES.items():
        write(name, title, endpoints(name, *recipe))
    write(
        "concentrations",
        "concentrations in a full replicate; BLQ is under 0.5 ng/mL, and NS is no sample",
        concentrations(subjects=28, seed=22),
        float_format="%g",
    )
    write(
        "three-treatments",
        "two Tests, B and C, and the Reference A in a Williams design",
        three_treatments(24, seed=16),
    )
