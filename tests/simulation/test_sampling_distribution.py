"""Drawn statistics have the law of drawn subjects."""

import dense
import numpy as np
import pytest
from scipy import stats

import replicatebe as rbe
from replicatebe.models.inference import t_quantile
from replicatebe.rules.regulations import REGULATIONS
from replicatebe.rules.rule import method_for
from replicatebe.simulation.scenario import kind

RUNS = 4096
# Some 600 comparisons are made, so a correct sampler fails one of them for about one seed in 200.
LEVEL = 1e-5
UNEQUAL = {"cv_wt": 0.22, "cv_wr": 0.33, "cv_bt": 0.6, "cv_br": 0.45, "rho": 0.7, "ratio": 0.93}


def unequal(design):
    sequences = rbe.Scenario(design=design).sequences
    sizes = (13, 7) if len(sequences) == 2 else (8, 5, 6, 4)[: len(sequences)]
    effects = (0, 0.3, -0.2, 0.1)[: len(sequences[0])]
    return rbe.Scenario(design=design, n=sizes, period_effects=effects, **UNEQUAL)


def supported(design, rule):
    scenario = rbe.Scenario(design=design)
    try:
        return bool(method_for(rbe.Rule(rule), kind(scenario), scenario.sequences))
    except rbe.InputError:
        return False


def assert_same_distribution(scenario, rule, runs=RUNS):
    both = [
        rbe.simulate(scenario, rule, runs=runs, studies=True, draw=draw).studies
        for draw in ("subjects", "statistics")
    ]
    for name in ("estimate", "se", "df", "cv_wr", "howe_bound"):
        # Whole df come out of the mixed model with the optimiser's error.
        ours, theirs = (table[name].dropna().round(3 if name == "df" else 12) for table in both)
        assert ours.empty == theirs.empty, name
        assert ours.empty or stats.ks_2samp(ours, theirs, method="asymp").pvalue > LEVEL, name
    for name in ("passed", "scaled", "boundary", "failed"):
        counts = [[table[name].sum(), runs - table[name].sum()] for table in both]
        assert stats.fisher_exact(counts).pvalue > LEVEL, name


@pytest.mark.parametrize(
    ("design", "rule"),
    [
        (design, rule)
        for design in (*dense.DESIGNS, "TR|RT", "parallel")
        for rule in [name for name, each in REGULATIONS.items() if each.decides]
        if rule != "custom" and supported(design, rule)
    ],
)
def test_every_design_and_rule(design, rule):
    assert_same_distribution(unequal(design), rule)


@pytest.mark.parametrize("rule", ["ema-hvd", "fda-nti"])
def test_the_fewest_subjects_have_singular_squares(rule):
    assert_same_distribution(rbe.Scenario(n=(3, 2), **UNEQUAL), rule, 10_000)


def test_the_comparison_sees_a_cv_that_is_off_by_a_twentieth(monkeypatch):
    simulate = rbe.simulate

    def biased(scenario, rule, draw, **settings):
        cv = 0.3 if draw == "subjects" else 0.315
        return simulate(rbe.Scenario(cv=cv), rule, draw=draw, **settings)

    monkeypatch.setattr(rbe, "simulate", biased)
    with pytest.raises(AssertionError):
        assert_same_distribution(None, "ema")


def test_the_variance_of_reference_is_a_chi_square():
    scenario = rbe.Scenario(design="TRR|RTR|RRT", n=(8, 5, 6), **UNEQUAL)
    drawn = rbe.simulate(scenario, "fda-hvd", runs=20_000, studies=True, draw="statistics")
    shares = np.log1p(drawn.studies["cv_wr"] ** 2) / np.log1p(0.33**2)
    assert stats.kstest(16 * shares, stats.chi2(16).cdf).pvalue > 1e-3


@pytest.mark.parametrize("loss", ["dropout", "missing"])
def test_losses_are_refused_by_name(loss):
    with pytest.raises(rbe.InputError, match=rf"{loss}=0.1.*draw='subjects'"):
        rbe.simulate(rbe.Scenario(**{loss: 0.1}), draw="statistics")


@pytest.mark.parametrize("alpha", [0.05, 0.0294, 1e-6])
def test_a_batch_of_t_quantiles_is_scipys(alpha):
    df = np.geomspace(1, 1e6, 1000)
    np.testing.assert_allclose(t_quantile(df, alpha), stats.t.isf(alpha, df), rtol=1e-12)
