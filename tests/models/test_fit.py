"""The result of a fit, and the studies that are refused. Reference values are validation cases."""

import json
import math

import dense
import numpy as np
import pytest
from scipy import stats

import replicatebe as rbe
from replicatebe.engine import solve


@pytest.fixture(scope="module")
def data():
    return rbe.datasets.load("full-replicate")


@pytest.fixture(scope="module")
def fit(data):
    return rbe.fit(data, "Cmax")


def test_intervals_and_tost_follow_from_the_estimate(fit):
    t = stats.t(fit.df, fit.estimate, fit.se)
    assert fit.ci(0.95) == pytest.approx(np.exp(t.interval(0.95)), rel=1e-12)
    tost = fit.tost(limits=(0.85, 1.1), alpha=0.1)
    assert tost.pvalue_lower == pytest.approx(t.cdf(math.log(0.85)), rel=1e-10)
    assert tost.pvalue_upper == pytest.approx(t.sf(math.log(1.1)), rel=1e-10)
    assert tost.passed == (fit.ci(0.8)[0] >= 0.85 and fit.ci(0.8)[1] <= 1.1)


def test_contrasts_equal_the_dense_ones(data, fit):
    v = fit.variances
    point = [v.between_test, v.covariance, v.between_reference, v.within_test, v.within_reference]
    _, beta, c = dense.Dense(data.assign(PK=data["Cmax"])).evaluate(np.array(point))
    rows = np.array([[1.0, 0.5, 0, 1, 0, 0], [0, 0, 1, -1, 0, 2]])
    single, joint = fit.contrast(rows[0]), fit.contrast([*rows, rows.sum(axis=0)])
    assert (single.estimate, single.se**2) == pytest.approx((rows[0] @ beta, rows[0] @ c @ rows[0]))
    assert joint.df_numerator == 2
    assert joint.f == pytest.approx(
        rows @ beta @ np.linalg.solve(rows @ c @ rows.T, rows @ beta) / 2
    )
    assert fit.contrast({"treatment[T]": 1}).ci() == pytest.approx(np.log(fit.ci()))


def test_information_criteria_count_the_free_parameters(data):
    interior = rbe.fit(rbe.generate(rbe.Scenario(rho=0.2)), "PK")
    assert not interior.boundary
    assert interior.aic - interior.m2reml == pytest.approx(10)
    assert interior.bic - interior.m2reml == pytest.approx(5 * math.log(24))
    edge = rbe.fit(data, "AUC")
    assert (edge.boundary, edge.converged, edge.variances.rho) == (True, True, 1)
    assert edge.aic - edge.m2reml == pytest.approx(8)
    assert "boundary" in edge.notes[0]


def test_a_partial_replicate_reports_only_what_is_identified():
    fit = rbe.fit(rbe.datasets.load("partial-replicate"), "AUC")
    v = fit.variances
    assert [v.within_test, v.between_test, v.cv_wt, v.rho, v.interaction] == [None] * 5
    assert min(v.total_test, v.within_reference, v.between_reference) > 0
    assert "No subject has Test twice" in fit.notes[0]


@pytest.mark.parametrize(
    "name", sorted(set(rbe.datasets.names()) - {"concentrations", "three-treatments"})
)
def test_results_print_and_are_plain_json(name):
    fit = rbe.fit(rbe.datasets.load(name), "AUC")
    plain = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (plain["ratio"], plain["df"], plain["ci"]) == (fit.ratio, fit.df, list(fit.ci()))
    assert f"{100 * fit.ratio:.2f}%" in repr(fit)
    assert "geometric least-squares means" in fit.summary()
    assert len(fit.residuals()) == fit.design.observations


def test_an_aliased_column_changes_nothing_and_is_named(data, fit):
    data = data.assign(late=(data["period"] > 2) * 1.0, dose=0.1)
    other = rbe.fit(data, "Cmax", fixed="sequence + period + treatment + late + dose")
    assert (other.ratio, other.df, other.m2reml) == pytest.approx((fit.ratio, fit.df, fit.m2reml))
    assert other.coefficients.loc[["late", "dose"]].isna().all(axis=None)
    assert "late, dose" in other.notes[-1]
    with pytest.raises(rbe.InputError, match="not estimable"):
        other.contrast({"late": 1})


@pytest.mark.parametrize("model", "CBA")
def test_a_covariates_unit_and_origin_do_not_matter(data, model):
    data = data.assign(age=np.random.default_rng(0).normal(size=len(data)))
    fixed = "sequence + period + treatment * age"
    plain = rbe.fit(data, "Cmax", model=model, fixed=fixed)
    moved = rbe.fit(data.assign(age=2e9 + 1e5 * data["age"]), "Cmax", model=model, fixed=fixed)
    assert moved.ci() == pytest.approx(plain.ci(), rel=1e-6)


def test_a_transform_equals_its_column(data):
    base = "sequence + period + treatment + "
    columns = data.assign(lw=np.log(data["weight"]), w2=data["weight"] ** 2)
    for formula, explicit in [
        ("np.log(`weight`)", "lw"),
        ("poly(weight, 2)", "weight + w2"),
        ("weight + I(weight**2 / 100)", "weight + w2"),
    ]:
        expected = rbe.fit(columns, "AUC", fixed=base + explicit).ci()
        assert rbe.fit(data, "AUC", fixed=base + formula).ci() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ("sequence + period", "no treatment term"),
        ("0 + treatment", "no intercept"),
        ("AUC ~ treatment", "right-hand side"),
        ("treatment + height", "height"),
        ("treatment + subject", "in every model already"),
        ("treatment + period(group)", "Write group:period"),
        ("treatment + Subject(group*sequence)", "in every model already"),
        ("treatment + (", "not a formula"),
        ("treatment + log(weight - 100)", "no finite value for subject 1"),
        ("treatment + I(weight**9**9**9)", "power or order"),
        ("treatment + poly(weight, 100000)", "power or order"),
        ("treatment + weight.__class__()", "not allowed"),
        ("treatment + C(AUC) + C(Cmax)", "in every model already"),
        ("treatment + C(weight):C(Cmax)", "limit is 200"),
        ("treatment + " + "*".join(f"x{i}" for i in range(40)), "too many terms"),
        ("treatment + (a + b + c + d + e + f)**40", "too many terms"),
    ],
)
def test_bad_formulas_are_refused(data, fixed, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.fit(data, "AUC", fixed=fixed)


@pytest.mark.parametrize(
    "term",
    [
        "{{open({!r}, 'w')}}",
        "I(open({!r}, 'w'))",
        "log(weight, np.save({!r}, 1))",
        "C(weight.to_csv({!r}))",
    ],
)
def test_a_formula_runs_no_code(data, tmp_path, term):
    with pytest.raises(rbe.InputError):
        rbe.fit(data, "AUC", fixed="treatment + " + term.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("model", "CBA")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[d["sequence"] == "TRTR"], "(?i)one sequence"),
        (lambda d: d[d["treatment"] == "R"], "Test"),
        (lambda d: d.assign(PK=5.0), "No variation"),
        (lambda d: d.assign(PK=d["subject"] * 10.0), "No variation"),
        (lambda d: d[d["subject"].isin([1, 24]) & (d["period"] < 3)], "Too few subjects"),
    ],
)
def test_studies_that_cannot_be_estimated_are_refused_by_name(change, message, model):
    with pytest.raises(rbe.InputError, match=message):
        rbe.fit(change(rbe.generate(rbe.Scenario())), "PK", model=model, logged=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "welch"}, "does not suit"),
        ({"model": "D"}, "use one of"),
        ({"model": "A", "df": "kenward-roger"}, "choose model C or B"),
        ({"covariance": "ar(1)"}, r"csh, fa0\(1\), unbounded"),
        ({"within": "pooled"}, "separate, common"),
        ({"model": "B", "within": "common"}, "leave out within='common', or choose model C"),
        ({"optimizer": "simplex"}, "newton, bfgs"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.fit(data, "AUC", **options)


def test_percentages_are_refused_where_fractions_belong(fit):
    for call in (lambda: fit.ci(90), lambda: fit.tost(limits=(80, 125)), lambda: fit.tost(alpha=5)):
        with pytest.raises(rbe.InputError, match="such as"):
            call()


def test_a_fit_that_did_not_converge_warns_and_gives_no_verdict(data, monkeypatch):
    monkeypatch.setattr(solve, "MOST_STEPS", 0)
    monkeypatch.setattr(solve, "minimise_by_bfgs", lambda blocks, start, structure: (start, 0))
    with pytest.warns(rbe.ConvergenceWarning, match="did not converge"):
        fit = rbe.fit(data, "AUC")
    assert not fit.converged
    assert "NOT CONVERGED" in fit.summary()
    for decide in (fit.tost, lambda: rbe.assess(data, {"AUC": "fda"})):
        with pytest.raises(rbe.ConvergenceError):
            decide()


def test_bfgs_takes_over_when_newton_runs_out_of_steps(data, fit, monkeypatch):
    monkeypatch.setattr(solve, "MOST_STEPS", 1)
    rescued = rbe.fit(data, "Cmax")
    assert rescued.iterations > 1
    assert rescued.ci() == pytest.approx(fit.ci(), rel=1e-6)


def test_a_trait_of_subjects_is_tested_against_subjects(data):
    data = data.assign(sex=np.where(data["subject"] % 3, "F", "M"))
    table = rbe.fit(data, "AUC", model="A", fixed="sequence + period + treatment * sex").anova()
    squares = table["mean_square"]
    assert table.loc["subject(sequence)", "df"] == 36 - 3
    assert table.loc["sex", "f"] == pytest.approx(squares["sex"] / squares["subject(sequence)"])
    assert table.loc["treatment:sex", "f"] == pytest.approx(
        squares["treatment:sex"] / squares["residual"]
    )


def test_lopsided_variances_keep_the_exact_df_or_warn():
    def fit(within):
        truth = {"cv_wt": within, "cv_wr": within, "cv_bt": 2, "cv_br": 2, "rho": 1 - 3 * within**2}
        return rbe.fit(rbe.generate(rbe.Scenario(**truth)), "PK")

    # Complete and inside the boundary, the df are n - 2; rounding grows with the ratio of 4e5.
    assert (fit(0.002).df, fit(0.002).warnings) == (pytest.approx(22, rel=1e-5), ())
    assert "rounding may affect" in fit(0.0008).warnings[0]


def test_a_model_too_large_for_memory_is_refused():
    data = rbe.generate(rbe.Scenario(n=60_000)).eval("site = subject % 190")
    with pytest.raises(rbe.InputError, match="40,000,000 entries"):
        rbe.fit(data, "PK", fixed="sequence + period + treatment + C(site)")
