"""A seeded randomisation list in permuted blocks."""

import hashlib
from collections.abc import Iterable, Sequence

import pandas as pd

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe.simulation.scenario import MOST_SUBJECTS


def randomise(
    design: str, n: int, *, seed: int, block: int | None = None, groups: int | Sequence[int] = 1
) -> pd.DataFrame:
    """Allot subjects to sequences in permuted blocks, so that every group is balanced.

    The columns are subject, sequence and, if there are several groups, group. The list follows from
    the arguments alone, on any machine and with any version.

    Args:
        design: Sequences in any letters, with bars between them; "parallel" stands for "T|R".
        n: The subjects in all, a multiple of the number of sequences.
        seed: A whole number. Whoever knows it can make the list, so choose one that is not guessed.
        block: The subjects in a block; by default two for each sequence. A group's last block may
            be shorter, and is balanced too.
        groups: How many groups, as equal in size as balance allows; or the size of each.

    Examples:
        >>> list(rbe.randomise("ABAB|BABA", 32, seed=7, block=4, groups=2))
        ['subject', 'sequence', 'group']
    """
    sequences, seed = _sequences(design), _checks.whole("seed", seed, 0)
    n = _balanced("n", n, len(sequences))
    if n > MOST_SUBJECTS:
        raise InputError(f"n is {n:,}; a list can have up to {MOST_SUBJECTS:,} subjects.")
    block = _balanced("block", 2 * len(sequences) if block is None else block, len(sequences))
    sizes, rows = _group_sizes(groups, n, len(sequences)), list[tuple[int, str, int]]()

    def lot(place: int) -> bytes:
        # A library's shuffle may change between its versions, and a hash cannot.
        return hashlib.sha256(f"{seed}:{place}".encode()).digest()

    for group, size in enumerate(sizes, 1):
        end = len(rows) + size
        while (first := len(rows)) < end:
            places = sorted(range(first, min(first + block, end)), key=lot)
            rows += [
                (subject, sequences[place % len(sequences)], group)
                for subject, place in enumerate(places, first + 1)
            ]
    table = pd.DataFrame(rows, columns=["subject", "sequence", "group"])
    return table if len(sizes) > 1 else table.drop(columns="group")


def _sequences(design: str) -> list[str]:
    text = "".join(str(design).split())
    sequences = ["T", "R"] if text.lower() == "parallel" else text.split("|")
    is_spelled = all(sequence.isalnum() for sequence in sequences)
    if not is_spelled or len(set(sequences)) < max(len(sequences), 2):
        raise InputError(
            f"design is {design!r}; write two or more different sequences of letters with a bar "
            "between them, as in 'ABAB|BABA', or 'parallel'."
        )
    if len({len(sequence) for sequence in sequences}) > 1:
        raise InputError(f"The design {design!r} has sequences of different lengths; check it.")
    return sequences


def _balanced(name: str, size: object, sequences: int) -> int:
    size = _checks.whole(name, size, sequences)
    if spare := size % sequences:
        raise InputError(
            f"{name} is {size}, which {sequences} sequences cannot share equally; use "
            f"{size - spare} or {size - spare + sequences}."
        )
    return size


def _group_sizes(groups: int | Sequence[int], n: int, sequences: int) -> list[int]:
    if isinstance(groups, Iterable) and not isinstance(groups, str):
        sizes = [_balanced("A size in groups", size, sequences) for size in groups]
        if sum(sizes) != n:
            raise InputError(f"The groups have {sum(sizes)} subjects, and n is {n}; correct one.")
        return sizes
    count = _checks.whole("groups", groups, 1)
    each, extra = divmod(n // sequences, count)
    if not each:
        raise InputError(
            f"groups is {count}, but {n} subjects fill all {sequences} sequences in at most "
            f"{n // sequences} groups; use fewer."
        )
    return [(each + (group < extra)) * sequences for group in range(count)]
