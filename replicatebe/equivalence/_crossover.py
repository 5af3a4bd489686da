"""A crossover study reduced to its complete subjects, sequence by sequence."""

from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._errors import InputError
from replicatebe.analysis.describe import omission_sentences
from replicatebe.analysis.sources import prepare, prepare_raw
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame


@dataclass(frozen=True, kw_only=True, eq=False)
class Crossover:
    """Subjects with a value in every period. Sequences are in order of their pattern, T first."""

    design: str
    periods: tuple[int, ...]
    values: Floats  # (subjects, periods)
    test: Bools  # (subjects, periods) Test was given; elsewhere Reference was
    sizes: tuple[int, ...]  # subjects by sequence
    excluded: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def is_two_by_two(self) -> bool:
        """Tell whether the design is TR|RT."""
        return self.design == "TR|RT"

    def by_sequence(self, values: Floats) -> tuple[Floats, ...]:
        """Split an array whose first axis is the subjects."""
        return tuple(np.split(values, np.cumsum(self.sizes)[:-1]))

    def under(self, given: Bools) -> Floats:
        """Give each subject's values of one treatment, which all must have had equally often."""
        return self.values[given].reshape(len(self.values), -1)

    def half_differences(self) -> tuple[Floats, ...]:
        """Give half of period 1 less period 2, in TR and in RT. The two differ by T - R."""
        return self.by_sequence((self.values[:, 0] - self.values[:, 1]) / 2)


def crossover(data: Frame, response: str, options: StudyOptions, *, raw: bool = False) -> Crossover:
    """Check a table, and keep the subjects who completed it. Values are logs unless `raw`."""
    study = (prepare_raw if raw else prepare)(data, response, **options)
    if study.design.kind == "parallel":
        raise InputError(
            "This test needs a crossover, and these are parallel groups. Pass the groups as "
            "arrays to wilcoxon_tost, log_tost or brunner_munzel."
        )
    if study.design.groups:
        raise InputError("This test cannot model groups. Leave group= out, or use replicatebe.fit.")
    if not (study.test | study.reference).all():
        raise InputError(
            f"This test needs Test or Reference in every period, unlike {study.design.name}. "
            "Use replicatebe.fit."
        )
    patterns = np.array(["".join(row) for row in np.where(study.test, "T", "R")])
    names = sorted(set(patterns.tolist()), reverse=True)
    complete = ~np.isnan(study.values).any(axis=1)
    strata = [np.flatnonzero(complete & (patterns == name)) for name in names]
    for name, rows in zip(names, strata, strict=True):
        if rows.size < 2:
            raise InputError(
                f"Sequence {name} has {rows.size} subject(s) with {response} in every period, and "
                "this test needs 2. Use replicatebe.fit, which takes incomplete subjects."
            )
    kept = np.concatenate(strata)
    # Subjects without any value are not among study.subjects, only among the excluded values.
    seen = [*study.subjects, *(exclusion.subject for exclusion in study.reading.excluded)]
    used = {study.subjects[row] for row in kept}
    return Crossover(
        design="|".join(names),
        periods=study.design.periods,
        values=study.values[kept],
        test=study.test[kept],
        sizes=tuple(rows.size for rows in strata),
        excluded=tuple(subject for subject in dict.fromkeys(seen) if subject not in used),
        warnings=(*study.reading.warnings, *omission_sentences(study.reading)),
    )


def two_by_two(
    data: Frame, response: str, options: StudyOptions, *, raw: bool = False
) -> Crossover:
    """Check that a table is a 2x2 crossover, and keep the subjects who completed it."""
    study = crossover(data, response, options, raw=raw)
    if not study.is_two_by_two:
        raise InputError(
            f"This test is for the 2x2 crossover TR|RT, and the design is {study.design}. "
            "Use replicatebe.fit or mallows_test."
        )
    return study
