"""What each subject was due to receive in each period."""

import string
from dataclasses import dataclass, replace

import numpy as np

from replicatebe._arrays import Ints
from replicatebe._findings import Findings, listing, option, quoted, reservation
from replicatebe.data.records import Records, renamed
from replicatebe.data.treatments import (
    LETTERS,
    PRODUCTS,
    same_treatment,
    spell,
    splittings,
    written_doses,
)
from replicatebe.io.cells import Labels, labels, spread
from replicatebe.io.limits import MAX_SEQUENCES

UNKNOWN = -1  # the dose of a period that no row tells of; spelled "-"
_UNDOSED = " -./_"  # what stands for the periods that a dropout missed


@dataclass(frozen=True)
class Schedule:
    """The sequences, and who follows which."""

    names: list[str]  # may repeat, when two of the user's labels spell the same
    doses: Ints  # (sequences, periods)
    sequence: Ints  # (subjects,) position in names; -1 for a subject without a usable row


def spelled(doses: list[int]) -> str:
    return "".join("-" if dose == UNKNOWN else LETTERS[dose] for dose in doses)


def in_periods(spellings: list[list[int]], period: Labels) -> Ints:
    """Pick from each spelling the doses of the periods that the table has."""
    numbers = [int(name) for name in period.names]
    longest = max(map(len, spellings))
    if len(numbers) == longest:  # also periods counted from 0, or on from an earlier stage
        numbers = list(range(1, longest + 1))
    return np.array(
        [
            [spelling[n - 1] if 0 < n <= len(spelling) else UNKNOWN for n in numbers]
            for spelling in spellings
        ]
    )


def implied_doses(records: Records) -> Ints | None:
    """Give each row's dose by its sequence, if all sequences are spelled in T and R."""
    if not records.sequence or not records.period:
        return None
    spellings = [spell(name, {}) or [] for name in records.sequence.names]
    if not spellings or not all(spellings):
        return None
    return _of_rows(in_periods(spellings, records.period), records.sequence, records.period)


def _of_rows(doses: Ints, sequence: Labels, period: Labels) -> Ints:
    known = (sequence.codes >= 0) & (period.codes >= 0)
    return np.where(known, doses[sequence.codes, period.codes], UNKNOWN)


def complete_sequences(records: Records, rows: Ints, findings: Findings) -> Records:
    """Put a dropout's actual sequence, such as T-R, under the planned one that it begins.

    rows: those with a value.
    """
    sequence, period = records.sequence, records.period
    if (
        not sequence
        or not period
        or len({len(name.rstrip(_UNDOSED)) for name in sequence.names}) < 2
    ):
        return records
    known = (
        {same_treatment(name) for name in records.treatment.names} if records.treatment else None
    )
    doses = [_doses_as_written(name.rstrip(_UNDOSED), known) for name in sequence.names]
    if not all(doses):
        return records
    planned = [
        code for code, spelling in enumerate(doses) if not any(_begins(spelling, d) for d in doses)
    ]
    names = list(sequence.names)
    for code in sorted(set(range(len(doses))) - set(planned)):
        spelling = rows[sequence.codes[rows] == code]
        if (period.codes[spelling] >= len(doses[code])).any():
            continue  # no dropout, but a fault that is reported later
        fits = {
            tuple(doses[each]): names[each] for each in planned if _begins(doses[code], doses[each])
        }
        whose = listing(
            np.unique(records.subject.codes[spelling]), lambda c: records.subject.names[c]
        )
        names[code] = next(iter(fits.values()))
        if len(spelling) and len(fits) > 1:
            findings.fault(
                f"The sequence {quoted(sequence.names[code])} of subject {whose} (row "
                f"{records.table.row(spelling[0])}) begins "
                f"{' and '.join(map(quoted, fits.values()))}. Write the planned sequence, or name "
                f"a column of them with {option('sequence')}."
            )
        elif len(spelling):
            findings.note(
                "sequence-completed",
                f"The sequence {quoted(sequence.names[code])} of subject {whose} was taken as "
                f"{quoted(names[code])}, which it begins.",
            )
    return replace(records, sequence=renamed(sequence, names, list(dict.fromkeys(names))))


def _doses_as_written(sequence: str, known: set[str] | None) -> list[str]:
    """Cut a sequence into treatments, of which there may be just one. known: their labels."""
    for way in [*splittings(sequence), [sequence]]:
        keys = [same_treatment(part) for part in way]
        if set(keys) <= {"T", "R", *(known or ())}:
            return keys
    if known is not None:
        return []
    doses = written_doses(sequence) or [sequence] * (len(sequence) == 1 and sequence.isalpha())
    return [same_treatment(dose) for dose in doses]


def _begins(short: list[str], long: list[str]) -> bool:
    return len(short) < len(long) and long[: len(short)] == short


def derive_treatments(records: Records, rows: Ints, findings: Findings) -> Records:
    """Read each row's treatment from its sequence and period."""
    assert records.sequence
    assert records.period
    words: dict[str, int] = {}
    spellings = []
    for name in records.sequence.names:
        written = written_doses(name)
        if not written:
            findings.refuse(
                f"No column is recognised as the treatment, and the sequence {quoted(name)} does "
                f"not spell it. Name the column with {option('treatment')}, or write the "
                "sequences out, as in TRTR."
            )
        spellings.append([words.setdefault(word, len(words)) for word in written])
    doses = _of_rows(in_periods(spellings, records.period), records.sequence, records.period)
    if len(beyond := rows[doses[rows] == UNKNOWN]):
        findings.refuse(_no_such_period(records, beyond))
    findings.note("treatments-derived", "Treatments were derived from sequence and period.")
    entries = np.array([*words, None], dtype=object)[doses]
    return replace(records, treatment=labels(entries, same_treatment))


def _no_such_period(records: Records, rows: Ints) -> str:
    return (
        f"The sequence has no such period: {records.entries(rows, 'sequence')}. Correct the "
        "period or the sequence; each group's periods count from 1."
    )


def find_schedule(records: Records, rows: Ints, doses: list[int], findings: Findings) -> Schedule:
    """Find the sequences, and hold every row's treatment to them."""
    assert records.treatment
    subject, sequence, period = records.subject, records.sequence, records.period
    given = records.treatment.each(doses, UNKNOWN)
    if not period or (len(period.names) == 1 and not sequence):
        spelling = spread(subject.codes[rows], given[rows], len(subject.names))[0]
        return Schedule(list(LETTERS), np.arange(len(LETTERS))[:, None], spelling)
    if not sequence:
        return _from_subjects(records, period, rows, given, findings)
    known = dict(zip(map(same_treatment, records.treatment.names), doses, strict=True))
    spellings = [spell(name, known) or [] for name in sequence.names]
    if any(spellings):
        due = in_periods(spellings, period)
        names = [spelled(spelling) for spelling in spellings]
        if period.names[-1] != str(len(period.names)) and len(period.names) == len(names[0]):
            findings.note(
                "periods-matched",
                f"Periods {listing(period.names, str)} were matched to the sequences in that "
                "order.",
            )
        readable = sequence.each([bool(spelling) for spelling in spellings], False)[rows]
        if not readable.all():
            findings.fault(
                f"Column {quoted(records.column('sequence'))} spells out the treatments, except "
                f"for {records.entries(rows[~readable], 'sequence')}. Correct these entries."
            )
            rows = rows[readable]
    else:
        due = _commonest(sequence, period, rows, given)
        names = [spelled(spelling) for spelling in due.tolist()]
        meanings = listing(zip(sequence.names, names, strict=True), " = ".join)
        findings.note(
            "sequences-derived",
            f"Sequences were derived from the treatments by period: {meanings}.",
        )
        _warn_of_unfinished(names, findings)
    expected = due[sequence.codes[rows], period.codes[rows]]
    wrong = rows[expected != given[rows]]
    if len(wrong) and len(beyond := rows[expected == UNKNOWN]):
        findings.fault(_no_such_period(records, beyond))
        wrong = np.setdiff1d(wrong, beyond)
    if len(wrong):
        treatment = records.treatment
        cases = listing(
            wrong,
            lambda row: (
                f"{records.place(row)} has {quoted(treatment.at(row))} in sequence "
                f"{quoted(sequence.at(row))}"
            ),
        )
        unlike = "" if any(spellings) else ", unlike the other subjects with that code"
        findings.fault(
            f"The sequence contradicts the treatment: {cases}{unlike}. This may be a dosing "
            "error, so it is not repaired. Check the records and correct the table."
        )
    return Schedule(
        names, due, spread(subject.codes[rows], sequence.codes[rows], len(subject.names))[0]
    )


def _commonest(sequence: Labels, period: Labels, rows: Ints, given: Ints) -> Ints:
    """Give the dose that most rows have, for each sequence code and period."""
    due = np.full((len(sequence.names), len(period.names)), UNKNOWN)
    most = np.zeros(due.size, np.int64)
    cell = sequence.codes[rows] * len(period.names) + period.codes[rows]
    for dose in np.unique(given[rows]):
        count = np.bincount(cell[given[rows] == dose], minlength=due.size)
        due.flat[np.flatnonzero(count > most)] = dose
        most = np.maximum(most, count)
    return due


def _from_subjects(
    records: Records, period: Labels, rows: Ints, given: Ints, findings: Findings
) -> Schedule:
    """Take the fullest patterns of treatments as the sequences, and fit the dropouts to them."""
    subject = records.subject
    grid = np.full((len(subject.names), len(period.names)), UNKNOWN)
    grid[subject.codes[rows], period.codes[rows]] = given[rows]
    patterns, pattern_of = np.unique(grid, axis=0, return_inverse=True)
    full: list[int] = []
    follows = np.full(len(patterns), -1)
    open_cases = {}
    for index in np.argsort((patterns == UNKNOWN).sum(axis=1), kind="stable"):
        known = patterns[index] != UNKNOWN
        if not known.any():
            continue
        fits = np.flatnonzero((patterns[full][:, known] == patterns[index, known]).all(axis=1))
        if len(fits) == 0:
            full.append(index)
        elif len(fits) > 1:
            open_cases[index] = " or ".join(
                spelled(patterns[full[fit]].tolist()) for fit in fits[:4]
            )
        follows[index] = fits[0] if len(fits) else len(full) - 1
        if len(full) > MAX_SEQUENCES:
            findings.refuse(
                f"The treatments by period give over {MAX_SEQUENCES} sequences. Check the "
                f"columns named by {option('period')} and {option('treatment')}."
            )
    if open_cases:
        cases = listing(
            np.flatnonzero(np.isin(pattern_of, list(open_cases))),
            lambda code: (
                f"subject {quoted(subject.names[code])} (row "
                f"{records.table.row(int(np.argmax(subject.codes == code)))}) fits "
                f"{open_cases[pattern_of[code]]}"
            ),
        )
        findings.fault(
            f"There is no sequence column, and the treatments leave the sequence open: {cases}. "
            "T is Test, R is Reference, and other letters are other products. "
            f"Add a column of sequences, or name it with {option('sequence')}."
        )
    names = [spelled(pattern) for pattern in patterns[full].tolist()]
    findings.note(
        "sequences-derived", "Sequences were derived from each subject's treatments by period."
    )
    _warn_of_unfinished(names, findings)
    return Schedule(names, patterns[full], follows[pattern_of])


def _warn_of_unfinished(names: list[str], findings: Findings) -> None:
    given = [name for name in names if name.strip("-")]
    if all(name.replace("-", "") in ("TR", "RT") for name in given):
        return  # one pair out of a larger crossover, whose gaps are the other products
    if unfinished := [name for name in given if "-" in name]:
        message = (
            "No subject completed {sequences:list}, which was kept as a sequence of its own. A "
            "column that spells out the planned sequences would settle it."
        )
        findings.append(reservation("unfinished-sequence", message, sequences=unfinished))


def check_one_product_each(
    records: Records, rows: Ints, doses: list[int], findings: Findings
) -> None:
    """Hold several labels of Test, or of Reference, to being doses of one product.

    Labels that count a product's doses come in one order, and those of two products are randomised.
    """
    treatment, period = records.treatment, records.period
    assert treatment
    for product, dose in PRODUCTS.items():
        if doses.count(dose) < 2 or not period:
            continue
        given = rows[np.array(doses)[treatment.codes[rows]] == dose]
        given = given[np.lexsort([period.codes[given], records.subject.codes[given]])]
        codes, same_subject = treatment.codes[given], np.diff(records.subject.codes[given]) == 0
        orders = {
            pair
            for pair in zip(codes[:-1][same_subject], codes[1:][same_subject], strict=True)
            if pair[0] != pair[1]
        }
        names = [name for name, each in zip(treatment.names, doses, strict=True) if each == dose]
        pooled = reservation(
            "products-pooled",
            f"{option(product)} names {{labels:list}}, and subjects had more than one of them, so "
            "they seem to be different products. Pooled, a good one could hide a bad one. Assess "
            "each by itself.",
            labels=names,
        )
        if any(pair[::-1] in orders for pair in orders):
            findings.fault(pooled.message)
        elif orders and len({name.rstrip(string.digits).casefold() for name in names}) > 1:
            findings.append(pooled)
