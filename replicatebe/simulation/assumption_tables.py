"""What a planning result assumed, as tables for its summary and its report."""

from collections.abc import Iterator

from replicatebe import _format as show
from replicatebe._document import PrintedTable, facts
from replicatebe.models.choice import TITLES
from replicatebe.rules.rule import regulation, unscaled_limits
from replicatebe.simulation.scenario import Scenario
from replicatebe.simulation.spec import SimulatedEndpoint, SimulationSpec


def assumption_tables(spec: SimulationSpec) -> Iterator[PrintedTable]:
    """Tabulate what a simulation assumed."""
    if not spec.is_joint:
        yield facts(
            "assumptions",
            "Assumptions",
            _endpoint_facts(spec.endpoints[0]) | _shared_facts(spec.design),
        )
        return
    pairs = {"Correlations": "; ".join(spec.correlations())} if len(spec.endpoints) > 1 else {}
    yield facts("assumptions", "Assumptions for the study", _shared_facts(spec.design) | pairs)
    for place, endpoint in enumerate(spec.endpoints, 1):
        yield facts(
            f"assumptions_{place}", f"Assumptions for {endpoint.name}", _endpoint_facts(endpoint)
        )


def _endpoint_facts(endpoint: SimulatedEndpoint) -> dict[str, str]:
    rule, guideline, method = endpoint.rule, regulation(endpoint.rule), endpoint.method
    model = f"{TITLES[method.model]}, {method.df_name} df"
    return {
        "Rule": f"{rule}, at a one-sided alpha of {rule.alpha:g}",
        "Limits": show.span(unscaled_limits(rule), guideline.decimals)
        + " before any scaling" * guideline.scales,
        "Interval": f"By {model}"
        + (", when not scaled" if guideline.procedure == "fda-hvd" else ""),
        **_truth_facts(endpoint.scenario),
        **(
            {"Pilot": show.capitalised(endpoint.uncertainty.source)} if endpoint.uncertainty else {}
        ),
    }


def _truth_facts(s: Scenario) -> dict[str, str]:
    entries = {
        "True ratio T/R": show.percent(s.ratio),
        "Within-subject CV": f"Test {show.percent(s.cv_wt)}, Reference {show.percent(s.cv_wr)}",
        "Between-subject CV": f"Test {show.percent(s.cv_bt)}, Reference {show.percent(s.cv_br)}, "
        f"correlation {s.rho:g}",
    }
    if s.period_effects:
        entries["Period effects on the logs"] = ", ".join(map(show.number, s.period_effects))
    return entries


def _shared_facts(s: Scenario) -> dict[str, str]:
    each = ", ".join(f"{n} {name}" for n, name in zip(s.sizes, s.sequences, strict=True))
    return {
        "Subjects dosed": f"{sum(s.sizes)} ({each})",
        "Dropout before each later period": show.percent(s.dropout),
        "Single values missing": show.percent(s.missing),
    }
