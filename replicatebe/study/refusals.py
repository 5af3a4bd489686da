"""A refusal says what had been left out before it, since that is often its real cause."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping

from replicatebe._errors import InputError
from replicatebe.files.findings import listing
from replicatebe.study.study import AnalysisSet


def after_leaving_out(error: InputError, counts: Mapping[str, int], rows: int) -> InputError:
    """Open a refusal with the rows that were left out, by reason, of so many in all."""
    reasons = sorted((reason for reason in counts if counts[reason]), key=lambda r: -counts[r])
    if not reasons:
        return error
    parts = listing(reasons, lambda reason: f"{counts[reason]} of {rows} rows ({reason})", 5)
    return InputError(f"Left out first: {parts}. {error}")


@contextlib.contextmanager
def explaining_refusals(study: AnalysisSet) -> Iterator[None]:
    """Do the same for a refusal by a model or a rule."""
    try:
        yield
    except InputError as error:
        counts = Counter(value.reason for value in study.reading.excluded)
        raise after_leaving_out(error, counts, study.design.observations + counts.total()) from None
