"""Bioequivalence of replicate crossover studies: models, verdicts, planning and validation.

Each name is imported when it is first used, so importing the package costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from replicatebe._errors import ConvergenceError, ConvergenceWarning, InputError
from replicatebe._version import __version__
from replicatebe.engine.runtime import forks as _forks  # noqa: F401, to see every later fork

if TYPE_CHECKING:
    from replicatebe import datasets, equivalence
    from replicatebe.analysis.assessment import Assessment, assess
    from replicatebe.analysis.comparison import compare
    from replicatebe.analysis.fit import Fit, fit
    from replicatebe.analysis.verdict import Verdict
    from replicatebe.data.source import read
    from replicatebe.filing.dossier.writing import write_dossier
    from replicatebe.filing.run import run
    from replicatebe.filing.verification import verify
    from replicatebe.noncompartmental.analysis import nca
    from replicatebe.planning.alpha import adjusted_alpha
    from replicatebe.planning.power import power
    from replicatebe.planning.randomisation import randomise
    from replicatebe.planning.sample_size import sample_size
    from replicatebe.report import write_data, write_report
    from replicatebe.rules.rule import Rule
    from replicatebe.simulation.generator import generate
    from replicatebe.simulation.pilot import Pilot
    from replicatebe.simulation.runner import simulate, type1_error
    from replicatebe.simulation.scenario import Scenario
    from replicatebe.two_stage.plan import TwoStage
    from replicatebe.validation.harness import validate

__all__ = [
    "Assessment",
    "ConvergenceError",
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Pilot",
    "Rule",
    "Scenario",
    "TwoStage",
    "Verdict",
    "__version__",
    "adjusted_alpha",
    "assess",
    "compare",
    "datasets",
    "equivalence",
    "fit",
    "generate",
    "nca",
    "power",
    "randomise",
    "read",
    "run",
    "sample_size",
    "simulate",
    "type1_error",
    "validate",
    "verify",
    "write_data",
    "write_dossier",
    "write_report",
]

_MODULES = ("datasets", "equivalence")
_HOMES = {
    "Assessment": "analysis.assessment",
    "Fit": "analysis.fit",
    "Pilot": "simulation.pilot",
    "Rule": "rules.rule",
    "Scenario": "simulation.scenario",
    "TwoStage": "two_stage.plan",
    "Verdict": "analysis.verdict",
    "adjusted_alpha": "planning.alpha",
    "assess": "analysis.assessment",
    "compare": "analysis.comparison",
    "fit": "analysis.fit",
    "generate": "simulation.generator",
    "nca": "noncompartmental.analysis",
    "power": "planning.power",
    "randomise": "planning.randomisation",
    "read": "data.source",
    "run": "filing.run",
    "sample_size": "planning.sample_size",
    "simulate": "simulation.runner",
    "type1_error": "simulation.runner",
    "validate": "validation.harness",
    "verify": "filing.verification",
    "write_data": "report",
    "write_dossier": "filing.dossier.writing",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
