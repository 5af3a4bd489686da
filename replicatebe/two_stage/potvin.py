"""Where Potvin's methods apply, and for which settings their levels were simulated."""

import math
from collections.abc import Collection

from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe.analysis.reservations import USUAL_ALPHA
from replicatebe.models.choice import Method
from replicatebe.models.inference import STANDARD_LIMITS
from replicatebe.rules.rule import Rule, unscaled_limits
from replicatebe.two_stage.protocol import FEWEST_FOR_POTVIN, TITLES, Protocol

# By method, planned ratio and power: the levels of Potvin (2008), Montague (2011), Fuglsang (2013),
# and Schütz, Labes and Fuglsang.
POTVIN_LEVELS = {
    ("potvin-b", 0.95, 0.8): (0.0294, 0.0302),
    ("potvin-b", 0.90, 0.8): (0.0272,),
    ("potvin-b", 0.95, 0.9): (0.0284,),
    ("potvin-c", 0.95, 0.8): (0.0294, 0.0282),
    ("potvin-c", 0.90, 0.8): (0.0280, 0.0270),
    ("potvin-c", 0.95, 0.9): (0.0274,),
    ("potvin-c", 0.90, 0.9): (0.0269,),
}
POTVIN_FIRST_STAGES, POTVIN_CVS = (12, 60), (0.10, 1.00)  # the ends of Potvin's grid


def require_potvin_design(plan: Protocol, sequences: Collection[str], method: Method) -> None:
    """Refuse Potvin's methods for anything but the ANOVA of a 2x2 crossover."""
    if plan.is_potvin and not (set(sequences) <= {"TR", "RT"} and method.model == "A"):
        raise InputError(
            f"{plan.method} is for the 2x2 crossover with model A, and this is "
            f"{'|'.join(sequences)} with model {method.model}. Its levels do not carry over; use "
            "the method maximum."
        )


def potvin_warnings(plan: Protocol, rule: Rule, subjects: int, cv: float) -> list[str]:
    """Warn if the levels were not simulated for this plan, first stage and CV."""
    if not plan.is_potvin:
        return []
    ratio = round(math.exp(-abs(math.log(plan.ratio))), 3)
    known = [(level, level) for level in POTVIN_LEVELS.get((plan.method, ratio, plan.power), ())]
    departures = {
        f"these levels with a planned ratio of {show.percent(plan.ratio)} and a power of "
        f"{100 * plan.power:g}%": plan.levels not in known,
        f"an alpha of {plan.alpha:g}": plan.alpha != USUAL_ALPHA,
        f"limits of {show.span(unscaled_limits(rule))}": unscaled_limits(rule) != STANDARD_LIMITS,
        f"a first stage of {subjects}": not POTVIN_FIRST_STAGES[0]
        <= subjects
        <= POTVIN_FIRST_STAGES[1],
        f"a CV of {show.percent(cv)}": not POTVIN_CVS[0] <= round(cv, 4) <= POTVIN_CVS[1],
        f"a second stage of at least {plan.min_n2}": (plan.min_n2 or 0) > FEWEST_FOR_POTVIN,
        f"a cap of {plan.max_n} subjects": plan.max_n is not None,
        "a reserve of subjects": plan.reserve > 0,
    }
    unsimulated = [text for text, holds in departures.items() if holds]
    return [
        f"The levels of {TITLES[plan.method]} hold only for the settings that they were simulated "
        f"for, and those do not include {', or '.join(unsimulated)}. Show the type I error with "
        "`simulate` at a true ratio on the limit, or use the method maximum."
    ] * bool(unsimulated)
