"""One endpoint of a table, checked, as subjects by periods."""

from replicatebe.study.covariates import covariate, written_numbers
from replicatebe.study.refusals import explaining_refusals
from replicatebe.study.sources import Reread, prepare, prepare_raw, reader
from replicatebe.study.study import AnalysisSet, Design, Exclusion, Reading
from replicatebe.tables.frames import Frame
from replicatebe.tables.options import StudyOptions
from replicatebe.tables.reading import read

__all__ = [
    "Design",
    "Exclusion",
    "Frame",
    "Reading",
    "Reread",
    "AnalysisSet",
    "StudyOptions",
    "covariate",
    "explaining_refusals",
    "prepare",
    "prepare_raw",
    "read",
    "reader",
    "written_numbers",
]
