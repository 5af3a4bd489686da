"""The table of docs/type1-error.md: python benchmarks/type1_error.py"""

import itertools

import replicatebe as rbe

PRECISION = 5e-5
# Rounding lets 125.005% pass, which alone adds up to 0.01 points to an exact test's 5%.
LIBERAL = 0.0501
DESIGNS = ("TRTR|RTRT", "TRT|RTR", "TRR|RTR|RRT")
SIZES = (12, 24, 48)
COLUMNS = list(itertools.product((0.5, 0.9, 1.0), (0.0, 0.1)))

titles = [f"rho {rho:g}, dropout {dropout:.0%}" for rho, dropout in COLUMNS]
print("| Design | Subjects |", " | ".join(titles), "|")
print("|---" * (len(COLUMNS) + 2) + "|")
failed = 0.0
for design, n in itertools.product(DESIGNS, SIZES):
    results = [
        rbe.type1_error(
            rbe.Scenario(design=design, n=n, rho=rho, dropout=dropout), precision=PRECISION
        )
        for rho, dropout in COLUMNS
    ]
    cells = [
        ("**{:.2%}**" if result.ci(0.999)[0] > LIBERAL else "{:.2%}").format(result.probability)
        for result in results
    ]
    failed = max(failed, *(result.failed / result.runs for result in results))
    print("|", design.replace("|", r"\|"), f"| {n} |", " | ".join(cells), "|", flush=True)
print(f"\nThe largest share of a cell's studies that could not be analysed is {failed:.1g}.")
