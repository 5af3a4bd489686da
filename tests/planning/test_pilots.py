"""Pilots and assurance. PowerTOST's figures are validation cases."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import replicatebe as rbe
from replicatebe.planning.power import tost_power

PILOT = rbe.Pilot(ratio=0.95, cv=0.25, n=12)


@pytest.mark.parametrize("name", ["crossover", "full-replicate", "parallel"])
def test_a_fit_and_its_interval_give_the_same_pilot(name):
    design = {"crossover": "TR|RT", "full-replicate": "TRTR|RTRT"}.get(name, name)
    data = rbe.generate(rbe.Scenario(design=design, n=(9, 6)))
    fit = rbe.fit(data, "PK", model="pooled" if name == "parallel" else "A")
    ours = rbe.Pilot.from_fit(fit)
    theirs = rbe.Pilot.from_interval(fit.ci(), n=(9, 6), design=design)
    for field in ("cv", "ratio", "df", "se"):
        assert getattr(ours, field) == pytest.approx(getattr(theirs, field), rel=1e-9)


@pytest.mark.parametrize("uncertain", ["cv", "ratio", "both"])
def test_simulated_assurance_is_the_integral(uncertain):
    scenario, settings = rbe.Scenario(design="TR|RT", n=28), {"uncertain": uncertain}
    exact = rbe.power(scenario, "ema", pilot=PILOT, **settings)
    assert (exact.method, exact.quantity) == ("exact", "assurance")
    for draw in ("subjects", "statistics"):  # a named endpoint is always simulated
        simulated = rbe.power({"PK": scenario}, "ema", pilot=PILOT, draw=draw, **settings)
        low, high = simulated.ci(0.9999)
        assert low < exact.probability < high


def test_assurance_under_a_scaled_rule_is_the_mean_of_power():
    """Average plain power over the CV's posterior, at the middles of 40 equal slices."""
    pilot = rbe.Pilot(cv=0.4, n=12, design="TRTR|RTRT")
    squares = stats.chi2(pilot.df).ppf((np.arange(40) + 0.5) / 40)
    cvs = np.sqrt(np.expm1(math.log1p(0.4**2) * pilot.df / squares))
    each = [
        rbe.power(rbe.Scenario(cv=cv, ratio=0.9), "ema-hvd", runs=10_000, seed=seed).probability
        for seed, cv in enumerate(cvs)
    ]
    result = rbe.power(rbe.Scenario(ratio=0.9), "ema-hvd", pilot=pilot, uncertain="cv")
    assert result.probability == pytest.approx(np.mean(each), abs=0.0064)  # four standard errors


@pytest.mark.parametrize("rule", ["ema", "ema-hvd"])
def test_an_assurance_that_no_size_reaches_is_refused(rule):
    pilot = rbe.Pilot(ratio=0.86, cv=0.3, n=8)
    with pytest.raises(rbe.InputError, match="cannot exceed the chance"):
        rbe.sample_size(rbe.Scenario(), rule, power=0.9, pilot=pilot, runs=2000)


def test_a_pilot_that_replaces_a_given_value_says_so():
    result = rbe.power(rbe.Scenario(ratio=0.9, cv=0.4), "ema", pilot=PILOT)
    assert (result.scenario.ratio, result.scenario.cv_wr) == pytest.approx((0.95, 0.25))
    assert ["takes the place" in note for note in result.notes] == [True, True]


def test_a_lopsided_interval_is_doubted():
    assert not rbe.Pilot.from_interval((0.91, 1.15), n=21, ratio=1.023).notes
    assert "not in the middle" in rbe.Pilot.from_interval((0.91, 1.15), n=21, ratio=1.06).notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rbe.Pilot(cv=0.25), "no degree of freedom"),
        (lambda: rbe.Pilot(cv=25, n=12), "0.25 for 25%"),
        (lambda: rbe.Pilot.from_interval((91, 115), n=21), "as fractions"),
        (lambda: rbe.Pilot.pooled([PILOT, rbe.Pilot(cv=0.5, n=20, design="parallel")]), "one kind"),
        (lambda: rbe.power(rbe.Scenario(), pilot=rbe.Pilot(cv=0.3, df=10)), "uncertain='cv'"),
        (lambda: rbe.power(rbe.Scenario(design="parallel"), pilot=PILOT), "same kind"),
        (lambda: rbe.power(rbe.Scenario(), uncertain="cv"), "no pilot"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rbe.InputError, match=message):
        call()


@pytest.mark.parametrize("df", [1, 2, 10, 400])
def test_the_quadrature_agrees_with_an_adaptive_one(df):
    noncentrality, t = (2.5, 4.0), stats.t.isf(0.05, df)

    def integrand(u):
        inside = stats.norm.cdf(noncentrality[1] - t * u) - stats.norm.cdf(t * u - noncentrality[0])
        return inside * stats.chi.pdf(u, df, scale=df**-0.5)

    expected = integrate.quad(integrand, 0, sum(noncentrality) / (2 * t), epsabs=1e-13)[0]
    assert tost_power(noncentrality, (t, t), np.array([df]))[0] == pytest.approx(
        expected, abs=1e-10
    )
