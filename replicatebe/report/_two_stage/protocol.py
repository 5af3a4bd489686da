"""The plan, as every report of a study in two stages gives it."""

from replicatebe.report import _provenance
from replicatebe.report._document import PrintedTable, capitalised, facts
from replicatebe.two_stage.protocol import Protocol


def plan_table(plan: Protocol) -> PrintedTable:
    """Tabulate what the protocol fixes."""
    entries = {name: capitalised(text) for name, text in plan._facts().items()}
    return facts("plan", "What the protocol fixes", entries)


def plan_line(plan: Protocol) -> str:
    """Write the call that makes the plan."""
    return _provenance.call("plan = rbe.TwoStage", [repr(plan.method)], plan._arguments())
