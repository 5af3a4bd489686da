"""What a protocol fixes before the first subject is dosed."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from scipy import special

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import Block, PrintedTable, facts
from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.models.choice import Method
from replicatebe.rules.rule import Rule, as_rule, regulation, unscaled_limits
from replicatebe.two_stage.combination import critical_value

TITLES = {
    "maximum": "the maximum combination test",
    "standard": "the standard combination test",
    "potvin-b": "Potvin's method B",
    "potvin-c": "Potvin's method C",
}
WEIGHTS = {"maximum": (0.5, 0.25), "standard": (0.5,)}
POTVIN_LEVEL = 0.0294
USUAL_FUTILITY = {"power": True, "interval": 0.95}
POWER_METHODS = ("exact", "nct", "shifted")
# The least that leaves each stage its own variance, and the least that EMA expects of Potvin's.
FEWEST_PER_SEQUENCE, FEWEST_FOR_POTVIN = 2, 2
FEWEST_FOR_MODEL_C = 12  # see the table in docs/two-stage.md


@dataclass(frozen=True, repr=False)
class Protocol(BaseResult):
    """The fields of `TwoStage`, checked, and with the method's defaults filled in."""

    method: str = "maximum"
    _: KW_ONLY
    rule: Any = "fda"
    ratio: float = 0.95
    power: float = 0.80
    weights: Any = None
    levels: Any = None
    futility: Any = None
    min_n2: int | None = None
    max_n: int | None = None
    reserve: float = 0.0
    retest: bool = True
    power_method: str = "exact"

    def __post_init__(self) -> None:
        def settle(**values: object) -> None:
            for name, value in values.items():
                object.__setattr__(self, name, value)

        settle(method=_checks.one_of("method", self.method, TITLES), rule=_rules(self.rule))
        if not (_checks.is_number(self.reserve) and 0 <= self.reserve <= 1):
            raise InputError(f"reserve is {self.reserve!r}; use a share, such as 0.1 for 10% more.")
        settle(
            ratio=_planned_ratio(self.ratio, self._rules),
            power=_checks.between("power", self.power, 0.5, 1, "0.80"),
            weights=_weights(self.method, self.weights),
            levels=_levels(self.method, self.levels, self.alpha),
            futility=_futility(self.method, self.futility),
            min_n2=None if self.min_n2 is None else _checks.whole("min_n2", self.min_n2, 2),
            max_n=None if self.max_n is None else _checks.whole("max_n", self.max_n, 4),
            reserve=float(self.reserve),
            retest=_checks.boolean("retest", self.retest),
            power_method=_checks.one_of("power_method", self.power_method, POWER_METHODS),
        )

    @property
    def _rules(self) -> list[Rule]:
        return list(self.rule.values()) if isinstance(self.rule, Mapping) else [self.rule]

    @property
    def is_potvin(self) -> bool:
        """Whether the stages are pooled, and not combined."""
        return self.method not in WEIGHTS

    @property
    def alpha(self) -> float:
        """The type I error that the two stages share."""
        return self._rules[0].alpha

    @property
    def critical_value(self) -> float | None:
        """The normal score that a combination test must reach, at either stage."""
        return None if self.is_potvin else critical_value(self.weights, self.alpha)

    @property
    def stage_levels(self) -> tuple[float, float]:
        """The one-sided level of the test at each stage."""
        if self.critical_value is None:
            return self.levels
        level = float(special.ndtr(-self.critical_value))
        return level, level

    def _blocks(self, verbose: bool) -> list[Block]:
        rules = self.rule if isinstance(self.rule, Mapping) else {"every endpoint": self.rule}
        named = {f"Rule for {name}": str(rule) for name, rule in rules.items()}
        return [facts("plan", "A study in two stages", named | protocol_facts(self))]

    def _entries(self) -> dict[str, Any]:
        derived = ("alpha", "critical_value", "stage_levels")
        return public_fields(self, **{name: getattr(self, name) for name in derived})


def least_n2(plan: Protocol, sequences: int, method: Method) -> int:
    """Give the smallest stage 2, in equal sequences."""
    possible = FEWEST_FOR_POTVIN if plan.is_potvin else FEWEST_PER_SEQUENCE * sequences
    least = plan.min_n2 or (FEWEST_FOR_MODEL_C if method.model == "C" else 0)
    return -(-max(least, possible) // sequences) * sequences


def arguments_of_plan(plan: Protocol) -> dict[str, Any]:
    """Give the arguments, after the method, that make this plan again."""
    usual = Protocol(plan.method)
    settings = {field.name: getattr(plan, field.name) for field in fields(plan)[1:]}
    always = ("rule", "ratio", "power")
    return {k: value for k, value in settings.items() if k in always or value != getattr(usual, k)}


def plan_table(plan: Protocol) -> PrintedTable:
    """Tabulate what the protocol fixes."""
    entries = {name: show.capitalised(text) for name, text in protocol_facts(plan).items()}
    return facts("plan", "What the protocol fixes", entries)


def protocol_facts(plan: Protocol) -> dict[str, str]:
    """Word the protocol."""
    first, second = (f"{level:.4g}" for level in plan.stage_levels)
    levels = f"{first} at both stages" if first == second else f"{first}, then {second}"
    method = TITLES[plan.method]
    if plan.critical_value is not None:
        method += f" (Maurer, Jones and Chen), weighing stage 1 by {_either(plan.weights)}"
        levels += f" (a normal score of {plan.critical_value:.4f})"
    usual = f"{FEWEST_PER_SEQUENCE} per sequence ({FEWEST_FOR_MODEL_C} with FDA's mixed model)"
    least = f"{plan.min_n2 or FEWEST_FOR_POTVIN} subjects"
    stops = [*["power"] * plan.is_potvin, *plan.futility]
    limits = [
        f"at least {least if plan.min_n2 or plan.is_potvin else usual}",
        *[f"at most {plan.max_n} in all"] * bool(plan.max_n),
        *[f"{100 * plan.reserve:g}% more for losses"] * bool(plan.reserve),
    ]
    return {
        "Method": method,
        "One-sided level": f"{levels}, for an overall alpha of {plan.alpha:g}",
        "Stage 2": f"sized for a power of {100 * plan.power:g}% ({plan.power_method}) at a "
        f"ratio of {show.percent(plan.ratio)}" + "".join(f"; {text}" for text in limits),
        "Stop without passing": "; ".join(f"if {futility_rule(plan, name)}" for name in stops)
        or "never",
    }


def futility_rule(plan: Protocol, name: str) -> str:
    """Word a rule of futility."""
    setting = plan.futility.get(name)
    if name == "power":
        return f"stage 1 alone had a power of at least {100 * plan.power:g}%"
    if name == "n":
        return f"more than {setting} subjects would be needed in all"
    if name == "ratio":
        return f"the estimate lies outside {show.span(setting)}"
    return f"the {show.level_name(1 - 2 * plan.alpha)} lies wholly outside {show.span(setting)}"


def _either(numbers: Sequence[float]) -> str:
    return " or ".join(f"{number:g}" for number in numbers)


def _rules(given: Any) -> Rule | dict[str, Rule]:
    if not isinstance(given, Mapping):
        return _with_fixed_limits(as_rule(given))
    rules = {name: _with_fixed_limits(as_rule(rule)) for name, rule in given.items()}
    if len({rule.alpha for rule in rules.values()}) != 1:
        raise InputError(f"rule is {given!r}; give each endpoint a rule, all with the same alpha.")
    return rules


def _with_fixed_limits(rule: Rule) -> Rule:
    guideline = regulation(rule)
    if guideline.procedure == "average":
        return rule
    why = "has a criterion other than the interval within fixed limits, which no method here tests"
    if not guideline.decides:
        why = "gives no verdict"
    if guideline.scales:
        why = (
            "is scaled: its limits are estimated from the data, so a stage has no valid p-value, "
            "and no accepted method holds the type I error"
        )
    raise InputError(
        f"The rule {rule.name} cannot be used in two stages. It {why}. Use a rule with fixed "
        f"limits, such as {'fda' if guideline.fda else 'ema'}, or plan one stage."
    )


def _planned_ratio(ratio: Any, rules: list[Rule]) -> float:
    """Stage 2 may be planned for the ratio or for its inverse, so both must be within limits."""
    widest = min(min(1 / low, high) for low, high in map(unscaled_limits, rules))
    return _checks.between("ratio", ratio, 1 / widest, widest, f"{widest**-0.25:.3f}")


def _numbers(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Sequence) and not isinstance(given, str) else (given,)


def _weights(method: str, given: Any) -> tuple[float, ...] | None:
    usual = WEIGHTS.get(method)
    if given is None:
        return usual
    if usual is None:
        raise InputError(f"{method} pools the stages and has no weights; give it levels instead.")
    if len(_numbers(given)) != len(usual):
        raise InputError(f"weights is {given!r}; {TITLES[method]} takes {len(usual)}, as {usual}.")
    return tuple(_checks.between("A weight", weight, 0, 1, "0.5") for weight in _numbers(given))


def _levels(method: str, given: Any, alpha: float) -> tuple[float, float] | None:
    if method in WEIGHTS:
        if given is not None:
            raise InputError(f"The levels of {TITLES[method]} follow from its weights; give those.")
        return None
    levels = _numbers(POTVIN_LEVEL if given is None else given)
    if len(levels) not in (1, 2) or not all(
        _checks.is_number(a) and 0 < a <= alpha for a in levels
    ):
        raise InputError(
            f"levels is {levels!r}; give one for both stages or one for each, above 0 and at most "
            f"the rule's alpha of {alpha:g}."
        )
    return float(levels[0]), float(levels[-1])


def _futility(method: str, given: Any) -> dict[str, Any]:
    if given is None:
        given = USUAL_FUTILITY if method in WEIGHTS else {}
    if not isinstance(given, Mapping):
        raise InputError(f"futility is {given!r}; use a mapping such as {USUAL_FUTILITY}, or {{}}.")
    rules: dict[str, Any] = {}
    for key, setting in given.items():
        name = _checks.one_of("A rule of futility", key, ("power", "interval", "ratio", "n"))
        if name == "power" and method not in WEIGHTS:
            raise InputError(f"The stop for power is part of {TITLES[method]}; leave it out.")
        if name == "power":
            if not isinstance(setting, bool):
                raise InputError(f"futility's power is {setting!r}; use True, for the plan's own.")
            rules |= {name: True} if setting else {}
        elif name == "n":
            rules[name] = _checks.whole("futility's n", setting, 4)
        elif _checks.is_number(setting):
            lowest = _checks.between(f"futility's {name}", setting, 0, 1, "0.95")
            rules[name] = lowest, 1 / lowest
        else:
            rules[name] = _checks.limits(setting)
    return rules
