"""Sound files draw no alarm, and no remedy drops their samples first."""

import numpy as np
import pytest
from made_up import faulty
from verdicts import FROM_NCA, assessed, codes

import replicatebe as rbe


def test_sound_files_draw_no_alarm():
    assert assessed("own-cmax.csv").shown
    third = faulty("third-treatment.csv")
    assert assessed(third, test="A", reference="B").shown
    pk = rbe.nca(faulty("study-day.csv"))
    assert (pk.warnings, pk.table["AUClast"][0]) == ((), pytest.approx(594.18, abs=0.005))
    assert not any("Comment" in text for text in assessed("reassay-comment.csv").warnings)


def test_a_predose_value_that_where_left_out_was_not_analysed():
    pk = rbe.nca(faulty("predose.csv"))
    others = sorted(
        set(pk.table["subject"]) - set(pk.checks.query("check == 'predose'")["subject"])
    )
    assert "exclusion-asked" not in codes(rbe.assess(pk, FROM_NCA, where={"subject": others}))


def test_a_laboratorys_bookkeeping_draws_nothing(sound):
    random = np.random.default_rng(3)
    high, few = sound["conc"] > 90, random.random(len(sound)) < 0.04
    bookkeeping = {
        "Dilution": np.where(high, 10, 1),
        "Measured": sound["conc"] / np.where(high, 10, 1),
        "Peak area ratio": sound["conc"] * (0.01 + sound["subject"] / 1000),
        "Run": np.where(few, 9, sound["period"]),
        "Tube": np.arange(len(sound)) * 10 + 5000,
        "Probe": sound.groupby(["subject", "period"]).cumcount() + 1,
        "Study day": sound["time"] // 24 + 7 * sound["period"],
        "Reassay flag": np.where(few, "Y", "N"),
        "Wiederholung": np.where(high, "ja", "nein"),
        "Remark": np.where(few, "re-assayed, first run rejected", ""),
        "Note": np.where(sound.index == 30, "haemolysed", None),
        "Assayed on": "2026-03-20",
    }
    result = assessed(sound.assign(**bookkeeping))
    assert (result.shown, result.warnings) == (True, ())


def test_a_remedy_that_drops_samples_is_not_the_first(sound):
    with pytest.raises(rbe.InputError, match=r"ignore=.*where="):
        rbe.nca(sound.assign(Valid=np.where(sound.index == 4, "N", "Y")))


@pytest.mark.parametrize("name", ["DS14.csv", "DS29.csv"])
def test_ema_does_not_ask_for_complete_subjects(published_file, name):
    verdict = rbe.assess(rbe.read(published_file(name)), {"PK": "ema-hvd"})["PK"]
    assert "complete-subjects" not in codes(verdict)
    row = verdict.sensitivity.set_index("reading").loc["with complete subjects only, also for sWR"]
    assert row["passed"] != verdict.passed
