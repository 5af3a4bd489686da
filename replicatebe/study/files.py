"""A study's files, each read with the roles that the plan gives its columns. Nothing is guessed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._errors import EmptyTableError, InputError
from replicatebe._files import protect_input
from replicatebe._findings import Finding, Findings, listing, nearest, quoted
from replicatebe.data.sample_layouts import heading_unit
from replicatebe.data.source import table_in
from replicatebe.data.times import hours_in
from replicatebe.io.cells import folded
from replicatebe.io.formats import file_content
from replicatebe.io.table import Table
from replicatebe.study import schema
from replicatebe.study.plan import StudyPlan


@dataclass(frozen=True, kw_only=True, eq=False)
class Delivered:
    """One table under [data], from its file or its several."""

    files: tuple[str, ...]  # as the plan names them
    # A column for each role, and for each endpoint of a table of parameters. The index has the
    # file and its row.
    rows: pd.DataFrame
    headings: Mapping[str, str]  # the file's name for each of those columns
    units: Mapping[str, str] = field(default_factory=dict)  # those that the headings give

    @property
    def name(self) -> str:
        """The files, as a message names them."""
        return " and ".join(self.files)


@dataclass(frozen=True, eq=False)
class Files:
    """All that was delivered."""

    tables: Mapping[str, Delivered]  # by their keys under [data]
    contents: Mapping[str, bytes]  # by the paths in the plan
    findings: tuple[Finding, ...]

    @property
    def measurements(self) -> Delivered:
        """The concentrations, or else the parameters."""
        return self.tables.get("concentrations") or self.tables["parameters"]


def read_files(plan: StudyPlan, moved: Mapping[str, Path]) -> Files:
    """Read each file, or raise the faults of all. moved: where those are that a run has copied."""
    findings, contents, tables = Findings(about="The delivery"), dict[str, bytes](), {}
    findings.faults += [f"{plan.path.name}: {need}" for need in _unmet_needs(plan)]
    findings.stop_at_faults()
    for section, source in plan.data.items():
        read = {}
        for name in source["file"]:
            try:
                path = moved.get(name, plan.path.parent / name)
                contents[name] = contents.get(name) or file_content(path)
                protect_input(path)
                read[name] = _table(name, contents[name], source, findings)
            except InputError as error:
                if not (section == "events" and isinstance(error, EmptyTableError)):
                    findings.fault(f"Cannot read {name}, of [data.{section}]. {error}")
        tables[section] = _with_roles(plan, section, read, findings)
    findings.stop_at_faults()
    return Files(tables, contents, tuple(findings))


def _unmet_needs(plan: StudyPlan) -> Iterator[str]:
    """Hold the tables under [data] to each other, and to what the analysis needs."""
    roles = {section: source.keys() for section, source in plan.data.items()}
    if ("concentrations" in roles) == ("parameters" in roles):
        yield "A run needs either [data.concentrations] or [data.parameters]."
        return
    main = "concentrations" if "concentrations" in roles else "parameters"
    measured, actual = roles[main], {"time", "dose_time"}
    if len(plan.rules) > 1 and "analyte" not in measured:
        yield f"[data.{main}] needs an analyte, since the plan has several."
    if main == "concentrations" and not {"nominal_time", "time"} & measured:
        yield "[data.concentrations] needs a nominal_time or a time."
    if ("parameter" in measured) != ("value" in measured):
        yield "[data.parameters] needs both of parameter and value, or neither."
    if not {"sequence", "treatment"} & roles.get("randomisation", measured):
        yield "The treatments are not known; give [data.randomisation] a sequence or a treatment."
    if times := roles.get("times"):
        if main == "parameters":
            yield "[data.times] belongs with concentrations; take it out."
        if not actual & times or actual & times & measured:
            yield "[data.times] needs a time or a dose_time that [data.concentrations] lacks."
        if "time" in times and "nominal_time" not in times & measured:
            yield "Samples are matched by nominal_time; give it under both of their tables."
    for section in sorted({"times", "events"} & roles.keys()):
        if ("period" in roles[section]) != ("period" in measured):
            yield f"[data.{section}] and [data.{main}] must both have a period, or neither."
    if plan.exclusions.events and "time" not in roles.get("events", ()):
        yield (
            "Events are to be excluded, so [data.events] is needed, with a time. If there were "
            "none, give a file with the header alone."
        )
    if plan.two_stage and not any("stage" in each for each in roles.values()):
        yield "Two stages are planned, so a column needs the role stage."


def _table(name: str, content: bytes, source: Mapping[str, Any], findings: Findings) -> Table:
    sheet, decimal, encoding = map(source.get, schema.READING)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}; use '.' or ','.")
    found = Findings()
    table, nd_rows = table_in(content, sheet, decimal, encoding, found)
    findings.extend(
        replace(each, template="{file}: {said}", values={"file": name, "said": each.message})
        for each in found
    )
    # Whether ND is a lost sample or one below the limit is for the plan to say.
    columns = [
        np.where(table.index.isin(nd_rows[heading]), "ND", column.astype(object))
        if heading in nd_rows
        else column
        for heading, column in zip(table.names, table.columns, strict=True)
    ]
    return replace(table, columns=columns)


def _with_roles(
    plan: StudyPlan, section: str, tables: Mapping[str, Table], findings: Findings
) -> Delivered:
    source, roles = plan.data[section], [role for each in schema.ROLES[section] for role in each]
    wanted = {role: source[role] for role in roles if role in source}
    if section == "parameters" and "value" not in wanted:
        wanted |= {name: name for endpoints in plan.rules.values() for name in endpoints}
    parts, headings, units, unseen = {}, {}, dict[str, str](), set(source.get("ignore", ()))
    for file, table in tables.items():
        where, positions = f"[data.{section}] of {plan.path.name}", {}
        for role, name in wanted.items():
            if len(found := _matches(table, name)) == 1:
                positions[role] = found[0]
            else:
                problem = "several columns" if found else "no column"
                findings.fault(
                    f"{file} has {problem} {quoted(name)}, which {where} needs for {role}. "
                    f"{nearest(name, table.names)}"
                )
        ignored = {name: _matches(table, name) for name in source.get("ignore", ())}
        unseen -= {name for name, found in ignored.items() if found}
        taken = [*positions.values(), *(each for found in ignored.values() for each in found)]
        for position, heading in enumerate(table.names):
            # The nominal time may stand for the actual one.
            uses = taken.count(position) - (
                positions.get("time") == positions.get("nominal_time") == position
            )
            if not uses:
                findings.fault(
                    f"Column {quoted(heading)} of {file} has no role. Give it one under {where}, "
                    f"or add it to ignore there. {nearest(heading, roles)}"
                )
            elif uses > 1:
                findings.fault(
                    f"Column {quoted(heading)} of {file} is named twice under {where}; keep one."
                )
        parts[file] = pd.DataFrame(
            {role: table.columns[each] for role, each in positions.items()}, table.index
        )
        for role, position in positions.items():
            headings[role], unit = table.names[position], heading_unit(table, position)
            if unit and not _is_same_unit(units.setdefault(role, unit), unit):
                findings.fault(
                    f"Column {quoted(headings[role])} is in {unit} in {file}, and in {units[role]} "
                    "before it. Convert one."
                )
    for name in sorted(unseen) if tables else ():
        names = [heading for table in tables.values() for heading in table.names]
        findings.fault(
            f"[data.{section}] ignores {quoted(name)}, which is no column of "
            f"{listing(tables, str)}. {nearest(name, names)}"
        )
    empty = pd.DataFrame(columns=list(wanted), index=pd.MultiIndex.from_arrays([[], []]))
    return Delivered(
        files=source["file"],
        rows=pd.concat(parts) if parts else empty,
        headings=headings,
        units=units,
    )


def _matches(table: Table, name: str) -> list[int]:
    """Find a column by its name, or else by its label in a SAS or SPSS file."""
    labelled = [
        p for p, each in enumerate(table.names) if folded(table.labels.get(each)) == folded(name)
    ]
    return table.matches(name) or labelled


def units_of(plan: StudyPlan, files: Files, findings: Findings) -> dict[str, str]:
    """Give the units of time and concentration, on which the plan and the files must agree."""
    declared = plan.data["concentrations"].get("units", {})
    if "time" in declared and not hours_in(declared["time"]):
        findings.fault(
            f"data.concentrations.units.time is {quoted(declared['time'])}; use h, min or d."
        )
    stated: dict[str, dict[str, str]] = {"time": {}, "concentration": {}}
    for section in "concentrations", "times":
        table = files.tables.get(section)
        for role, unit in table.units.items() if table else ():
            if table and role in (*schema.TIME_ROLES, "concentration"):
                quantity = "concentration" if role == "concentration" else "time"
                stated[quantity][f"column {quoted(table.headings[role])} of {table.name}"] = unit
    for quantity, unit in declared.items():
        stated[quantity] = {"the plan": unit} | stated[quantity]
    if "unit" in files.measurements.rows and "concentration" in declared:
        findings.fault(
            "[data.concentrations] has a column of units; take the concentration out of units."
        )
    units = {}
    for quantity, sources in stated.items():
        units[quantity] = next(iter(sources.values()), "")
        if not all(_is_same_unit(units[quantity], unit) for unit in sources.values()):
            cases = listing(sources.items(), lambda each: f"{each[1]} in {each[0]}")
            findings.fault(
                f"The unit of {quantity} is {cases}. Correct the wrong one; nothing is converted."
            )
    return units


def _is_same_unit(first: str, second: str) -> bool:
    def form(unit: str) -> object:
        return hours_in(unit) or folded(unit).replace(" ", "").replace("\u03bc", "u")

    return form(first) == form(second)
