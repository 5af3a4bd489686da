"""How column names are compared, and the names by which a table's header is recognised."""

import re
from functools import lru_cache

from replicatebe.io.cells import folded

# In order of preference. Names are compared as `key` gives them.
ROLES = {
    "subject": (
        *("subject", "subjectid", "usubjid", "subjid", "subj", "sub", "subjectno"),
        *("subjectnumber", "subjno", "participant", "volunteer", "patient", "id"),
    ),
    "sequence": (
        *("sequence", "seq", "trtseqa", "trtseqp", "treatmentsequence", "trtseq"),
        *("trtseqan", "trtseqpn"),
    ),
    "period": ("period", "per", "prd", "aperiod", "periodno", "periodnumber", "aperiodc"),
    "treatment": (
        *("treatment", "formulation", "trt", "treat", "tmt", "trta", "trtp", "form", "product"),
        *("trtan", "trtpn"),
    ),
    "group": ("group", "grp", "adm", "cohort", "centre", "center", "site", "siteid"),
}
PARAMETER = ("paramcd", "pptestcd", "parameter", "param", "pptest")
ANALYTE = ("analyte", "ppcat", "parcat1", "ppspec", "matrix", "specimen")
KNOWN = frozenset().union(*ROLES.values(), PARAMETER)

_UNIT = re.compile(
    r"[(\[]?(?:[^/]{0,20}/ ?\(?[mcdkunp\u00b5\u03bc]?(?:l|h|hr|min|g|m2)\b.{0,20}"
    r"|[mkunp\u00b5\u03bc]?[gl]|h|hrs?|hours?|mins?|minutes?|d|days?|years?|cm|%|h-1)[)\]]?"
)


def is_unit(entry: str) -> bool:
    """Recognise a unit such as 'h', 'ng/mL' or '(h*ng/mL)'."""
    return bool(_UNIT.fullmatch(entry.casefold()))


def without_unit(name: str) -> str:
    """Take the unit off 'Cmax (ng/mL)', but leave 'AUC(0-t)' and 'ln(Cmax)' whole."""
    for start, sign in enumerate(name[:200]):
        if start and sign in "([" and name[-1] in ")]" and is_unit(name[start:]):
            bare = name[:start].rstrip()
            if bare.count("(") == bare.count(")") and not re.match(
                r".[^/]*[)\]] ?[(\[]", name[start:]
            ):
                return bare
    return name


def exact_key(name: object) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, folded(name)))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Reduce a name as `exact_key` does, after taking off its unit."""
    return exact_key(without_unit(name))
