"""The quick search for stage 2 finds what a plain one does."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import replicatebe as rbe
from replicatebe.models.inference import score_at_t, t_at_score
from replicatebe.planning.power import tost_power
from replicatebe.two_stage import stages
from replicatebe.two_stage.stages import StageDesign


@pytest.fixture(scope="module")
def cases():
    random, count = np.random.default_rng(5), 40_000
    df = np.exp(random.uniform(math.log(2), math.log(500), count)).round(1)
    scores = random.uniform(-4, 5, (2, count))
    rooms = scores.clip(0) * random.random((2, count)) + random.exponential(3, (2, count))
    return rooms, stats.t.isf(stats.norm.sf(scores), df), df, scores


def test_a_batch_of_scores_is_scipys(cases):
    _, t, df, scores = cases
    np.testing.assert_allclose(score_at_t(df, t), scores, atol=1e-6)
    np.testing.assert_allclose(t_at_score(df, scores), t, rtol=1e-6, atol=1e-9)


def test_the_shortcuts_keep_their_bounds(cases):
    rooms, t, df, _ = cases
    exact, (rough, error) = (
        tost_power(rooms, t, df),
        stages.normal_approximation_power(rooms, t, df),
    )
    assert (np.abs(rough - exact) < error).all()
    off = np.abs(stages.stage_power("exact", rooms, t, df) - exact)
    assert (off < np.where(df < 10, 1e-4, 1e-6)).all()


def test_the_search_finds_the_least_size():
    random, count = np.random.default_rng(6), 1500
    rooms, scores = random.uniform(0.3, 2, (2, count)), random.uniform(-2, 3, (2, count))
    target, blocks = random.uniform(0.3, 0.95, count), np.arange(2, 61)
    found = stages.required_blocks(
        "exact", stages.PowerTarget(rooms, scores, target), StageDesign(2, 1, 2, 2), 2, 61
    )
    enough = [
        tost_power(
            rooms * b**0.5, stats.t.isf(stats.norm.sf(scores), 2 * b - 2), np.array([2 * b - 2])
        )
        >= target
        for b in blocks
    ]
    assert (found == 2 + np.argmax([*enough, np.ones(count, bool)], axis=0)).all()


@pytest.mark.parametrize(
    ("design", "rule", "factor", "df"),
    [  # PowerTOST's table of designs, with its "robust" df for the mixed model
        ("TRTR|RTRT", "ema", 1, lambda n: 3 * n - 4),
        ("TRTR|RTRT", "fda", 1, lambda n: n - 2),
        ("TRT|RTR", "ema", 1.5, lambda n: 2 * n - 3),
        ("TRR|RTR|RRT", "ema", 1.5, lambda n: 2 * n - 3),
        ("TRR|RTR|RRT", "fda", 1.5, lambda n: n - 3),
        ("parallel", "ema", 4, lambda n: n - 2),
    ],
)
def test_stage_2_is_sized_for_the_studys_own_design(design, rule, factor, df):
    data = rbe.generate(rbe.Scenario(design=design, n=12, cv=0.5), seed=4)
    own = rbe.TwoStage(rule=rule, futility={}).interim(data, "PK")["PK"]
    rooms = np.abs(np.log([0.8 / own.planned_ratio, 1.25 / own.planned_ratio]))

    def power(n):
        (a, b), t = (
            rooms / own.fit.se * math.sqrt(n / 12),
            stats.t.isf(own.conditional_levels, df(n)),
        )

        def integrand(u):
            inside = stats.norm.cdf(b - t[1] * u) - stats.norm.cdf(t[0] * u - a)
            return max(inside, 0) * stats.chi.pdf(u, df(n), scale=df(n) ** -0.5)

        return integrate.quad(integrand, 0, 3, points=[1])[0]

    assert power(own.n2 - max(2, design.count("|") + 1)) < own.conditional_power <= power(own.n2)
    assert math.log1p(own.cv**2) == pytest.approx(own.fit.se**2 * 12 / factor)


def test_the_bounds_and_the_reserve():
    data = rbe.generate(rbe.Scenario(design="TRR|RTR|RRT", n=12, cv=0.4), seed=4)

    def n2(**protocol):
        return rbe.TwoStage(futility={}, **protocol).interim(data, "PK").n2

    free = n2()
    assert n2(reserve=0.1) == next(n for n in itertools.count(free, 3) if n >= 1.1 * free)
    assert (n2(min_n2=free + 1), n2(max_n=32)) == (free + 3, 18)
    assert (n2(max_n=14), n2(max_n=14, rule="ema")) == (12, 6)
