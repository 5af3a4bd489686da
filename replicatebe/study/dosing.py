"""Who was to get which product when, by the randomisation or else by the measurements."""

import pandas as pd

from replicatebe._findings import Findings, listing, nearest, quoted, warning
from replicatebe.data.treatments import same_treatment, splittings, written_doses
from replicatebe.study.keys import PROFILE, looked_up, mapped, places, refuse_repeats
from replicatebe.study.plan import StudyPlan
from replicatebe.study.schema import DESIGN_ROLES

OF_SUBJECTS = ("sequence", "group", "stage")  # the roles that hold for all of a subject's periods


def dosing_of(
    plan: StudyPlan, rows: pd.DataFrame, is_randomisation: bool, findings: Findings
) -> pd.DataFrame:
    """Give a row for each subject and period, with the treatment and any of `OF_SUBJECTS`.

    Its index names the row of the file that each came from.
    """
    rows = rows[["subject", *PROFILE, *rows.columns.intersection(list(DESIGN_ROLES))]]
    is_by_period = "treatment" in rows
    if is_randomisation:
        refuse_repeats(rows, PROFILE if is_by_period else ["id"], findings)
    rows = rows.drop_duplicates(PROFILE if is_by_period else ["id"])
    if not is_by_period:
        doses = mapped(rows["sequence"], lambda entry: tuple(spelled(plan, entry or "")) or None)
        if len(unspelled := rows[doses.isna()]):
            findings.refuse(
                f"The sequence {listing(unspelled['sequence'].unique())} in {places(unspelled)} "
                f"does not spell the products {listing(_labels(plan))}. Correct it, or give the "
                "randomisation a row for each period, with the roles period and treatment."
            )
        rows = rows.assign(treatment=doses).explode("treatment")
        rows["period"] = rows.groupby("id").cumcount().to_numpy() + 1
    labels = {same_treatment(label): label for label in _labels(plan)}
    keys = mapped(rows["treatment"], lambda entry: same_treatment(entry or ""))
    for key, unknown in (
        rows[~keys.isin(labels).to_numpy()].groupby("treatment") if plan.products else ()
    ):
        findings.fault(
            f"The treatment {quoted(key)} in {places(unknown)} is not under [products]. "
            f"{nearest(str(key), plan.products)}"
        )
    rows = rows.assign(treatment=keys.map(labels).fillna(rows["treatment"]).to_numpy())
    rows["subject"] = looked_up(rows, rows, ["id"], "subject").to_numpy()
    if is_randomisation and "sequence" not in rows:
        joint = "" if rows["treatment"].str.len().max() == 1 else "-"
        ordered = rows.sort_values("period").groupby("id")["treatment"].agg(joint.join)
        rows["sequence"] = rows["id"].map(ordered).to_numpy()
    if "sequence" in rows:
        _require_planned(plan, rows.drop_duplicates("id"), findings)
    if "group" in rows and len(
        alone := rows.drop_duplicates("id").drop_duplicates("group", keep=False)
    ):
        message = "Group {groups:list} has one subject only, in {places}. Check that it is no slip."
        findings.append(
            warning("group-of-one", message, groups=alone["group"].tolist(), places=places(alone))
        )
    return rows


def _labels(plan: StudyPlan) -> list[str]:
    return list(
        plan.products or dict.fromkeys(label for pair in plan.family.pairs for label in pair)
    )


def spelled(plan: StudyPlan, sequence: str) -> list[str]:
    """Cut a sequence into its products, or give none if it does not spell them."""
    known = set(map(same_treatment, _labels(plan)))
    ways = (
        way
        for way in [[sequence], *splittings(sequence)]
        if known.issuperset(map(same_treatment, way))
    )
    return next(ways, [] if plan.products else written_doses(sequence))


def _require_planned(plan: StudyPlan, subjects: pd.DataFrame, findings: Findings) -> None:
    def form(sequence: str) -> tuple[str, ...]:
        return tuple(map(same_treatment, spelled(plan, sequence) or [sequence]))

    planned = set(map(form, plan.sequences))
    for sequence, rows in subjects.groupby("sequence") if planned else ():
        if form(str(sequence)) not in planned:
            findings.fault(
                f"The sequence {quoted(sequence)} in {places(rows)} is not one of "
                f"analysis.sequences. {nearest(str(sequence), plan.sequences)}"
            )
