"""FDA's wide files, PC and PP."""

import io
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import replicatebe as rbe
from replicatebe.report._submission import submission_files

RULES = {"AUClast": "ema", "AUCINF_obs": "ema", "Cmax": "ema-hvd"}
NOMINAL, ACTUAL, CONC = "nominal time (h)", "actual time (h)", "concentration (ng/mL)"
FDA_NAMES = {"AUClast": "AUCT", "AUCINF_obs": "AUCI", "Cmax": "CMAX"}


@pytest.fixture(scope="module")
def data():
    """With lost samples and dropouts of its own, an inner zero and a lost pre-dose sample."""
    data = rbe.datasets.load("concentrations").astype({CONC: object})
    data.loc[(data["subject"] == data["subject"].iloc[0]) & (data[NOMINAL] == 16), CONC] = "BLQ"
    return data.drop(data.index[15])


def opened(content):
    return pyreadstat.read_xport(io.BytesIO(content))


def as_a_reviewer(row):
    """Recompute AUCT, KE and AUCI by the steps of FDA's reviewers, with nothing of ours."""
    count = sum(bool(re.fullmatch(r"C\d+", name)) for name in row)
    c, t = (np.array([row[f"{x}{n + 1}"] for n in range(count)]) for x in "CT")
    c[0] = np.nan_to_num(c[0])
    last = np.flatnonzero(c > 0)[-1]
    known = [n for n in range(last + 1) if not np.isnan(c[n])]
    auct = np.trapezoid(c[known], t[known])
    if np.isnan(row["KE_FIRST"]):
        return auct, np.nan, np.nan
    fitted = [n for n in range(int(row["KE_FIRST"]) - 1, int(row["KE_LAST"])) if c[n] > 0]
    ke = abs(np.polyfit(t[fitted], np.log(c[fitted]), 1)[0])
    return auct, ke, auct + c[last] / ke


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda d: d, {}),
        (lambda d: d, {"blq": "zero-then-missing", "slopes": {"2": (5, 25), "3": None}}),
        (lambda d: d.drop(columns=NOMINAL), {"slope_max_points": 4, "predose": "drop"}),
        (lambda d: d.assign(**{n: d[n] + 120 for n in (NOMINAL, ACTUAL)}), {"dose_time": 120}),
        (lambda d: d.assign(**{ACTUAL: d[ACTUAL].mask(d.index == d.index[11], 17)}), {}),
    ],
    ids=["plain", "ranges", "no schedule", "late dose", "out of order"],
)
def test_a_reviewer_arrives_at_our_parameters(data, change, options, tmp_path):
    pk = rbe.nca(change(data), **options)
    files = submission_files({"Parent": pk}, "EX-1")
    samples, parameters = opened(files["conc1.xpt"])[0], opened(files["pk1.xpt"])[0]
    ours = pk.table[["AUClast", "Lambda_z", "AUCINF_obs"]]
    assert samples[["SUB", "PER", "TRT"]].equals(parameters[["SUB", "PER", "TRT"]])
    np.testing.assert_array_equal(parameters[["AUCT", "KE", "AUCI"]], ours)
    # The tolerance is for the rounding of another order of arithmetic.
    np.testing.assert_allclose(list(map(as_a_reviewer, samples.to_dict("records"))), ours, 1e-9)
    assert parameters["TMAX"].max() < 12

    (tmp_path / "conc1.xpt").write_bytes(files["conc1.xpt"])
    np.testing.assert_allclose(rbe.nca(rbe.read(tmp_path / "conc1.xpt")).table[[*ours]], ours, 1e-9)


@pytest.mark.parametrize("ending", [".xpt", ".csv"])
def test_both_files_of_write_data_give_the_verdict_again(tmp_path, ending):
    data = rbe.datasets.load("concentrations")
    pk = rbe.nca(data, omit={("3", 2): "vomited"}, slope_exclude={("1", 1): [12]})
    expected = rbe.assess(pk, RULES)
    rbe.write_data(pk, tmp_path / f"pk{ending}")
    rbe.write_data(pk, tmp_path / f"conc{ending}", layout="concentrations")
    renamed = {FDA_NAMES[name]: rule for name, rule in RULES.items()}
    for result in (
        rbe.assess(rbe.read(tmp_path / f"pk{ending}"), renamed),
        rbe.assess(rbe.nca(rbe.read(tmp_path / f"conc{ending}")), RULES),
    ):
        np.testing.assert_allclose(*([v.ci() for v in r.values()] for r in (result, expected)))
        assert result.shown


def test_the_parameters_alone_keep_their_doubts(data, tmp_path):
    rbe.write_data(rbe.nca(data, omit={("4", 2, "AUClast"): "left early"}), tmp_path / "pk.xpt")
    table = rbe.read(tmp_path / "pk.xpt")
    assert table[["AUCT", "CMAX"]].isna().sum().tolist() == [1, 0]
    result = rbe.assess(table, {"AUCT": "ema", "CMAX": "ema-hvd"})
    assert any("left early" in each for each in result.reservations)


def test_what_write_data_cannot_know_is_refused(data, tmp_path):
    lettered = data.drop(columns="sequence").replace({"treatment": {"T": "A", "R": "B"}})
    for result, layout, message in (
        (rbe.nca(lettered), None, "Which is the reference"),
        (rbe.nca(data), "long", "parameters, concentrations"),
        (data, "parameters", "result of nca"),
    ):
        with pytest.raises(rbe.InputError, match=message):
            rbe.write_data(result, tmp_path / "pk.xpt", layout=layout)


@pytest.fixture(scope="module")
def three_products():
    rows = [
        (subject, order, period, order[period - 1], time, value)
        for subject, order in (("Zoë", "ABC"), ("2", "CAB"))
        for period in (1, 2, 3)
        for time, value in {-10: "BLQ", 30: 8, 60: 4, 90: "NS", 120: 1, 180: 0.25}.items()
    ]
    names = ["subject", "sequence", "period", "treatment", "nominal time (min)", "conc (µg/L)"]
    table = pd.DataFrame(rows, columns=names)
    return {
        "Métabolite one": rbe.nca(table, partial=[(0, 60), (22.5, 100)], omit={"2": "ill " * 70}),
        "Métabolite two": rbe.nca(table[table["treatment"] != "A"], dose=5),
    }


def test_the_files_keep_to_version_5_and_are_all_described(three_products):
    files = submission_files(three_products, "EX-1", test="C", reference="B")
    assert files == submission_files(three_products, "EX-1", test="C", reference="B")
    variables = pd.read_csv(io.BytesIO(files.pop("variables.csv")), encoding="ascii")
    assert list(files) == ["conc1.xpt", "pk1.xpt", "conc2.xpt", "pk2.xpt", "pc.xpt", "pp.xpt"]
    for name, content in files.items():
        table, meta = opened(content)
        assert content.startswith(b"HEADER RECORD*******LIBRARY HEADER")
        assert re.findall(rb"\d\d[A-Z]{3}\d\d:\d\d:\d\d:\d\d", content) == [b"01JAN60:00:00:00"] * 4
        assert meta.table_name == name.removesuffix(".xpt").upper()
        assert table.to_csv().isascii()
        described = variables[variables["file"] == name]
        assert described["variable"].tolist() == meta.column_names
        assert described["label"].tolist() == meta.column_labels
    assert set(variables.loc[variables["variable"] == "TRT", "note"]) == {"1 is C; 2 is B; 3 is A"}
    assert opened(files["pk1.xpt"])[0].query("SUB == 'Zoe'")["TRT"].tolist() == [3, 2, 1]


def test_pc_has_the_samples_as_measured_and_pp_the_parameters(three_products):
    files = submission_files(three_products, "EX-1", test="C", reference="B", specimen="PLASMA")
    pc, pp = (
        opened(files[name])[0].query("USUBJID == 'EX-1-Zoe'") for name in ("pc.xpt", "pp.xpt")
    )
    assert pc["PCSEQ"].tolist() == list(range(1, 31))
    assert pc["PCTESTCD"].unique().tolist() == ["METABOLI", "METABOL2"]
    assert pc[["PCORRES", "PCORRESU", "PCSTAT", "PCELTM"]][:4].to_numpy().tolist() == [
        ["BLQ", "ug/L", "", "-PT10M"],
        ["8", "ug/L", "", "PT30M"],
        ["4", "ug/L", "", "PT60M"],
        ["", "", "NOT DONE", "PT90M"],
    ]
    assert pc["PCSTRESN"][:4].isna().tolist() == [True, False, False, True]
    first = pp.query("PPCAT == 'Metabolite one' and VISITNUM == 1").set_index("PPTESTCD")
    assert first.loc["LAMZHL", "PPSTRESN"] == pytest.approx(30)
    area = first.loc["AUCINT", ["PPSTRESN", "PPSTRESU", "PPSTINT", "PPENINT"]].iloc[0]
    assert area.tolist() == [120 + 180, "min*ug/L", "PT0M", "PT60M"]
    assert set(pp["PPGRPID"]) == set(pc["PCGRPID"])


def test_ids_that_ascii_would_merge_are_refused(three_products):
    data = pd.DataFrame({"subject": ["é", "e"], "0": 0, "0.5": 4, "2": 1})
    with pytest.raises(rbe.InputError, match="one id in ASCII"):
        submission_files({"Parent": rbe.nca(data)}, "EX-1")


def numbered(first, last):
    columns = {f"C{n}": value for n, value in enumerate([0, 9, 8, 4, 1, 0.5], 1)}
    columns |= {f"T{n}": time for n, time in enumerate([0, 0.5, 1, 2, 3, 4], 1)}
    return pd.DataFrame({"SUB": [1, 2], **columns, "KE_FIRST": first, "KE_LAST": last})


def test_recorded_slopes_are_sample_numbers_unless_overruled():
    def ends(data, **options):
        table = rbe.nca(data, **options).table
        return table[["Lambda_z_lower", "Lambda_z_upper"]].fillna(-1).to_numpy().tolist()

    data, best = numbered([3, None], [5, None]), ends(numbered(None, None))
    assert ends(data) == [[1, 3], [-1, -1]]
    assert ends(data, slopes={2: (2, 4)}) == [[1, 3], [2, 4]]
    assert ends(data, ignore=["KE_FIRST", "KE_LAST"]) == ends(numbered(2, 4)) == best
    assert "seem to hold times" in rbe.nca(numbered(2, 4)).warnings[0]
    for first, last in (3, 7), (5, 3), (2.5, 6), (None, 6), ("x", 6):
        with pytest.raises(rbe.InputError, match=r"from 1 to 6.*subject 2"):
            rbe.nca(numbered([3, first], [6, last]))
