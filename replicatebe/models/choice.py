"""Which model, covariance structure and degrees of freedom suit a design."""

from typing import NamedTuple

from replicatebe import _checks
from replicatebe._errors import InputError

TITLES = {
    "C": "FDA's mixed model (C)",
    "B": "EMA's Method B",
    "A": "EMA's Method A (ANOVA)",
    "welch": "Welch's t test",
    "pooled": "the pooled t test",
}
DF_NAMES = {
    "satterthwaite": "Satterthwaite",
    "containment": "containment",
    "kenward-roger": "Kenward-Roger",
    "kenward-roger-linear": "linear Kenward-Roger",
}
# The first is each model's default.
DF_METHODS = {
    "C": ("satterthwaite", "containment", "kenward-roger", "kenward-roger-linear"),
    "B": ("containment", "satterthwaite", "kenward-roger", "kenward-roger-linear"),
    "A": ("containment",),
    "welch": ("satterthwaite",),
    "pooled": ("containment",),
}
# Model C's structures, between and within subjects, in words. The first of each is the default.
COVARIANCES = {
    "csh": "a between-subject variance for each treatment, with any correlation (CSH)",
    "fa0(1)": "a between-subject variance for each treatment, with a correlation of +1 or -1 "
    "(FA0(1))",
    "unbounded": "between-subject variances and a covariance without bounds (UN with NOBOUND)",
}
WITHIN = {
    "separate": "a within-subject variance for each treatment",
    "common": "one within-subject variance for both treatments",
}
DEFAULT_STRUCTURE = {"covariance": "csh", "within": "separate"}
_DEFAULTS = {"replicate": "C", "crossover": "A", "parallel": "welch"}


class Method(NamedTuple):
    """A model and its degrees of freedom. Only model C has a choice of structure."""

    model: str
    df: str
    covariance: str | None = None
    within: str | None = None

    @property
    def mixed(self) -> bool:
        """Whether the model is fitted by REML."""
        return self.model in ("B", "C")

    @property
    def df_name(self) -> str:
        """Name the degrees of freedom in words."""
        return "residual" if self.df == "containment" and not self.mixed else DF_NAMES[self.df]

    @property
    def departures(self) -> list[str]:
        """List where the structure is not the default, as the user would type it."""
        chosen = {"covariance": self.covariance, "within": self.within}
        return [
            f"{name}={value!r}"
            for name, value in chosen.items()
            if value not in (None, DEFAULT_STRUCTURE[name])
        ]

    @property
    def title(self) -> str:
        """Name the model, with any departure from its default structure."""
        between = {"fa0(1)": "an FA0(1) covariance", "unbounded": "an unbounded covariance"}.get(
            self.covariance or ""
        )
        within = "one within-subject variance" * (self.within == "common")
        departures = " and ".join(filter(None, [between, within]))
        return TITLES[self.model] + (f" with {departures}" if departures else "")

    @property
    def structure_name(self) -> str | None:
        """Describe model C's covariance structure in words, to follow "The model has"."""
        if self.covariance is None or self.within is None:
            return None
        return f"{COVARIANCES[self.covariance]}, and {WITHIN[self.within]}"


def choose(
    kind: str,
    model: str | None,
    df: str | None,
    covariance: str | None = None,
    within: str | None = None,
) -> Method:
    """Check a choice against the kind of design, and fill in the defaults."""
    model = _DEFAULTS[kind] if model is None else _checks.one_of("model", model, TITLES)
    suitable = ("welch", "pooled") if kind == "parallel" else ("C", "B", "A")
    if model not in suitable:
        raise InputError(
            f"Model {model} does not suit this {kind} design; use one of {', '.join(suitable)}."
        )
    offered = DF_METHODS[model]
    df = offered[0] if df is None else _checks.one_of("df", df, DF_NAMES)
    if df not in offered:
        others = " or ".join(other for other in suitable if df in DF_METHODS[other])
        remedy = f", or choose model {others}" if others else ""
        raise InputError(f"Model {model} has no {df} df; use {' or '.join(offered)}{remedy}.")

    structure = dict(DEFAULT_STRUCTURE) if model == "C" else {}
    for name, value, choices in ("covariance", covariance, COVARIANCES), ("within", within, WITHIN):
        if value is None:
            continue
        structure[name] = _checks.one_of(name, value, choices)
        if model != "C":
            remedy = ", or choose model C" if "C" in suitable else ""
            raise InputError(
                f"Model {model} has no choice of structure; leave out "
                f"{name}={structure[name]!r}{remedy}."
            )
    return Method(model, df, **structure)
