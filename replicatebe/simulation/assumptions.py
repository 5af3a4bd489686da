"""Say what a scenario assumed where the user gave only half of something."""

from replicatebe import _format as show
from replicatebe.models.inference import cv_from_variance, variance_from_cv
from replicatebe.simulation.defaults import Assumed
from replicatebe.simulation.scenario import Scenario

_NAMES = {"cv_wt": "CVwT", "cv_wr": "CVwR", "cv_bt": "CVbT", "cv_br": "CVbR"}


def assumptions(scenario: Scenario) -> list[str]:
    """Word the defaults that the user may not expect."""
    value = {name: getattr(scenario, name) for name in _NAMES}
    assumed = {name for name in _NAMES if isinstance(value[name], Assumed)}
    is_parallel, notes = scenario.design == "parallel", []

    def half(pair: set[str], effect: str, remedy: str) -> None:
        if len(pair & assumed) == 1:
            (default,), (given,) = pair & assumed, pair - assumed
            notes.append(
                f"Only {given} was given ({100 * value[given]:.4g}%), so {_NAMES[default]} is "
                f"assumed to be {100 * value[default]:.4g}%"
                f"{effect * (value[given] != value[default])}. Give {default} too{remedy}."
            )

    half({"cv_wt", "cv_wr"}, "", ", or cv for both")
    interaction = ", which makes a subject-by-formulation interaction"
    half({"cv_bt", "cv_br"}, interaction * (not is_parallel), "")
    if is_parallel and {"cv_wt", "cv_wr"} <= assumed and (scenario.cv_bt or scenario.cv_br):
        test, reference = (
            show.percent(cv_from_variance(variance_from_cv([value[w], value[b]]).sum()))
            for w, b in (("cv_wt", "cv_bt"), ("cv_wr", "cv_br"))
        )
        notes.append(
            f"A further {100 * scenario.cv_wr:.4g}% within subjects is assumed, so the total CVs "
            f"are {test} and {reference}. For parallel groups, give the total CV as cv alone."
        )
    return notes
