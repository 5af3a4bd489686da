"""A rule as the user chooses it."""

import itertools
from collections.abc import Collection, Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe.data.endpoints import KINDS, Endpoint
from replicatebe.data.profile_checks import Guideline
from replicatebe.models.choice import COVARIANCES, DF_NAMES, TITLES, WITHIN, Method, choose
from replicatebe.models.inference import STANDARD_LIMITS
from replicatebe.rules.estimates import contrast_weights, periods_cancel
from replicatebe.rules.regulations import REGULATIONS, USUAL_ALPHA, Regulation

_CHOICES: dict[str, Collection[str]] = {
    "model": TITLES,
    "df": DF_NAMES,
    "endpoint": KINDS,
    "covariance": COVARIANCES,
    "within": WITHIN,
}


@dataclass(frozen=True, repr=False)
class Rule:
    """A regulator's rule with the changes that a protocol makes, or limits of your own.

    Attributes:
        name: m13a, fda, fda-hvd, fda-nti, fda-hvnti, ema, ema-hvd, ema-nti, who-hvd, hc-hvd,
            hc-nti, gcc-hvd, gcc-fixed or custom; or supportive, for an interval without a verdict.
        limits: Acceptance limits as fractions, for a rule that does not scale.
        alpha: The level of each one-sided test.
        model: The model behind the interval, as in `fit`, where not the rule's own.
        df: Its degrees of freedom, as in `fit`.
        require_both: Leave subjects who lack Test or Reference out of the interval.
        endpoint: "AUC" (a total area), "pAUC" (a partial one) or "Cmax", where the response's name
            does not say, and in planning. Some rules widen their limits for only some of these.
        covariance: Model C's structure between subjects, as in `fit`.
        within: Model C's within-subject variances, as in `fit`.

    Examples:
        >>> data = rbe.datasets.load("full-replicate")
        >>> result = rbe.assess(data, {"Cmax": rbe.Rule("ema-hvd", alpha=0.03)})
        >>> result["Cmax"].level
        0.94
    """

    name: str = "custom"
    _: KW_ONLY
    limits: tuple[float, float] | None = None
    alpha: float = 0.05
    model: str | None = None
    df: str | None = None
    require_both: bool = False
    endpoint: str | None = None
    covariance: str | None = None
    within: str | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "name": _checks.one_of("rule", self.name, REGULATIONS),
            "alpha": _checks.alpha(self.alpha),
            "require_both": _checks.boolean("require_both", self.require_both),
        }
        if self.limits is not None:
            checked["limits"] = _checks.limits(self.limits)
            if not REGULATIONS[checked["name"]].decides:
                raise InputError(
                    "A supportive endpoint is not judged, so it has no limits; leave them out."
                )
            if REGULATIONS[checked["name"]].procedure != "average":
                raise InputError(
                    f"The rule {checked['name']} sets its limits itself; leave out limits, or use "
                    "a rule of average bioequivalence such as fda or ema."
                )
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                checked[name] = _checks.one_of(name, value, choices)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """Give the rule as plain JSON types."""
        return public_fields(self)

    def __repr__(self) -> str:
        return f"Rule({', '.join([repr(self.name), *_changes(self)])})"

    def __str__(self) -> str:
        changes = _changes(self)
        return f"{self.name} ({', '.join(changes)})" if changes else self.name


def _changes(rule: Rule) -> list[str]:
    values = ((field, getattr(rule, field.name)) for field in fields(rule)[1:])
    return [f"{field.name}={value!r}" for field, value in values if value != field.default]


def in_words(rule: Rule) -> str:
    """Name a rule in a sentence, with the limits and the alpha that a protocol has changed."""
    changes = [f"limits of {show.span(rule.limits)}"] if rule.limits else []
    changes += [f"an alpha of {rule.alpha:.4g}"] * (rule.alpha != USUAL_ALPHA)
    return rule.name + (f" with {' and '.join(changes)}" if changes else "")


def as_rule(rule: str | Rule) -> Rule:
    """Accept a rule or its name."""
    return rule if isinstance(rule, Rule) else Rule(rule)


def regulation(rule: Rule) -> Regulation:
    """Give what the rule's name fixes, for its endpoint."""
    guideline = REGULATIONS[rule.name]
    for endpoint, procedure in guideline.exceptions:
        if endpoint == rule.endpoint:
            return replace(guideline, procedure=procedure, upper_cap=None, limits=STANDARD_LIMITS)
    return guideline


def guidelines_of(rules: Iterable[Rule]) -> tuple[Guideline, ...]:
    """Give the texts that messages cite: those of the rules, or none if a rule has no such text."""
    cited = [each.guideline for each in map(regulation, rules) if each.decides]
    return () if None in cited else tuple(each for each in Guideline if each in cited)


def for_endpoint(rule: Rule, endpoint: Endpoint, sequences: Collection[str]) -> Rule:
    """Give the rule as its guideline applies to this endpoint, in this design."""
    kind = rule.endpoint or endpoint.kind
    rule = replace(rule, endpoint=kind if kind in KINDS else None)
    return replace(rule, name="ema-hvd") if _is_beyond_who(rule, sequences) else rule


def _is_beyond_who(rule: Rule, sequences: Collection[str]) -> bool:
    """WHO follows EMA, except that it lets the total area widen in a four-period full replicate."""
    is_full = all(s.count("T") == s.count("R") == 2 for s in sequences)
    return (rule.name, rule.endpoint) == ("who-hvd", "AUC") and not is_full


def unscaled_limits(rule: Rule) -> tuple[float, float]:
    """Give the limits before any widening."""
    return rule.limits or regulation(rule).limits


def method_for(rule: Rule, kind: str, sequences: Collection[str]) -> Method:
    """Give the model behind a rule's interval, or refuse a design that cannot support the rule."""
    guideline, name = regulation(rule), "|".join(sequences) if kind != "parallel" else kind

    def refuse(needs: str, remedy: str) -> InputError:
        return InputError(f"The design {name} cannot support {rule.name}, which {needs}. {remedy}.")

    plain = {Guideline.FDA: "fda", Guideline.EMA: "ema", None: "m13a"}.get(guideline.guideline)
    unscaled = f"Use the rule {plain}"
    if guideline.needs_swr and all(s.count("R") < 2 for s in sequences):
        raise refuse("needs Reference twice in some sequence", unscaled)
    if guideline.needs_swt and all(s.count("T") < 2 for s in sequences):
        raise refuse("needs Test twice as well", "It takes a full replicate such as TRTR|RTRT")
    if _is_beyond_who(rule, sequences):
        raise refuse("widens the limits for AUC only in a four-period full replicate", unscaled)
    if guideline.theta is not None and not _periods_cancel(sequences):
        raise refuse(
            "averages each subject's Test minus Reference over the sequences; here the period "
            "effects do not cancel in that average and would bias the ratio",
            unscaled,
        )
    if rule.require_both and kind == "parallel":
        raise InputError("No subject of parallel groups has both treatments; drop require_both.")
    model = rule.model or (guideline.parallel_model if kind == "parallel" else guideline.model)
    df = rule.df or (guideline.df if model == guideline.model else None)
    return choose(kind, model, df, rule.covariance, rule.within)


def _periods_cancel(sequences: Collection[str]) -> bool:
    letters = np.array(list(itertools.zip_longest(*sequences, fillvalue="-")))
    return periods_cancel(contrast_weights(letters == "T", letters == "R"))
