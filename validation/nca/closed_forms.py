"""Write curves whose parameters have closed forms, and their cases.

    python validation/nca/closed_forms.py

Nothing of the package is used. The curve is C = A (exp(-k t) - exp(-ka t)). On an even grid the
linear trapezoids of an exponential are a geometric series, so their sum is exact too.
"""

import csv
from datetime import datetime, timedelta
from math import exp, log, tanh
from pathlib import Path

FOLDER = Path(__file__).parent
A, K, KA, STEP, END, TAU, BASELINE = 100, 0.1, 1.5, 0.5, 48, 12, 7
EXACT = "the formula is exact; 1e-9 of the value is for rounding"


def curve(time, weights=(1, 1)):
    return A * (weights[0] * exp(-K * time) - weights[1] * exp(-KA * time))


def trapezoids(start, end, weights=(1, 1)):
    def series(rate):
        return STEP / 2 / tanh(rate * STEP / 2) * (exp(-rate * start) - exp(-rate * end))

    return A * (weights[0] * series(K) - weights[1] * series(KA))


def grid(end):
    return [STEP * n for n in range(round(end / STEP) + 1)]


ACCUMULATED = [1 / (1 - exp(-rate * TAU)) for rate in (K, KA)]
PROFILES = {
    "oral": [(t, curve(t)) for t in grid(END)],
    "bolus-like": [(0, 0), *((t, A * exp(-K * t)) for t in (1, 2, 5, 11, 24))],
    "steady": [(t, curve(t, ACCUMULATED)) for t in grid(TAU)],
    # The three pre-dose values average to the baseline.
    "endogenous": [
        (-1, BASELINE - 2),
        (-0.5, BASELINE + 2),
        *((t, BASELINE + curve(t)) for t in grid(END)),
    ],
    # Less its baseline of 4, this is 0 (not -1), 6, 2, 0 (not -3) and 1.
    "dipping": [(-1, 5), (0, 3), (1, 10), (2, 6), (4, 1), (6, 5)],
    "gapped": [(0, 0), (1, 0), (2, 8), (3, 0), (4, 4), (6, 0), (8, 2), (10, 0)],
}


def cases():
    """Give profile, options, parameter, value, and a tolerance with its reason if not exact."""
    peak = 2  # the sample nearest to ln(ka / k) / (ka - k) = 1.93
    for profile, options in ("oral", ""), ("endogenous", "baseline=True, "):
        options += f"partial=[(2, 24)], slopes={{'{profile}': (24, 48)}}"
        yield profile, options, "Cmax", curve(peak)
        yield profile, options, "Tmax", peak
        yield profile, options, "AUClast", trapezoids(0, END)
        yield profile, options, "AUC2_24", trapezoids(2, 24)
        yield profile, options, "Lambda_z", K  # by 24 h, absorption is 3e-15 of the curve
        yield profile, options, "HL_Lambda_z", log(2) / K
        yield profile, options, "AUCINF_obs", trapezoids(0, END) + curve(END) / K
        error = STEP**2 / 12 * (A * (KA - K) + K * curve(END))
        rest = STEP**4 / 360 * A * KA**3
        reason = "the integral less the trapezoids' error by Euler-Maclaurin; twice its next term"
        yield profile, options, "AUCINF_pred", A * (1 / K - 1 / KA) - error, rest, reason
    yield "endogenous", options, "Baseline", BASELINE

    options = "auc='linear-up-log-down', partial=[(1.5, 17), (3, 72)]"
    rise = A * exp(-K) / 2
    yield "bolus-like", options, "AUClast", rise + A / K * (exp(-K) - exp(-24 * K))
    yield "bolus-like", options, "AUCINF_obs", rise + A / K * exp(-K)
    yield "bolus-like", options, "AUC1.5_17", A / K * (exp(-1.5 * K) - exp(-17 * K))
    yield "bolus-like", options, "AUC3_72", A / K * (exp(-3 * K) - exp(-72 * K))
    yield "bolus-like", options, "Lambda_z", K
    yield "bolus-like", options, "No_points_lambda_z", 4

    # By superposition, one interval at steady state holds a single dose's whole area.
    area, trough = trapezoids(0, float("inf")), curve(0, ACCUMULATED)
    top = max(value for _, value in PROFILES["steady"])
    yield "steady", f"tau={TAU}", "AUC_TAU", area
    yield "steady", f"tau={TAU}", "Cavg", area / TAU
    yield "steady", f"tau={TAU}", "Ctau", trough
    yield "steady", f"tau={TAU}", "Cmin", trough
    yield "steady", f"tau={TAU}", "Fluctuation%", 100 * (top - trough) / (area / TAU)

    yield "dipping", "baseline=True", "Baseline", 4
    yield "dipping", "baseline=True", "Cmax", 6
    yield "dipping", "baseline=True", "AUClast", 3 + 4 + 2 + 1
    for policy, to_tlast, to_the_end in (
        ("zero", 4 + 4 + 2 + 4 + 2, 18),
        ("drop-embedded", 4 + 12 + 12, 30),
        ("zero-then-missing", 4 + 12 + 12, 28),
    ):
        yield "gapped", f"blq='{policy}'", "AUClast", to_tlast
        yield "gapped", f"blq='{policy}'", "AUCall", to_the_end
        yield "gapped", f"blq='{policy}'", "Tlag", 1


def row(profile, options, parameter, value, tolerance=None, reason=EXACT):
    method = f"nca(data[data.subject == '{profile}'], {options})"
    return [
        *("nca-closed-forms", "nca_closed_forms", method, f"result.table['{parameter}'][0]"),
        *(f"{value:.13g}", f"{tolerance or 1e-9 * value:.3g}", reason),
        *("closed_forms.py", "closed-form"),
    ]


def clock_rows():
    """Give the oral curve by the clock, after a late dose, with an imputed value at either end."""
    dosed = datetime(2026, 2, 28, 22, 15)
    for time, value in [*PROFILES["oral"], (END + 12, 0)]:
        drawn = dosed + timedelta(hours=time)
        yield (
            *("oral", drawn.isoformat(), f"{drawn:%d%b%Y:%H:%M:%S}", f"{drawn:%H:%M}"),
            *(dosed.isoformat(), f"{time:g}", f"{value or 0.25:.14g}", int(value == 0)),
        )


def clock_cases():
    for column in "iso", "sas", "clock":
        columns = f"['subject', '{column}', 'dosed', 'nominal_time', 'concentration', 'censored']"
        method = f"nca(data[{columns}], time='{column}', dose_time='dosed', blq_flag='censored')"
        for parameter, value in ("Tmax", 2), ("Tlast", END), ("AUClast", trapezoids(0, END)):
            yield ["nca-clocks", "nca_clocks", method, *row("", "", parameter, value)[3:]]


def write(name, header, rows):
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


write(
    "data/nca_closed_forms.csv",
    "subject time concentration",
    [(name, f"{t:g}", f"{c:.14g}") for name, points in PROFILES.items() for t, c in points],
)
write(
    "cases_closed_forms.csv",
    "requirement dataset method quantity expected tolerance reason source evidence",
    [*(row(*case) for case in cases()), *clock_cases()],
)


write(
    "data/nca_clocks.csv",
    "subject iso sas clock dosed nominal_time concentration censored",
    clock_rows(),
)
