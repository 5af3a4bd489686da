"""Model C's structures and Kenward-Roger, against a dense program. SAS's figures are cases."""

import dense
import numpy as np
import pytest
from scipy import optimize

import replicatebe as rbe

# The five variances from free parameters, written apart from the engine's.
BETWEEN = {
    "csh": lambda a, b, c: [a * a, a * b, b * b + c * c],
    "fa0(1)": lambda a, b, _: [a * a, a * b, b * b],
    "unbounded": lambda a, b, c: [a, b, c],
}
WITHIN = {"separate": lambda t, r: [t * t, r * r], "common": lambda t, _: [t * t, t * t]}


@pytest.fixture(scope="module")
def data():
    truth = rbe.Scenario(n=14, cv_wt=0.2, cv_wr=0.35, rho=0.6, missing=0.12)
    return rbe.generate(truth, 4).dropna()


def five(fit):
    v = fit.variances
    return np.array(
        [v.between_test, v.covariance, v.between_reference, v.within_test, v.within_reference]
    )


@pytest.mark.parametrize(
    ("covariance", "within"), [("csh", "common"), ("fa0(1)", "separate"), ("unbounded", "separate")]
)
def test_each_structure_reaches_the_optimum_of_a_dense_search(data, covariance, within):
    model = dense.Dense(data)

    def objective(point):
        variances = BETWEEN[covariance](*point[:3]) + WITHIN[within](*point[3:])
        return model.evaluate(np.array(variances))[0]

    start = [0.2, 0.1, 0.2, 0.3, 0.3]
    best = optimize.minimize(objective, start, method="Nelder-Mead", tol=1e-7)
    fit = rbe.fit(data, "PK", covariance=covariance, within=within)
    assert fit.m2reml == pytest.approx(best.fun, abs=1e-6)  # the simplex's own precision
    assert fit.m2reml == pytest.approx(model.evaluate(five(fit))[0], abs=1e-9)
    title = fit.summary().splitlines()[0].lower()
    assert (covariance in title, "one within" in title) == (covariance != "csh", within == "common")


def test_linear_kenward_roger_follows_the_papers_matrices(data):
    """Kenward and Roger (1997), with the observed information: Phi + 2 Phi (Q - P Phi P) Phi."""
    fit = rbe.fit(data, "PK", df="kenward-roger-linear")
    assert not fit.boundary
    model = dense.Dense(data)
    x, y, basis = model.x, model.y, model.basis
    precision = np.linalg.inv(np.tensordot(five(fit), basis, 1))
    px = precision @ x
    phi = np.linalg.inv(x.T @ px)
    projection = precision - px @ phi @ px.T
    turned, residual = projection @ basis, projection @ y
    information = np.einsum("i,aij,bjk,k->ab", residual, basis, turned, residual)
    w = np.linalg.inv(information - np.einsum("aij,bji->ab", turned, turned) / 2)
    p = px.T @ basis @ px
    q = np.einsum("aij,jk,bkl->abil", px.T @ basis, precision, basis @ px)
    inner = np.tensordot(w, q - np.einsum("aij,jk,bkl->abil", p, phi, p), 2)
    inflated = phi + 2 * phi @ inner @ phi
    assert fit.se**2 == pytest.approx(inflated[-1, -1], rel=1e-6)  # the search's precision

    periods = np.eye(6)[2:5]
    wald = fit.coefficients["estimate"].to_numpy()[2:5]
    wald = wald @ np.linalg.solve(periods @ inflated @ periods.T, wald) / 3
    relative = np.linalg.inv(periods @ phi @ periods.T) @ periods @ phi @ p @ phi @ periods.T
    mean = 1 / (1 - np.einsum("ab,aij,bji->", w, relative, relative) / 3)
    test = fit.type3().loc["period"]
    assert test["f"] == pytest.approx(wald * test["df"] / (mean * (test["df"] - 2)), rel=1e-6)


def test_a_rule_and_the_flags_carry_all_three(data, command, tmp_path):
    chosen = {"covariance": "unbounded", "within": "common", "df": "kenward-roger-linear"}
    expected = rbe.fit(data, "PK", **chosen).ci()
    assert expected != rbe.fit(data, "PK").ci()
    verdict = rbe.assess(data, {"PK": rbe.Rule("fda", **chosen)})["PK"]
    assert verdict.ci() == pytest.approx(expected, rel=1e-12)  # the same sums in another order
    data.to_csv(tmp_path / "study.csv", index=False)
    flags = [f"--{name}={value}" for name, value in chosen.items()]
    output = command("assess", tmp_path / "study.csv", "PK=fda", *flags)[1]
    assert "{:.2%}-{:.2%}".format(*expected).replace("%-", "-") in output


@pytest.mark.parametrize("option", ["covariance=unbounded", "within=common", "df=kenward-roger"])
def test_the_simulator_refuses_by_name(option, command):
    status, _, error = command("power", f"--{option}")
    assert status == 2
    assert "{}={!r}".format(*option.split("=")) in error
