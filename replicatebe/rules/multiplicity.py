"""How several comparisons share one type I error. It asks only for verdicts, under any rule."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

# Each kind, and how a protocol or a report says it.
MULTIPLICITIES = {
    "all": "Every comparison must pass, so each is tested at the full level.",
    "separate": "Each comparison is judged alone, as for the comparators of several regions, and "
    "so at the full level.",
    "order": "The comparisons are tested in a fixed order, each at the full level. After the first "
    "failure the rest are only described.",
    "bonferroni": "Any one comparison may pass, so alpha is divided by their number (Bonferroni).",
    "holm": "Any one comparison may pass, so Holm's procedure applies: the comparison with the "
    "smallest p is tested at alpha divided by their number, the next at alpha divided by one "
    "less, and so on until one fails. Its intervals are not simultaneous ones.",
}


class Step(NamedTuple):
    """How one comparison is tested."""

    divisor: int = 1  # of alpha
    after: tuple[int, ...] = ()  # the comparisons that had to pass for that
    is_tested: bool = True


def steps(
    multiplicity: str, passes: Callable[[int, int], bool], pvalues: Sequence[float]
) -> list[Step]:
    """Give each comparison's step.

    passes: whether the comparison at a position passes with alpha divided by a number.
    pvalues: one for each comparison. Only Holm's procedure reads them, and only for their order.
    """
    count = len(pvalues)
    if multiplicity == "bonferroni":
        return [Step(count)] * count
    if multiplicity not in ("order", "holm"):
        return [Step()] * count
    is_holm = multiplicity == "holm"
    order = sorted(range(count), key=pvalues.__getitem__) if is_holm else range(count)
    taken: dict[int, Step] = {}
    passed: tuple[int, ...] = ()
    for rank, position in enumerate(order):
        has_stopped = len(passed) < rank
        # Once Holm's procedure has stopped, the rest stay at the level at which it did.
        taken[position] = Step(
            count - len(passed) if is_holm else 1, passed, is_holm or not has_stopped
        )
        if not has_stopped and passes(position, taken[position].divisor):
            passed += (position,)
    return [taken[position] for position in range(count)]


def study_passes(multiplicity: str, outcomes: Iterable[bool]) -> bool:
    """Say whether the study meets its aim, from each comparison's outcome at its step."""
    if multiplicity == "order":
        return next(iter(outcomes))
    return all(outcomes) if multiplicity in ("all", "separate") else any(outcomes)
