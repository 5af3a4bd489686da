"""The templates' titles, headings and rows as data, to be corrected when a template changes.

Only FDA's table 2 was read at first hand, in an older edition. The rest is unconfirmed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from replicatebe._document import PrintedTable, Row
from replicatebe.noncompartmental.parameters import COVERED

UNKNOWN = "_____"  # for the applicant to fill in


class Template(NamedTuple):
    """A regulator's set of tables."""

    regulator: str
    title: str
    rules: tuple[str, ...]  # the regulator's own, with ICH M13A
    labels: Mapping[str, str]  # of parameters, where they are not those of LABELS


class Layout(NamedTuple):
    """One table. A row gives its cells by the keys of the headings."""

    title: str
    headings: Mapping[str, str]  # "*" is where further columns go
    single_dose: Sequence[str] = ()  # its parameters, to which the plan's endpoints are added
    steady_state: Sequence[str] = ()

    def table(
        self,
        about: str,
        rows: Sequence[Mapping[str, str]],
        notes: Sequence[str] = (),
        more: Mapping[str, str] | None = None,
        style: str = "",
    ) -> PrintedTable:
        """Fill the table. more: the further columns, and headings that the run decides."""
        headings, more = dict[str, str](), more or {}
        for key, heading in self.headings.items():
            further = {name: text for name, text in more.items() if name not in self.headings}
            headings |= (
                further if key == "*" else {key: " ".join(heading.format(more.get(key)).split())}
            )
        align = "".join("l" if key in _WORDS else "r" for key in headings)
        cells = [Row([row.get(key, UNKNOWN) for key in headings]) for row in rows]
        note = "\n".join(filter(None, notes))
        return PrintedTable(
            "dossier", f"{self.title}. {about}", list(headings.values()), align, cells, note, style
        )


_WORDS = {
    *("parameter", "study", "objective", "design", "product", "subjects", "location", "method"),
    *("subject", "sequence", "reason", "replaced", "replacement", "item", "entry"),
}
LABELS = {
    "AUClast": "AUC0-t",
    "AUCINF_obs": "AUC0-inf",
    "AUCINF_pred": "AUC0-inf (predicted)",
    "AUC_TAU": "AUC0-tau",
    "Tmax": "tmax",
    "HL_Lambda_z": "t½",
    "Lambda_z": "Kel",
    "Fluctuation%": "Fluctuation (%)",
    COVERED: "AUC0-t/AUC0-inf",
}
TEMPLATES = {
    "fda": Template(
        "FDA",
        "FDA's Model Bioequivalence Data Summary Tables",
        ("m13a", "fda", "fda-hvd", "fda-nti", "fda-hvnti"),
        {"AUCINF_obs": "AUC∞", "Tmax": "Tmax", "HL_Lambda_z": "T½"},
    ),
    "ema": Template(
        "EMA",
        "appendix IV of EMA's guideline on bioequivalence (EMA/CHMP/600958/2010)",
        ("m13a", "ema", "ema-hvd", "ema-nti"),
        {"AUClast": "AUC(0-t)", "AUCINF_obs": "AUC(0-∞)", "AUC_TAU": "AUC(0-τ)"},
    ),
    "hc": Template(
        "Health Canada",
        "Health Canada's Comprehensive Summary: Bioequivalence and its guidance's worked example",
        ("m13a", "hc-hvd", "hc-nti"),
        {"AUClast": "AUCT", "AUCINF_obs": "AUCI", "AUC_TAU": "AUCtau", COVERED: "AUCT/AUCI"}
        | {"Tmax": "Tmax", "HL_Lambda_z": "T½", "Lambda_z": "λ"}
        | {"Lambda_z_lower": "TLIN", "Tlast": "LQCT"},
    ),
    "who": Template(
        "WHO",
        "the pharmacokinetic part of WHO's Bioequivalence Trial Information Form",
        ("m13a", "who-hvd"),
        {},
    ),
}

_SINGLE, _STEADY = ("AUClast", "AUCINF_obs", "Cmax"), ("AUC_TAU", "Cmax")
_STEADY_DESCRIBED = (*_STEADY, "Cmin", "Tmax")
_PROFILE = {"subject": "Subject", "sequence": "Sequence", "period": "Period", "*": ""}

FDA_2 = Layout(
    "Table 2. Summary of Bioavailability Studies",
    {
        "study": "Study Ref. No.",
        "objective": "Study Objective",
        "design": "Study Design",
        "product": "Treatments (Dose, Dosage Form, Route) [Product ID]",
        "subjects": "Subjects (No. (M/F), Type, Age: mean (Range))",
        "*": "",
        "location": "Study Report Location",
    },
    ("Cmax", "Tmax", "AUClast", "AUCINF_obs", "HL_Lambda_z", "Lambda_z"),
    ("Cmax", "Tmax", "AUC_TAU", "Cmin", "Cavg", "Fluctuation%"),
)
FDA_3A = Layout(
    "Table 3A. Statistical Summary of the Comparative Bioavailability Data, Unscaled",
    {"parameter": "Parameter", "mean T": "Test", "n T": "N", "mean R": "RLD", "n R": "N"}
    | {"fraction": "Ratio", "interval": "{} C.I."},
    _SINGLE,
    _STEADY,
)
FDA_3B = Layout(
    "Table 3B. Statistical Summary of the Comparative Bioavailability Data, Reference-Scaled",
    {"parameter": "Parameter", "fraction": "T/R Ratio", "lower": "Lower {} CI"}
    | {"upper": "Upper {} CI", "s2wr": "s2wr", "swr": "sWR", "bound": "Criteria Bound", "*": ""}
    | {"method": "Method Used", "outcome": "Outcome"},
    _SINGLE,
    _STEADY,
)
FDA_3B_ROWS = {"AUClast": "LAUCT", "AUCINF_obs": "LAUCI", "Cmax": "LCMAX"}
FDA_3B_NARROW_INDEX = {"swt": "sWT", "sd_ratio": "sWT/sWR", "sd_bound": "Upper Limit of sWT/sWR"}
FDA_12 = Layout(
    "Table 12. Dropout Information",
    {"subject": "Subject No", "reason": "Reason for dropout/replacement", "period": "Period"}
    | {"replaced": "Replaced?", "replacement": "Replaced with"},
)

EMA_3_1 = Layout(
    "Table 3.1. Pharmacokinetic data",
    {"parameter": "Pharmacokinetic parameter"}
    | {"T": "Test, arithmetic mean (±SD)", "R": "Reference, arithmetic mean (±SD)"},
    (*_SINGLE, "Tmax"),
    _STEADY_DESCRIBED,
)
EMA_3_2 = Layout(
    "Table 3.2. Additional pharmacokinetic data",
    {"item": "Plasma concentration curves where", "entry": "Related information"},
)
EMA_3_2_ROWS = {
    "coverage": "AUC(0-t)/AUC(0-∞) < 0.8",
    "first-sample-cmax": "Cmax is the first point",
    "predose": "Pre-dose sample > 5% of Cmax",
}
EMA_3_3 = Layout(
    "Table 3.3. Bioequivalence evaluation",
    {"parameter": "Pharmacokinetic parameter", "ratio": "Geometric Mean Ratio Test/Ref"}
    | {"interval": "{} Confidence Interval", "cv": "CV%"},
    ("AUClast", "Cmax"),
    _STEADY,
)

HC_SUMMARY = Layout(
    "Summary table of the comparative bioavailability data",
    {"parameter": "Parameter", "T": "Test", "R": "Reference"}
    | {"ratio": "% Ratio of Geometric Means", "interval": "{} Confidence Interval"},
    (*_SINGLE, "Tmax", "HL_Lambda_z"),
    _STEADY_DESCRIBED,
)
HC_RANDOMISATION = Layout("Randomisation", {"subject": "Subject", "sequence": "Sequence", "*": ""})
HC_CONCENTRATIONS = Layout("Concentrations", _PROFILE)
HC_PARAMETERS = Layout(
    "Parameter estimates",
    _PROFILE,
    (
        *("Cmax", "Tmax", "AUClast", "AUCINF_obs", COVERED),
        *("Lambda_z", "Lambda_z_lower", "Tlast", "HL_Lambda_z"),
    ),
    ("Cmax", "Tmax", "AUC_TAU", "Cmin", "Ctau", "Fluctuation%"),
)
HC_RATIOS = Layout(
    "Individual ratios",
    {"subject": "Subject", "T": "Test", "R": "Reference", "ratio": "Test/Reference"}
    | {"ln T": "ln Test", "ln R": "ln Reference", "difference": "Difference"},
)

WHO_PARAMETERS = Layout(
    "Pharmacokinetic parameters",
    {"parameter": "Parameter"}
    | {"n T": "Test: n", "mean T": "Arithmetic mean", "sd T": "SD", "cv T": "CV (%)"}
    | {"n R": "Reference: n", "mean R": "Arithmetic mean", "sd R": "SD", "cv R": "CV (%)"},
    (*_SINGLE, "Tmax", "HL_Lambda_z", COVERED),
    _STEADY_DESCRIBED,
)
WHO_STATISTICS = Layout(
    "Statistical analysis",
    {"parameter": "Parameter", "mean T": "Test", "mean R": "Reference"}
    | {"ratio": "% Ratio of Geometric Means", "interval": "{} Confidence Interval"}
    | {"df": "DF", "cv": "CV (%)"},
    _SINGLE,
    _STEADY,
)
WHO_METHODS = Layout("Data and methods", {"item": "Item", "entry": "Entry"})
WHO_LOCATIONS = (
    "Location of the individual and mean concentrations",
    "Location of the linear and semi-logarithmic curves",
    "Location of the individual ratios of AUC0-t to AUC0-inf",
)
