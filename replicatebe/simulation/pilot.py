"""What earlier studies tell about the ratio and the CV, and a simulation centred on that."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from replicatebe import _checks
from replicatebe import _format as show
from replicatebe._document import Block, Bullets, Code
from replicatebe._errors import InputError
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe.analysis.fit import Fit
from replicatebe.models.anova import require_residual
from replicatebe.models.inference import (
    chi2_quantile,
    cv_from_variance,
    t_quantile,
    variance_from_cv,
)
from replicatebe.models.matrices import regress_overall
from replicatebe.simulation.sampling_distribution import regressions
from replicatebe.simulation.scenario import (
    LARGEST_CV,
    SMALLEST_CV,
    Assumed,
    Derived,
    Scenario,
    assumptions,
    is_given,
)
from replicatebe.simulation.spec import (
    ParameterUncertainty,
    SimulatedEndpoint,
    SimulationSpec,
    by_endpoint,
)

# A published estimate this much nearer to one end of its interval suggests a misprint.
LOPSIDED = 0.10


@dataclass(frozen=True, kw_only=True, repr=False)
class Pilot(BaseResult):
    """An earlier study's ratio and CV, and how well it determined them. Both are fractions.

    Attributes:
        cv: The within-subject CV, pooled over Test and Reference; for parallel groups the total CV.
        ratio: The estimate of T/R, if it is known.
        n: The subjects: a total, or one count per sequence.
        design: As in `Scenario`. None stands for any other crossover, which needs `df`.
        df: The CV's degrees of freedom; by default those of the design's ANOVA.
        se: The standard error of the log ratio; by default that of the design.
        notes: Doubts about the figures.

    Examples:
        >>> pilot = rbe.Pilot(cv=0.25, ratio=0.95, n=12, design="TR|RT")
        >>> assurance = rbe.power(rbe.Scenario(design="TR|RT", n=40), "m13a", pilot=pilot)
    """

    cv: float
    ratio: float | None = None
    n: int | Sequence[int] | None = None
    design: str | None = "TR|RT"
    df: float | None = None
    se: float | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        cv = _checks.between("cv", self.cv, SMALLEST_CV, LARGEST_CV, "0.25 for 25%")
        checked: dict[str, Any] = {"cv": cv, "notes": tuple(self.notes), "df": None, "se": None}
        if self.ratio is not None:
            checked["ratio"] = _checks.between("ratio", self.ratio, 0.01, 20, "0.95")
        if self.design is not None:
            checked["design"] = Scenario(design=self.design).design
        if self.design is not None and self.n is not None:
            study = Scenario(design=self.design, n=self.n)
            model = regressions(study).model
            se = math.sqrt(model.factor * variance_from_cv(cv))
            checked |= {"n": study.n, "df": Derived(model.df), "se": Derived(se)}
        for name, example in ("df", "10"), ("se", "0.1"):
            if is_given(getattr(self, name)):
                checked[name] = _checks.between(name, getattr(self, name), 0, math.inf, example)
        if not (checked["df"] or 0) >= 1:
            raise InputError(
                "The pilot leaves its CV no degree of freedom. Give its n and design, or its df."
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_fit(cls, fit: Fit) -> "Pilot":
        """Take a fit's ratio with its standard error, and the CV of the study's ANOVA.

        Args:
            fit: The result of `fit` on the earlier study.

        Examples:
            >>> pilot = rbe.Pilot.from_fit(rbe.fit(rbe.datasets.load("crossover"), "Cmax"))
        """
        if not isinstance(fit, Fit):
            raise InputError(f"fit is a {type(fit).__name__}; give the result of `fit`.")
        fit.tost()  # which refuses a fit that did not converge
        matrices, is_parallel = fit.matrices, fit.design.kind == "parallel"
        fitted, df = regress_overall(matrices.statistics) if is_parallel else matrices.within
        return cls(
            cv=cv_from_variance(require_residual(matrices, fitted, df)),
            ratio=fit.ratio,
            n=fit.design.subjects,
            design="parallel" if is_parallel else None,
            df=df[0],
            se=fit.se,
        )

    @classmethod
    def from_interval(
        cls,
        interval: tuple[float, float],
        *,
        n: int | Sequence[int],
        design: str = "TR|RT",
        level: float = 0.90,
        ratio: float | None = None,
    ) -> "Pilot":
        """Work back from a published confidence interval of an ANOVA.

        A total `n` is shared evenly, which gives the highest CV. The ratio is the interval's
        geometric middle; a published `ratio` only serves to check the figures.

        Args:
            interval: Its two ends, as fractions.
            n: The subjects: a total, or one count per sequence.
            design: As in `Scenario`.
            level: The confidence level of the interval.
            ratio: The published ratio, if there is one.

        Examples:
            >>> pilot = rbe.Pilot.from_interval((0.91, 1.15), n=24, design="TR|RT")
        """
        lower, upper = map(math.log, _interval(interval))
        model = regressions(Scenario(design=design, n=n)).model
        se = (upper - lower) / 2 / t_quantile(model.df, _checks.level(level))
        middle, notes = math.exp((lower + upper) / 2), []
        if ratio is not None:
            estimate = math.log(_checks.between("ratio", ratio, 0.01, 20, "0.95"))
            halves = estimate - lower, upper - estimate
            if max(halves) > (1 + LOPSIDED) * min(halves):
                notes.append(
                    f"The published ratio, {show.percent(ratio)}, is not in the middle of its "
                    f"interval, {show.percent(middle)}. Check the figures, and that logs were used."
                )
        cv = cv_from_variance(se**2 / model.factor)
        return cls(cv=cv, ratio=middle, n=n, design=design, notes=tuple(notes))

    @classmethod
    def pooled(cls, pilots: Iterable["Pilot"]) -> "Pilot":
        """Pool variances by their df, and ratios by their precision if every pilot has one.

        Args:
            pilots: The earlier studies.

        Examples:
            >>> both = rbe.Pilot.pooled([rbe.Pilot(cv=0.2, n=12), rbe.Pilot(cv=0.3, n=24)])
        """
        each = list(pilots) if isinstance(pilots, Iterable) else []
        if not each or not all(isinstance(pilot, cls) for pilot in each):
            raise InputError("Give a list of pilots, as in Pilot.pooled([first, second]).")
        if len({pilot.design == "parallel" for pilot in each}) > 1:
            raise InputError(
                "Parallel groups give a total CV, and crossovers a within-subject one. "
                "Pool only one kind."
            )
        df = sum(pilot._df for pilot in each)
        variance = sum(pilot._df * variance_from_cv(pilot.cv) for pilot in each) / df
        ratios = [(variance_from_cv(p.cv) / p.se**2, p.ratio) for p in each if p.se and p.ratio]
        ratio = se = None
        if len(ratios) == len(each):
            weight = sum(precision for precision, _ in ratios)
            ratio = math.exp(
                sum(precision * math.log(value) for precision, value in ratios) / weight
            )
            se = math.sqrt(variance / weight)
        return cls(
            cv=cv_from_variance(variance),
            ratio=ratio,
            design="parallel" if each[0].design == "parallel" else None,
            df=df,
            se=se,
            notes=tuple(text for pilot in each for text in pilot.notes),
        )

    @property
    def _df(self) -> float:
        assert self.df is not None
        return self.df

    def cv_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Give the CV's confidence limits. Those at a level of 0.6 are each one-sided at 80%.

        Args:
            level: The confidence level.

        Examples:
            >>> low, high = rbe.Pilot(cv=0.25, n=12).cv_interval(0.6)
        """
        alpha, squares = _checks.level(level), variance_from_cv(self.cv) * self._df
        lower, upper = (squares / chi2_quantile(self._df, tail) for tail in (alpha, 1 - alpha))
        return float(cv_from_variance(lower)), float(cv_from_variance(upper))

    def _entries(self) -> dict[str, Any]:
        return public_fields(self, cv_interval=self.cv_interval())

    def __str__(self) -> str:
        text = (
            f"{'total' if self.design == 'parallel' else 'within-subject'} CV "
            f"{show.percent(self.cv)} on {show.degrees(self._df)} df "
            f"(95% CI {show.span(self.cv_interval())})"
        )
        if self.ratio:
            text += f", ratio {show.percent(self.ratio)}"
        return text + (f" (SE of its log {self.se:.4f})" if self.ratio and self.se else "")

    def _blocks(self, verbose: bool) -> list[Block]:
        return [Code(f"Pilot: {self}"), Bullets(self.notes, "Notes")]


def _interval(given: Any) -> tuple[float, float]:
    try:
        lower, upper = given
    except (TypeError, ValueError):
        lower = upper = None
    if not (_checks.is_number(lower) and _checks.is_number(upper) and 0 < lower < upper < 20):
        raise InputError(
            f"interval is {given!r}; give its two ends as fractions, such as (0.91, 1.15)."
        )
    return lower, upper


Pilots = Pilot | Mapping[str, Pilot]
UNCERTAIN = {"both": "the ratio and the CV", "cv": "the CV", "ratio": "the ratio"}


def pilot_of_each(spec: SimulationSpec, given: Pilots) -> list[Pilot]:
    names = [endpoint.name for endpoint in spec.endpoints]
    if len(names) > 1 and not isinstance(given, Mapping):
        raise InputError(f"Give each endpoint its pilot, as in {{{names[0]!r}: pilot, ...}}.")
    pilots: Any = by_endpoint("pilot", given, names) if spec.is_joint else {"": given}
    for pilot in pilots.values():
        if not isinstance(pilot, Pilot):
            raise InputError(f"pilot is {pilot!r}; make one with Pilot(ratio=..., cv=..., n=...).")
    return [pilots[name] for name in names]


def centred_on_pilots(spec: SimulationSpec, pilots: list[Pilot], uncertain: str) -> SimulationSpec:
    dfs = {pilot._df for pilot in pilots}
    if uncertain != "ratio" and (len(dfs) > 1 or min(dfs) < len(pilots)):
        raise InputError(
            "The endpoints' pilots must be one study, with the same df and at least one for each "
            f"endpoint; they have {', '.join(map(show.degrees, sorted(dfs)))}. Give all the least."
        )
    endpoints, notes = [], list(spec.notes)
    for endpoint, pilot in zip(spec.endpoints, pilots, strict=True):
        centred, replaced = _centred(endpoint, pilot, uncertain)
        endpoints.append(centred)
        notes += map(endpoint.labelled, [*replaced, *pilot.notes])
    return replace(spec, endpoints=tuple(endpoints), notes=tuple(notes))


def _centred(
    endpoint: SimulatedEndpoint, pilot: Pilot, uncertain: str
) -> tuple[SimulatedEndpoint, list[str]]:
    """Take from the pilot what is uncertain, and what the scenario left to its default."""
    scenario, replaced = endpoint.scenario, []
    if uncertain != "cv" and not (pilot.ratio and pilot.se):
        raise InputError(
            "An uncertain ratio needs the pilot's ratio, and its n and design or its se. "
            "Give them, or use uncertain='cv'."
        )
    is_default = isinstance(scenario.ratio, Assumed)
    if pilot.ratio and (uncertain != "cv" or is_default):
        if not (is_default or math.isclose(scenario.ratio, pilot.ratio)):
            replaced.append(
                f"The pilot's ratio, {show.percent(pilot.ratio)}, takes the place of the "
                f"scenario's {show.percent(scenario.ratio)}. To keep that, use uncertain='cv'."
            )
        scenario = replace(scenario, ratio=pilot.ratio)
    is_default = isinstance(scenario.cv_wt, Assumed) and isinstance(scenario.cv_wr, Assumed)
    if uncertain != "ratio" or is_default:
        before, scenario = scenario, _with_pooled_cv(scenario, pilot)
        replaced += [text for text in assumptions(before) if text not in assumptions(scenario)]
        if not (is_default or math.isclose(before.cv_wr, scenario.cv_wr)):
            replaced.append(
                f"The pilot's CV, {show.percent(pilot.cv)}, takes the place of the scenario's; "
                "only the proportion of Test's variance to Reference's is kept."
            )
    uncertainty = ParameterUncertainty(
        df=None if uncertain == "ratio" else pilot.df,
        se=0.0 if uncertain == "cv" else pilot.se or 0.0,
        source=f"averaged over {UNCERTAIN[uncertain]} that a pilot allows: {pilot}",
    )
    return endpoint._replace(scenario=scenario, uncertainty=uncertainty), replaced


def _with_pooled_cv(scenario: Scenario, pilot: Pilot) -> Scenario:
    is_parallel = scenario.design == "parallel"
    if is_parallel != (pilot.design == "parallel"):
        raise InputError(
            "Parallel groups have a total CV, and a crossover a within-subject one, so the pilot's "
            "CV says nothing of this design's. Use a pilot of the same kind."
        )
    variances = variance_from_cv([scenario.cv_wt, scenario.cv_wr])
    if is_parallel:
        variances += variance_from_cv([scenario.cv_bt, scenario.cv_br])
    test, reference = cv_from_variance(variances / variances.mean() * variance_from_cv(pilot.cv))
    scenario = replace(scenario, cv_wt=test, cv_wr=reference)
    return replace(scenario, cv_bt=None, cv_br=None) if is_parallel else scenario
