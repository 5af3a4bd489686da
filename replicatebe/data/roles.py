"""Which column is the response, and which hold the subject, sequence, period and treatment."""

from collections.abc import Collection, Mapping

from replicatebe._errors import InputError
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.names import TIME
from replicatebe.data.options import as_list
from replicatebe.data.treatments import side, spells_doses
from replicatebe.io.cells import folded, joint_codes, labels, text
from replicatebe.io.headings import ROLES, key
from replicatebe.io.table import Table


def find_response(table: Table, response: object) -> int:
    """Find the response by its name. A near name is offered, never taken: AUCall is not AUClast."""
    if not table.matches(response):
        stem = key(str(response))[:3]
        near = [name for name in table.names if stem in key(name) and not table.is_detail(name)]
        if near and stem:
            raise InputError(
                f"There is no column {quoted(response)}. Name the endpoint exactly; the nearest "
                f"are {listing(near)}."
            )
    return table.find(response, "the response")


def find_roles(
    table: Table,
    responses: Collection[int],
    options: Mapping[str, object],
    findings: Findings,
    needs_treatment: bool = True,
) -> dict[str, int]:
    """Give the position of each role's column. A group column is found even if not modelled.

    needs_treatment: False for concentrations, of which a profile needs only its subject.
    """
    roles: dict[str, int] = {}
    for role in ROLES:
        if options.get(role) is not None:
            column = table.find_option(options[role], role)
            taken = [name for name in roles if roles[name] == column]
            if taken or column in responses:
                findings.refuse(
                    f"Column {quoted(table.names[column])} cannot be both the "
                    f"{(taken or ['response'])[0]} and the {role}. Name another column with "
                    f"{option(role)}."
                )
            roles[role] = column
    for role, keys in ROLES.items():
        candidates = [
            each for each in table.named(keys) if each not in (*roles.values(), *responses)
        ]
        if role == "sequence" and role not in roles:
            candidates = _not_empty(table, candidates, findings)
        if role in roles or not candidates:
            continue
        if role == "group":
            _place_group(table, candidates, roles, findings)
        else:
            roles[role] = _choose(table, role, candidates, options, findings)
    if "subject" not in roles:
        findings.fault(_absent(table, "subject"))
    if needs_treatment and "treatment" not in roles and not {"sequence", "period"} <= roles.keys():
        findings.fault(_absent(table, "period" if "sequence" in roles else "treatment"))
    findings.stop_at_faults()
    return roles


def _not_empty(table: Table, candidates: list[int], findings: Findings) -> list[int]:
    """Pass over a column that a template provides and nobody filled in."""
    empty = [column for column in candidates if not any(map(text, table.columns[column]))]
    for column in empty:
        findings.note("empty-column", f"Column {quoted(table.names[column])} is empty.")
    return [column for column in candidates if column not in empty]


def _absent(table: Table, role: str) -> str:
    return (
        f"No column is recognised as the {role}. Name it with {option(role)}. "
        f"The columns are {table.listed()}."
    )


def _choose(
    table: Table,
    role: str,
    candidates: list[int],
    options: Mapping[str, object],
    findings: Findings,
) -> int:
    """Choose among several columns for one role, provided that they say the same."""
    if len(candidates) == 1:
        return candidates[0]
    coded = {column: labels(table.columns[column], str.casefold) for column in candidates}
    spelt = {
        column: [side(name) or name.casefold() for name in coded[column].names]
        for column in candidates
    }
    first = candidates[0]
    for column in candidates[1:]:
        pairs = joint_codes(coded[first].codes, coded[column].codes).max() + 1
        agree = all(pairs == joint_codes(coded[each].codes).max() + 1 for each in (first, column))
        if agree and set(spelt[first]) & set(spelt[column]):  # the same labels must not be swapped
            agree = bool(
                (coded[first].each(spelt[first], "") == coded[column].each(spelt[column], "")).all()
            )
        if not agree:
            names = [table.names[each] for each in (first, column)]
            planned = any(key(name).startswith(("trtp", "trtseqp")) for name in names)
            findings.fault(
                f"Columns {quoted(names[0])} and {quoted(names[1])} could each be the {role}, and "
                f"they differ{' (actual and planned)' if planned else ''}. Choose with "
                f"{option(role, names[0])} or {option(role, names[1])}."
            )
            return first
    if role == "treatment":
        given = {
            folded(each) for name in ("test", "reference") for each in as_list(options.get(name))
        }
        wanted = {side(name) or name for name in given} or {"T", "R"}
        first = next((column for column in candidates if wanted <= set(spelt[column])), first)
    findings.note(
        "columns-agree",
        f"Columns {listing(table.names[column] for column in candidates)} agree on the {role}; "
        f"{quoted(table.names[first])} was used.",
    )
    return first


def _place_group(
    table: Table, candidates: list[int], roles: dict[str, int], findings: Findings
) -> None:
    """Settle what GRP is: some programs keep the sequence there, others the dosing group."""
    for column in candidates:
        name = table.names[column]
        if "sequence" not in roles and "period" in roles and key(name) in ("grp", "group"):
            entries = labels(table.columns[column]).names
            treatments = (
                labels(table.columns[roles["treatment"]]).names if "treatment" in roles else []
            )
            if entries and spells_doses(entries, treatments):
                roles["sequence"] = column
                findings.note("group-is-sequence", f"Column {quoted(name)} spells the sequences.")
                continue
            if len(entries) > 1:
                findings.fault(
                    f"Column {quoted(name)} ({listing(entries)}) may be the sequence or the dosing "
                    f"group. Say which: {option('sequence', name)} or {option('group', name)}."
                )
        roles.setdefault("group", column)


def time_column(table: Table) -> str | None:
    """Name the column of sampling times, which a table of PK parameters would not have."""
    candidates = table.named(TIME)
    return table.names[candidates[0]] if candidates else None
