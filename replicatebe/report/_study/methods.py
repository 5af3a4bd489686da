"""The methods paragraphs: what was really run on an endpoint."""

from replicatebe import _format as show
from replicatebe.models.choice import TITLES
from replicatebe.models.describe import omission_sentences
from replicatebe.models.result import Fit
from replicatebe.report._study.endpoints import EndpointView
from replicatebe.rules.outliers import FENCE
from replicatebe.rules.rule import regulation
from replicatebe.rules.verdict import Verdict
from replicatebe.study.scale import BASE_NAMES

_MODELS = {
    "C": "Each subject had random effects for Test and Reference. As far as the design identifies "
    "them, the model had {structure}.",
    "B": "Subjects were random, with one between- and one within-subject variance for both "
    "treatments.",
    "A": "Subjects were fixed effects too, with one residual variance for both treatments.",
    "welch": "Each treatment had its own variance.",
    "pooled": "Both treatments shared one variance.",
}
_ADJUSTMENTS = {
    "kenward-roger": " Standard errors had Kenward and Roger's adjustment of 1997, from the "
    "observed information and with its term in the second derivatives of the covariance, as SAS's "
    "DDFM=KR has.",
    "kenward-roger-linear": " Standard errors had Kenward and Roger's adjustment of 1997, from the "
    "observed information and without its term in the second derivatives of the covariance.",
}
_OPTIMIZERS = {"newton": "Newton's method, with BFGS in reserve", "bfgs": "BFGS"}


def paragraphs(endpoint: EndpointView) -> list[str]:
    """Describe the estimation, and then the decision."""
    verdict, fit, level = endpoint.verdict, endpoint.fit, f"{100 * endpoint.level:.6g}%"
    base = endpoint.study.reading.log_base
    given = f"was given as {BASE_NAMES[base]}, and " if base else ""
    sentences = [
        f"{endpoint.name} {given}was analysed as natural logarithms. No missing value was imputed.",
        *omission_sentences(endpoint.study.reading),
    ]
    if verdict is not None and endpoint.by_contrast:
        sentences.append(
            f"The ratio and its {level} confidence interval come from {verdict.method}: "
            f"{_contrast(verdict, 'ratio')}, with {show.degrees(verdict.df)} degrees of freedom."
        )
        if fit:
            sentences.append(f"For support only, and with no part in the verdict, {_model(fit)}")
    elif fit:
        sentences += [
            f"To estimate the ratio, {_model(fit)}",
            f"The difference of the least-squares means and its {level} confidence interval, on "
            f"{show.degrees(fit.df)} degrees of freedom, were transformed back to a ratio.",
        ]
    if verdict is None:
        return [" ".join(sentences)]
    if verdict.rule.require_both:
        sentences.append("Subjects who lack Test or Reference were left out of the model.")
    return [" ".join(sentences), " ".join(_decision(endpoint, verdict))]


def _model(fit: Fit) -> str:
    method = fit.method
    structure = _MODELS[fit.model].format(structure=method.structure_name)
    how = "Estimation was by least squares"
    if fit.optimizer:
        how = f"Estimation was by restricted maximum likelihood ({_OPTIMIZERS[fit.optimizer]})"
    return (
        f"{TITLES[fit.model]} was applied to {fit.design.observations} values of "
        f"{fit.design.subjects} subjects, with the fixed effects {fit.fixed}. {structure} "
        f"{how}, with {method.df_name} degrees of freedom."
        + _ADJUSTMENTS.get(fit.df_method, "")
        + ("" if fit.converged else " The fit did not converge.")
    )


def _cells(verdict: Verdict) -> str:
    return "sequences within groups" if verdict.design.groups else "sequences"


def _contrast(verdict: Verdict, column: str) -> str:
    return (
        f"mean Test minus mean Reference in each of the {verdict.subjects[column].sum()} subjects "
        f"who have all their values of both, averaged over the sequences with equal weights"
    ) + " and over the groups by their precision" * bool(verdict.design.groups)


def _decision(endpoint: EndpointView, verdict: Verdict) -> list[str]:
    own = regulation(verdict.applied_rule)
    sentences = [
        f"The rule was {verdict.rule}: {regulation(verdict.rule).title}, at a one-sided alpha of "
        f"{verdict.rule.alpha:g}."
    ]
    if verdict.cv_wr is not None:
        how = "an analysis of variance of the Reference values alone"
        if own.fda:
            how = f"the differences between two Reference values, pooled within {_cells(verdict)}"
        sentences.append(
            f"CVwR comes from {how}, in {verdict.subjects['cv_wr'].sum()} subjects"
            + ("." if own.needs_swr else ", and has no part in the verdict.")
        )
    if verdict.howe_bound is not None:
        sentences.append(
            f"The Howe bound is the upper {100 * (1 - verdict.rule.alpha):.6g}% confidence bound "
            f"of (log T - log R)² - θ sWR², with θ = {show.number(own.theta)}."
        )
        if "howe_bound" in verdict.subjects:
            sentences.append(f"Its difference is {_contrast(verdict, 'howe_bound')}.")
    if verdict.sd_ratio_upper is not None:
        sentences.append(
            "sWT was estimated in the same way as sWR, and the upper limit of sWT/sWR is that of "
            f"its {show.level_name(verdict.level)} from the F distribution."
        )
    compared = "The point estimate was" if endpoint.interval_is_no_criterion else "Ratios were"
    decimals = "one decimal" if own.decimals == 1 else f"{own.decimals} decimals"
    sentences.append(f"{compared} rounded to {decimals} of a percentage before comparison.")
    if verdict.outliers:
        sentences.append(
            "A subject counted as an outlier in CVwR if the studentized residual of Reference lay "
            f"more than {FENCE:g} interquartile ranges beyond the quartiles. The verdict keeps any "
            "such subject."
        )
    return sentences
