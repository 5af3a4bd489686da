"""The column names of concentration tables, as `key` gives them and in order of preference."""

import re

from replicatebe.data import names
from replicatebe.io import headings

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
NOMINAL_TIME = (
    *("nrrlt", "relativenominaltime", "nominaltime", "timenominal", "nomtime", "timenom", "ntime"),
    *("nominal", "scheduledtime", "plannedtime", "protocoltime", "pceltm", "timepoint", "nfrlt"),
    *("atpt", "pctpt"),
)
ANY_TIME = (
    "time",
    "timeh",
    "timehr",
    "timehrs",
    "timehours",
    "samplingtime",
    "hour",
    "hours",
    "hr",
)

ANALYTE = (*headings.ANALYTE, *headings.PARAMETER, "pctestcd", "pctest", "pcspec", "compound")
REFERENCE_DOSE = ("atptref", "pctptref")
CONCENTRATION_UNIT = ("pcstresu", *names.UNIT, "concunit", "concunits", "concentrationunit")
TIME_UNIT = ("rrltu", "timeunit", "timeunits")
BELOW_LIMIT_FLAG = tuple(
    stem + ending for stem in ("blq", "bql", "bloq") for ending in ("", "fl", "flag")
)
ROUTE = ("route", "exroute")

# Columns that describe a sample, and exclude none.
DESCRIPTIVE = re.compile(
    "|".join([*ACTUAL_TIME, *NOMINAL_TIME, *ANY_TIME, *CONCENTRATION_AS_TEXT, *BELOW_LIMIT_FLAG])
    + r"|ablfl|dtype|.*(?:rlt|lloq|dtc|dtm|date|day)|a?visit.*|(?:atpt|pctpt|avalca|pcst|pcdy).*"
)
