"""Corrections for potency and for a baseline, each with its uncorrected analysis."""

import math

import pytest
from made_up import faulty
from verdicts import FROM_NCA, codes

import replicatebe as rbe

FDA = {"AUC": "fda", "Cmax": "fda-hvd"}
APART = {"T": 94.0, "R": 102.0}


@pytest.fixture(scope="module")
def data():
    return rbe.datasets.load("full-replicate")


def test_health_canadas_example(published_file):
    """The guidance adds ln(R/T) = 0.0360. The figures are R's, on Dubins's copy of its data."""
    pk = rbe.nca(rbe.read(published_file("hc-example-concentrations.csv")))
    potency = {"T": 100 / math.exp(0.0360), "R": 100}
    result = rbe.assess(pk, {"AUClast": "m13a", "Cmax": "m13a"}, potency=potency)
    expected = {
        "AUClast": [
            0.9093193682,
            0.7685302678,
            1.075899998,
            0.8771661022,
            0.7413552631,
            1.037856489,
        ],
        "Cmax": [0.8381406781, 0.6323213145, 1.110953846, 0.8085042697, 0.6099626184, 1.071670844],
    }
    for name, verdict in result.items():
        figures = [x for each in (verdict, verdict.uncorrected) for x in (each.ratio, *each.ci())]
        assert figures == pytest.approx(expected[name], rel=1e-9)  # ten digits are given


def test_a_correction_is_the_analysis_of_corrected_values_in_every_sensitivity_analysis(data):
    factor = 100 / data["treatment"].map(APART)
    by_hand = data.assign(AUC=data["AUC"] * factor, Cmax=data["Cmax"] * factor)
    omit = {"12": "vomited"}
    result, expected = (
        rbe.assess(data, FDA, potency=APART, omit=omit),
        rbe.assess(by_hand, FDA, omit=omit),
    )
    for name, verdict in result.items():
        rows = verdict.sensitivity.set_index("reading")["ratio"]
        uncorrected = rows.pop("without the correction for potency")
        # The optimiser starts from logs that differ in their last bit.
        assert rows.tolist() == pytest.approx(
            expected[name].sensitivity["ratio"].tolist(), rel=1e-8
        )
        assert verdict.uncorrected.ratio == uncorrected
        assert verdict.uncorrected.ci() == rbe.assess(data, FDA, omit=omit)[name].ci()
        assert verdict.to_dict()["reading"]["potency"] == {
            "test": 94,
            "reference": 102,
            "corrected": True,
        }
    assert "AUC, uncorrected" in result.summary()


@pytest.mark.parametrize(
    ("potency", "corrects", "warned", "reserved"),
    [
        (APART, True, set(), set()),
        (APART, False, set(), {"potency-apart"}),
        ({"T": 95.1, "R": 100}, False, set(), {"potency-apart"}),  # 4.9 points, but 5.2% of Test
        ({"T": 100, "R": 105}, False, set(), set()),
        ({"T": 99, "R": 101}, True, {"potency-correction-unneeded"}, set()),
    ],
)
def test_the_five_percent_draw_their_findings(potency, corrects, warned, reserved):
    data, rules = rbe.datasets.load("crossover"), {"AUC": "m13a", "Cmax": "m13a"}
    result = rbe.assess(data, rules, potency=potency, potency_correction=corrects)
    assert (codes(result, "warning"), codes(result)) == (warned, reserved)
    assert (result["AUC"].uncorrected is not None) == corrects


def test_a_pass_by_a_correction_that_was_not_needed_has_a_reservation():
    data = rbe.datasets.load("crossover")
    lower = rbe.fit(data, "AUC").ci()[0]
    data.loc[data["treatment"] == "T", "AUC"] *= 0.79 / lower
    close, apart = (rbe.assess(data, {"AUC": "m13a"}, potency={"T": t, "R": 100}) for t in (97, 93))
    assert (close.passed, codes(close)) == (True, {"without-potency"})
    assert (apart.passed, codes(apart), apart["AUC"].uncorrected.passed) == (True, set(), False)


@pytest.mark.parametrize("from_nca", [True, False])
def test_times_and_slopes_are_never_corrected(from_nca):
    pk = rbe.nca(faulty("clean.csv"))
    names = ["Cmax", "Clast", "AUCINF_obs", "Tmax", "HL_Lambda_z", "Lambda_z"]
    rules, data = dict.fromkeys(names, "supportive"), pk if from_nca else pk.table
    corrected, plain = (rbe.assess(data, rules, logged=False, potency=p) for p in (APART, None))
    factors = [corrected[name].ratio / plain[name].ratio for name in names]
    assert factors == pytest.approx([102 / 94] * 3 + [1] * 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"potency": {"T": 96, "B": 100}}, "names 'B', but the treatments are"),
        ({"potency": {"T": 96}}, "no content for Reference"),
        ({"potency": {"T": 0, "R": 100}}, "positive number, in percent"),
        ({"potency": {"T": 0.96, "R": 100}}, "in percent of the label"),
        ({"potency": [96, 100]}, "map each treatment's label"),
        ({"potency_correction": True}, "needs the batches' contents"),
    ],
)
def test_unusable_contents_are_refused(data, options, message):
    with pytest.raises(rbe.InputError, match=message):
        rbe.assess(data, FDA, **options)


def test_a_file_of_data_holds_the_measured_values(data, tmp_path):
    rbe.write_data(rbe.assess(data, FDA, potency=APART), tmp_path / "pk.csv")
    again = rbe.assess(rbe.read(tmp_path / "pk.csv"), FDA)
    assert again["Cmax"].ratio == pytest.approx(rbe.assess(data, FDA)["Cmax"].ratio)


def test_a_baseline_gives_both_analyses_and_the_corrected_one_decides():
    data = faulty("clean.csv")
    data["conc"] = (
        data["conc"].map(
            lambda entry: 0 if isinstance(entry, str) and not entry[0].isdigit() else float(entry)
        )
        + 400
    )
    data.loc[(data["treatment"] == "T") & (data["time"] > 0), "conc"] *= 0.88
    both = rbe.assess(rbe.nca(data, baseline=True), FROM_NCA)
    measured = rbe.assess(rbe.nca(data), FROM_NCA)
    for name, verdict in both.items():
        assert verdict.uncorrected.ci() == pytest.approx(measured[name].ci())
    assert (both["AUClast"].passed, both["AUClast"].uncorrected.passed) == (False, True)
    assert "without-baseline" not in codes(both)


@pytest.mark.parametrize("ending", ["csv", "xpt"])
def test_a_written_file_remembers_that_the_corrected_analysis_failed(data, tmp_path, ending):
    rules, potency = {"AUC": "ema", "Cmax": "ema"}, {"T": 106, "R": 96}
    first = rbe.assess(data, rules, potency=potency)
    rbe.write_data(first, path := tmp_path / f"pk.{ending}")
    forgotten = rbe.assess(rbe.read(path), rules)
    assert (first.passed, forgotten.passed, forgotten.shown) == (False, True, False)
    assert "--potency T=106.0 --potency R=96.0" in forgotten.reservations[0]
    again = rbe.assess(rbe.read(path), rules, potency=potency)
    assert again["Cmax"].ci() == pytest.approx(first["Cmax"].ci(), rel=1e-12)  # 14 digits are kept
    assert again.reservations == first.reservations
