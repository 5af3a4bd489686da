"""What a column's name or label says, beyond the design's own names in `io.headings`."""

import re
from functools import lru_cache

from replicatebe.io.cells import MISSING, text
from replicatebe.io.headings import is_unit, key, without_unit

VALUE = ("aval", "ppstresn", "ppstres", "pporres", "estimate", "value", "result")
UNIT = ("avalu", "ppstresu", "pporresu", "units", "unit")
INTERVAL_ENDS = (("start", "end"), ("ppstint", "ppenint"))
INTERVAL = (*INTERVAL_ENDS[0], *INTERVAL_ENDS[1])
TIME = (
    *("time", "hour", "hours", "nominaltime", "actualtime", "timepoint", "atpt", "atptn", "pctpt"),
    *("arrlt", "nrrlt", "mrrlt", "afrlt", "nfrlt", "relativeactualtime", "relativenominaltime"),
)

YES = frozenset({"y", "yes", "true", "t", "1", "x", "*", "j", "ja", "oui", "si", "wahr", "vrai"})
NO = MISSING | {"n", "no", "false", "f", "0", "-", "none", "nein", "non", "falsch", "faux"}
OUR_COLUMNS = ("rbenote", "rbedoubt")  # see `annotations`
# Names of columns that tell studies, or parts of one, apart.
STUDY_PART = (
    *(
        "study",
        "studyid",
        "studyno",
        "studynumber",
        "studycode",
        "studie",
        "etude",
        "estudio",
        "trial",
        "protocol",
    ),
    *("part", "studypart", "stage", "food", "condition", "state", "strength", "dose"),
)

# Patterns for a name as `key` gives it.
ENDPOINT = (
    r"(?:pk|conc(?:entration)?|(?:p?auc|c(?:max|min|avg|av|tau|trough|last|lst|ss))"
    r"(?:[0-9]|to|inf|if[op]|last|lst|all|tau|int|obs|pred|ss|[tihd\u221e])*)"
)
_PARAMETER = re.compile(
    rf"{ENDPOINT}|t(?:max|min|lag|last|lst|half|12)|(?:hl)?lambdaz.*|lamz.*|nopointslambdaz|kel?"
    r"|halflife|rsq.*|r2.*|corrxy|span|nsamples|(?:aumc|mrt|clf|clssf|vzf|swing|fluctuation).*"
    r"|auc(?:tau)?extrap.*|aucpe[op]|baseline|accumulationindex|auclastaucinfratio|aucbackext.*"
    r"|ke(?:first|last|skip)|c0|cmaxd|clss|vz|(?:cl|vz|vss|aucinfd)(?:obs|pred)"
)

_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_FLAG = re.compile(r"fl$|flag|\bflg\b")
_EXCLUDING = re.compile(
    r"excl|inclu|\bincl\b|\bomit|omission|outl|\boutis\b|reject|valid|evaluab|accept|discard"
    r"|remov|ignor|delet|\bskip|censor|\b(?:left|leave|taken?|kick(?:ed)?) out\b|\bdrop(?:ped)?\b"
    r"|\bkeep\b|\busable\b|^used?$|\bused? (?:in|for|row|value)\b|\b(?:to|not) used?\b"
    r"|analy[sz]ed|analysis (?:set|pop)"
    r"|\bin (?:the )?(?:analysis|stat)|\b(?:pk|pp|be) ?(?:pop|set)|per ?protocol|au[sf]\w*schl"
)
_LOST_DOSE = re.compile(r"vomit|emesis|erbr|violat|non ?compl")
_INCIDENT = re.compile(rf"{_LOST_DOSE.pattern}|deviat|withdr|drop ?out|discontinu|pre ?dose")
_TRAIT = re.compile(
    r"\b(?:sex|age|race|wt|bw|ht|bmi|bsa|fed|male|female|meal)(?:n|cd|gr)?\b|gender|ethnic|weight"
    r"|height|smok|tobacco|nicotin|alcohol|caffein|coffee|diabet|hypertens|vegetar|vegan|[eo]notyp"
    r"|\bcyp|metaboli[sz]er|country|region|pregnan|contracept|menopaus|food|\bfast(?:ed|ing)?\b|diet"
)
_BOOKKEEPING = re.compile(
    r"dilut|\bdil\b|\bdf\b|re ?assay|re ?analy|re ?inject|repeat|\brerun"
    r"|\b(?:run|batch|plate|tube|aliquot|vial)s?\b"
    r"|barcode|freez|thaw|h[ae]+moly|lip[ae]+mi|\bisr\b|\b[ul]loq\b|instrument|analyst"
)
_DESIGN = {
    "treatment": re.compile(r"trt|treat|formul|\b(?:drug|product|medication|regimen|tx)\b"),
    "sequence": re.compile(r"sequen|\bseq\b|trtseq"),
    "period": re.compile(r"period|visit|occasion|\b(?:occ|prd)\b"),
    "stage": re.compile(r"\bstage"),
    "group": re.compile(r"\b(?:group|grp|cohort|cent(?:re|er)|site|wave|panel)"),
}


@lru_cache(maxsize=4096)
def words(wording: str) -> str:
    """Cut a name or a label into lower-case words, also at capitals: 'pkExcl_2' is 'pk excl 2'."""
    return " ".join(_WORD.findall(text(wording[:200]))).casefold()


@lru_cache(maxsize=4096)
def is_parameter(name: str) -> bool:
    """Recognise the plain name of a PK parameter, such as AUCINF_obs or Tlag."""
    return bool(_PARAMETER.fullmatch(key(name)))


def speaks_of_exclusion(wording: str) -> bool:
    """Recognise words such as 'excluded', 'outlier' and 'evaluable'."""
    return bool(_EXCLUDING.search(words(wording)))


def starts_by_excluding(wording: str) -> bool:
    """Tell 'excluded: haemolysed' from 're-assayed, first run rejected'."""
    return bool(_EXCLUDING.match(words(wording)))


def speaks_of_incident(wording: str) -> bool:
    """Recognise the usual reasons for an exclusion, such as 'vomited'."""
    return bool(_INCIDENT.search(words(wording)))


def speaks_of_lost_dose(wording: str) -> bool:
    """Recognise those among them that spoil a whole profile."""
    return bool(_LOST_DOSE.search(words(wording)))


def is_trait(wording: str) -> bool:
    """Recognise what every study records of its subjects, such as sex or smoking."""
    return bool(_TRAIT.search(words(wording)))


def is_bookkeeping(wording: str) -> bool:
    """Recognise what a laboratory records of its work, such as runs, dilutions and re-assays."""
    return bool(_BOOKKEEPING.search(words(wording)))


def is_flag(wording: str) -> bool:
    """Recognise the name of a column that may mark rows for inclusion or exclusion."""
    return speaks_of_exclusion(wording) or bool(_FLAG.search(words(wording)))


def design_role(wording: str) -> str | None:
    """Say which part of the design a wording suggests: a role, or "stage"."""
    roles = [role for role, pattern in _DESIGN.items() if pattern.search(words(wording))]
    return ("sequence" if "sequence" in roles else roles[0]) if roles else None


LARGEST_LOG = 25.0  # e^25 is 7e10, above any concentration or area in any usual unit
SOME_BASE = "log"  # which is natural in SAS and R, and base 10 in Excel

_PK = r"(?:pk|auc\w*|c(?:max|min|avg|av|tau|trough|last|ss)\w*|pauc\w*|conc\w*)"
_NEUTRAL = r"(?:var|y|x|value|values|val|response|resp|result|dv|aval|estimate|data|outcome)"
_LOG = r"(?:ln|lg|log(?:10|2|e)?)"
# For names without a break between their words, such as LOGCMAX.
_JOINED = re.compile(
    rf"(?P<before>{_LOG})(?:of)?(?:{_PK}|{_NEUTRAL})|l{_PK}|la[ti]"
    rf"|(?:{_PK}|{_NEUTRAL})(?P<after>{_LOG})"
)
_SPOKEN = re.compile(r"\b(?:ln|lg|log(?:s|e|n|ged)?)\b|logarit|logtrans|logscale|lntrans|logged")
_DENIED = re.compile(
    r"(?:\b(?:not|non|no|anti|lin|linear|back) ?|un|lin|linear)(?:log|ln\b|transf)"
    r"|log ?(?:down|lin|trap|interp)"
)
_BASES = {
    "log10": re.compile(r"(?:log|base|logarithm) 10\b|\blg\b|decadic|(?:decimal|common) log"),
    "log2": re.compile(r"(?:log|base|logarithm) 2\b|binary log"),
    "ln": re.compile(r"\bln|\blog ?[en]\b|base e\b|natur|n[ae]pi?er"),
}
_AFFIX = re.compile(
    r"(?:natural)?(?:ln|lg|log(?:10|2|e|ged|arithm(?:ic)?)?)(?:transformed|scale)?(?:of)?|^l"
)


@lru_cache(maxsize=4096)
def announced_base(wording: str) -> str | None:
    """Give the base that a wording names, SOME_BASE if it only says logarithm, or None."""
    spoken = words(wording.replace("\u2081\u2080", "10").replace("\u2082", "2"))
    joined = _JOINED.fullmatch(key(wording))
    if _DENIED.search(spoken) or not (joined or _SPOKEN.search(spoken)):
        return None
    if joined:
        spoken += " ; " + words(joined["before"] or joined["after"] or "")
    return next((base for base, pattern in _BASES.items() if pattern.search(spoken)), SOME_BASE)


def is_neutral(name: str) -> bool:
    """Recognise a name such as 'var', which programs use for raw values and logs alike."""
    return bool(re.fullmatch(_NEUTRAL, key(name)))


def announces_raw(wording: str) -> bool:
    """Recognise a parameter's plain name, a unit, or a word such as 'untransformed'."""
    has_unit = is_unit(wording) or without_unit(wording) != wording
    return is_parameter(wording) or has_unit or bool(_DENIED.search(words(wording)))


def raw_key(name: str) -> str:
    """Give the key of the column whose logarithms a column of this name would hold."""
    return _AFFIX.sub("", key(name), count=1)


_STAGE_NAME = re.compile(r"(?:study |trial |a)?stage ?(?:n|no|nr|num|number|id)?")


_STAGE = re.compile(r"(?:stage|s)? ?(?:(0?1|1 st|i|one|first)|(0?2|2 nd|ii|two|second))(?: stage)?")


def stage_number(entry: str) -> int:
    """Give 1 or 2, or else 0."""
    match = _STAGE.fullmatch(words(entry))
    return (match.lastindex or 0) if match else 0


def is_stage_column(name: str, first_entry: str) -> bool:
    """Recognise the stages of a study, and not those of a disease."""
    says_so = (
        design_role(first_entry) == "stage" and stage_number(first_entry) and not design_role(name)
    )
    return bool(_STAGE_NAME.fullmatch(words(name)) or says_so)
