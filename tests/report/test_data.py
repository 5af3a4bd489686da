"""The values as analysed, written and read back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import replicatebe as rbe
from replicatebe._files import shipped

FAULTS = Path(__file__).parents[1] / "faults"
load = rbe.datasets.load


def untidy():
    data = load("full-replicate")
    data["Cmax"] = data["Cmax"].astype(object).mask(data.index == 10, "BLQ")
    data["treatment"] = data["treatment"].map({"T": "new", "R": "old"})
    data["site"] = np.where(data["subject"] % 4 < 2, "north", "south")
    return data.assign(subject=data["subject"].map(lambda n: f"={n} é" if n == 2 else str(n)))


def williams():
    return pd.read_csv(shipped("validation") / "models/data/sim_williams.csv", comment="#")


READ = {"test": "new", "reference": "old", "exclude": "BLQ"}
OMIT = {"omit": {"12": "vomited", ("7", 3): "pre-dose"}}
BASE_10 = {"logged": "log10"}
FIXED = {"fixed": "sequence + period + treatment + log(weight)"}
STUDIES = {  # the table, the rules, the options, and those that reading back needs
    "untidy": (untidy, {"AUC": "ema", "Cmax": "fda-hvd"}, READ | OMIT, {}),
    "groups": (untidy, {"Cmax": "fda-hvd"}, READ | {"group": "site"}, {"group": "GROUP"}),
    "covariate": (lambda: load("full-replicate"), {"AUC": "fda"}, FIXED | OMIT, FIXED),
    "parallel": (lambda: load("parallel"), {"AUC": "fda"}, {"omit": {"3": "vomited"}}, {}),
    "flag": (lambda: rbe.read(FAULTS / "flag-phoenix.csv"), {"AUCINF_obs": "fda"}, {}, {}),
    "base 10": (lambda: rbe.read(FAULTS / "base-10.csv"), {"logCmax": "fda"}, BASE_10, {}),
    "dropout": (lambda: rbe.read(FAULTS / "short-sequence.csv"), {"CMAX": "fda-hvd"}, {}, {}),
    "three arms": (williams, {"PK": "ema"}, {"test": "B", "reference": "A"}, {"test": "T"}),
    "concentrations": (
        lambda: rbe.nca(load("concentrations")), {"AUCINF_obs": "fda", "Cmax": "ema-hvd"}, OMIT, {}
    ),
}  # fmt: skip


@pytest.mark.parametrize("ending", [".xpt", ".csv"])
@pytest.mark.parametrize("name", STUDIES)
def test_reading_back_gives_the_same_verdict(name, ending, tmp_path):
    make, rules, options, again = STUDIES[name]
    first = rbe.assess(make(), rules, **options)
    rbe.write_data(first, tmp_path / f"pk{ending}")
    second = rbe.assess(rbe.read(tmp_path / f"pk{ending}"), rules, **again)
    for endpoint, verdict in first.items():
        other = second[endpoint]
        assert (other.passed, other.design.observations) == (
            verdict.passed,
            verdict.design.observations,
        )
        # The subjects may come in another order, which moves the last digits of the search.
        assert (*other.ci(), other.df) == pytest.approx((*verdict.ci(), verdict.df), rel=1e-7)
        assert len(other.reading.excluded) == len(verdict.reading.excluded)
        assert set(other.reading.warnings) <= set(verdict.reading.warnings)


def test_the_transport_file_is_version_5_with_labels_and_reasons(tmp_path):
    data = untidy().rename(columns={"weight": "body weight at screening"})
    fixed = "sequence + period + treatment + `body weight at screening`"
    rbe.write_data(rbe.fit(data, "Cmax", fixed=fixed, **READ, **OMIT), tmp_path / "my study.xpt")
    assert (tmp_path / "my study.xpt").read_bytes().startswith(b"HEADER RECORD*******LIBRARY ")
    table = pd.read_sas(tmp_path / "my study.xpt", encoding="utf-8")  # pandas reads version 5 alone
    about = pyreadstat.read_xport(tmp_path / "my study.xpt", metadataonly=True)[1]
    assert about.table_name == "MY_STUDY"
    assert about.column_names_to_labels["BODY_WEI"] == "body weight at screening"
    assert len(table) == len(data)
    omitted = table[table["SUBJECT"] == "12"]
    assert set(omitted["EXCLUDE"]) == {"omitted: vomited"}
    assert omitted["AVAL"].tolist() == data.loc[data["subject"] == "12", "Cmax"].tolist()
    assert table.loc[table["AVALC"] == "BLQ", "EXCLUDE"].tolist() == ["excluded on request"]


def test_refusals(data, tmp_path, command):
    fit = rbe.fit(data, "AUC", omit={"12": "long " * 50})
    for result, name, message in [
        (fit, "pk.xpt", "column EXCLUDE .* 200 bytes"),
        (fit, "pk.xlsx", r"must end in \.xpt or \.csv"),
        (data, "pk.csv", "holds no analysed values"),
    ]:
        with pytest.raises(rbe.InputError, match=message):
            rbe.write_data(result, tmp_path / name)
    assert not list(tmp_path.iterdir())
    data.to_csv(tmp_path / "study.csv", index=False)
    start = "assess", tmp_path / "study.csv", "AUC=ema", "--write-data"
    assert "the study's own data" in command(*start, tmp_path / "study.csv")[2]
    assert command(*start, tmp_path / "pk.csv")[0] == 0
    assert len(pd.read_csv(tmp_path / "pk.csv")) == len(data)


def test_a_file_of_ours_can_be_read_back_and_written_again(tmp_path):
    data, path = rbe.datasets.load("full-replicate"), tmp_path / "pk.csv"
    for endpoint in "AUC", "Cmax":
        rbe.write_data(rbe.fit(data, endpoint), path)
        assert rbe.fit(rbe.read(path), endpoint).ci() == pytest.approx(rbe.fit(data, endpoint).ci())
