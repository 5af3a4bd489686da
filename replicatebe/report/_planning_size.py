"""A sample size in its report: the protocol's paragraph, and sizes for other assumptions."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import pandas as pd

from replicatebe import _format as show
from replicatebe._document import NONE, PrintedTable, Row, Text
from replicatebe._errors import InputError
from replicatebe._version import __version__
from replicatebe.planning.sample_size import SampleSize, minimum_size, smallest_study, with_minimum
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.scenario import LARGEST_CV, SMALLEST_CV, Scenario, with_cv_wr
from replicatebe.simulation.spec import SimulatedEndpoint, SimulationSpec

# The table has so many steps to each side of what was assumed. Low CVs take half steps.
CV_STEP, CV_STEPS, RATIO_STEP, RATIO_STEPS, LOW_CV = 0.05, 2, 0.025, 1, 0.15
PRECISION, MOST_FOR_A_TIE = 2e-3, 8192  # so that the table takes only some seconds


def protocol_paragraph(result: SampleSize) -> Text:
    """Justify the sample size in the words of a protocol."""
    spec, design = result.spec, result.spec.design
    is_parallel = design.design == "parallel"
    layout = (
        "two parallel groups" if is_parallel else f"the sequences {', '.join(design.sequences)}"
    )
    others = ", where X is another treatment" * ("X" in design.design)
    sentences = [f"The study has {layout}{others}.", *map(_assumed, spec.endpoints)]
    sentences += [f"The plan assumes this correlation of {pair}." for pair in spec.correlations()]
    if design.dropout:
        sentences.append(
            f"Before each period after the first, {100 * design.dropout:g}% of the remaining "
            "subjects are expected to leave."
        )
    if design.missing:
        sentences.append(
            f"Of the single values, {100 * design.missing:g}% are expected to be lost."
        )
    how = {
        "exact": "exactly",
        "integration": f"by numerical integration over {result.runs:,} simulated studies",
        "simulation": f"from {result.runs:,} simulated studies",
    }[result.method]
    sentences += [
        f"With these assumptions, {result.n} subjects are the fewest that give "
        f"{'an assurance' if result.pilot else 'a power'} of at least {100 * result.target:g}%"
        f"{' that all endpoints pass' * spec.is_joint}, namely {show.percent(result.power, 1)}.",
        f"This was calculated {how} with replicatebe {__version__}.",
        f"{f'To meet {minimum_size(spec)}' if result.n_to_dose > result.n else 'Therefore'}, "
        f"{result.n_to_dose} subjects will be dosed, {result.n_to_dose // len(design.sizes)} in "
        f"each {'group' if is_parallel else 'sequence'}.",
    ]
    return Text(" ".join(sentences))


def _assumed(endpoint: SimulatedEndpoint) -> str:
    scenario, rule, guideline = endpoint.scenario, endpoint.rule, regulation(endpoint.rule)

    def cv(kind: str, test: float | None, reference: float | None) -> str:
        each = f" for Test and {show.percent(reference, 1)} for Reference" * (test != reference)
        return f"a {kind} CV of {show.percent(test, 1)}{each}"

    is_total = scenario.design == "parallel" and not (scenario.cv_bt or scenario.cv_br)
    cvs = cv("total" if is_total else "within-subject", scenario.cv_wt, scenario.cv_wr)
    has_interaction = scenario.rho < 1 or scenario.cv_bt != scenario.cv_br
    if not is_total and (has_interaction or scenario.design == "parallel"):
        cvs += f", with {cv('between-subject', scenario.cv_bt, scenario.cv_br)}"
        cvs += f" and a correlation of {scenario.rho:g}" * (scenario.design != "parallel")
    return (
        f'{endpoint.name or "The endpoint"} is judged by the rule "{guideline.title}", at a '
        f"one-sided alpha of {rule.alpha:g} and with limits of "
        f"{show.span(unscaled_limits(rule), guideline.decimals)}"
        f"{' before any scaling' * guideline.scales}. The plan assumes for it a geometric mean "
        f"ratio of {show.percent(scenario.ratio, 1)} and {cvs}."
        + (f" The power is {endpoint.uncertainty.source}." if endpoint.uncertainty else "")
    )


@functools.lru_cache(maxsize=4)  # the page and `tables` both want it
def sizes_table(result: SampleSize) -> pd.DataFrame:
    """Give the subjects to dose around each endpoint's CV and ratio; NaN where no size will do."""
    spec, rows = result.spec.without_uncertainty().to_precision(PRECISION), []
    for endpoint in spec.endpoints:
        for scenario in _neighbours(endpoint.scenario):
            n: float = result.n_to_dose
            if scenario != endpoint.scenario or result.pilot:
                n = _to_dose(spec, endpoint.name, scenario, result.target)
            rows.append((endpoint.name, scenario.cv_wr, float(scenario.ratio), n))
    return pd.DataFrame(rows, columns=["endpoint", "cv_wr", "ratio", "n_to_dose"])


def _neighbours(scenario: Scenario) -> Iterator[Scenario]:
    def around(value: float, step: float, steps: int) -> list[float]:
        step /= 1 + (scenario.cv_wr < LOW_CV)
        return [round(value + k * step, 10) if k else value for k in range(-steps, steps + 1)]

    for cv in around(scenario.cv_wr, CV_STEP, CV_STEPS):
        if cv == scenario.cv_wr or SMALLEST_CV < cv < LARGEST_CV:
            for ratio in around(scenario.ratio, RATIO_STEP, RATIO_STEPS):
                yield dataclasses.replace(with_cv_wr(scenario, cv), ratio=ratio)


def _to_dose(spec: SimulationSpec, name: str, scenario: Scenario, target: float) -> float:
    try:
        reached = smallest_study(
            spec.changed(lambda _: scenario, name), target, None, MOST_FOR_A_TIE
        )
    except InputError:  # the target is out of reach
        return math.nan
    return with_minimum(reached.spec)


def printed_sizes(result: SampleSize) -> Iterator[PrintedTable]:
    """Tabulate them, with a row for each CV."""
    note = (
        "CVwT moves in proportion to CVwR, and all else is as assumed. The sizes meet the "
        "regulator's minimum. A dash means that no size reaches the target. Where a power is not "
        "exact and very near the target, a size may be one step off."
        + " This is for the plain power, without the pilot's uncertainty."
        * bool(result.pilot)
    )
    tables = sizes_table(result).groupby("endpoint", sort=False)
    for place, (name, table) in enumerate(tables, 1):
        grid = table.pivot(index="cv_wr", columns="ratio", values="n_to_dose")
        yield PrintedTable(
            f"sample_sizes_{place}" if name else "sample_sizes",
            f"Subjects to dose for a power of {100 * result.target:g}%, by the true CV and ratio"
            + f" of {name}" * bool(name),
            ["CVwR", *(f"Ratio {show.percent(ratio)}" for ratio in grid.columns)],
            "l" + "r" * len(grid.columns),
            [
                Row([show.percent(cv), *(NONE if math.isnan(n) else f"{n:.0f}" for n in sizes)])
                for cv, *sizes in grid.itertuples()
            ],
            note,
        )
