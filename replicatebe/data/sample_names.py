"""The column names of concentration tables, as `key` gives them and in order of preference."""

import re

from replicatebe.data import names
from replicatebe.io import headings
from replicatebe.io.table import Table

CDISC_CONCENTRATION = ("aval", "pcstresn")
CONCENTRATION = (
    *("concentration", "conc", "concentrations", "concn", "plasmaconcentration", "plasmaconc"),
    *("cp", "cobs", "dv"),
)
ANY_VALUE = ("value", "result")
CONCENTRATION_AS_TEXT = ("avalc", "pcstresc", "pcorres")
QUANTIFICATION_LIMIT = ("alloq", "pclloq", "lloq")

# CDISC's times since the first dose come last: they are right in the first period only.
ACTUAL_TIME = (
    *("arrlt", "mrrlt", "relativeactualtime", "actualtime", "timeactual", "acttime", "timeact"),
    *("atime", "actual", "timeafterdose", "tad", "afrlt"),
)
SAMPLE_DATE_TIME = ("pcdtc", "adtm")
DOSE_TIME = ("pcrftdtc", "pcrftdtm", "exstdtc", "tdose", "dosed")
NOMINAL_TIME = (
    *("nrrlt", "relativenominaltime", "nominaltime", "timenominal", "nomtime", "timenom", "ntime"),
    *("nominal", "scheduledtime", "plannedtime", "protocoltime", "pceltm", "timepoint", "nfrlt"),
    *("atpt", "pctpt"),
)
ANY_TIME = (
    *("time", "timeh", "timehr", "timehrs", "timehours", "samplingtime", "hour", "hours", "hr"),
)

ANALYTE = (*headings.ANALYTE, *headings.PARAMETER, "pctestcd", "pctest", "pcspec", "compound")
REFERENCE_DOSE = ("atptref", "pctptref")
CONCENTRATION_UNIT = (*names.UNIT, "pcstresu", "concunit", "concunits", "concentrationunit")
TIME_UNIT = ("rrltu", "timeunit", "timeunits")
BELOW_LIMIT_FLAG = (
    *(stem + ending for stem in ("blq", "bql", "bloq") for ending in ("", "fl", "flag")),
    "cens",  # NONMEM's and Monolix's, which is 1 below the limit
)
PAIRED_UNIT = {
    "aval": "avalu",
    "pcstresn": "pcstresu",
    "pcstresc": "pcstresu",
    "pcorres": "pcorresu",
}
DOSE_AMOUNT = ("amt", "amount", "dose", "dosea")
ROUTE = ("route", "exroute")

# Columns that describe a sample, and exclude none.
DESCRIPTIVE = re.compile(
    "|".join([*ACTUAL_TIME, *NOMINAL_TIME, *ANY_TIME, *CONCENTRATION_AS_TEXT, *BELOW_LIMIT_FLAG])
    + r"|ablfl|dtype|.*(?:rlt|lloq|dtc|dtm|date|day)|a?visit.*|(?:atpt|pctpt|avalca|pcst|pcdy).*"
)


_TIME = re.compile(r"\b(?:times?|hours?|hrs?|timepoint|datetime)\b")
_OTHER_TIME = re.compile(
    r"dev|diff|window|retention|meal|unit|\b(?:run|analysis|assay|no|num|number)\b"
)
_TIME_ROLES = {
    "dose_time": re.compile(
        r"(?<!post )(?<!after )(?<!since )(?<!from )(?<!last )\b(?:dos(?:e|ing)|admin)"
    ),
    "nominal_time": re.compile(r"\b(?:nom|sched|plan|protocol|theor|target)"),
    "time": re.compile(r"\b(?:act|real|elapsed|observed)"),
    "either": re.compile(r"sampl|collect|draw|dos(?:e|ing)"),
}
# What follows the concentration without being one: the instrument's signal, or a model's.
NO_CONCENTRATION = re.compile(
    r"^(?!.*conc).*(?:area|ratio|response|height|signal|pred\b|\bchg\b|resid)"
)


def time_role(name: str) -> str | None:
    """Say which time a name such as 'Actual sampling time (h)' speaks of."""
    spoken = names.words(headings.without_unit(name))
    if not _TIME.search(spoken) or _OTHER_TIME.search(spoken):
        return None
    return next((role for role, pattern in _TIME_ROLES.items() if pattern.search(spoken)), None)


def time_columns(table: Table, role: str) -> list[int]:
    """Find the columns that are named as one kind of time, the likeliest first."""
    keys = {
        "time": ACTUAL_TIME,
        "nominal_time": NOMINAL_TIME,
        "either": ANY_TIME,
        "dose_time": DOSE_TIME,
    }
    listed = {key for each in keys.values() for key in each}
    worded = [
        c
        for c, name in enumerate(table.names)
        if headings.key(name) not in listed and time_role(name) == role
    ]
    return [*table.named(keys[role]), *worded]
