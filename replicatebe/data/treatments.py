"""Which label is Test and which is Reference, and what the sequences spell."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from replicatebe._arrays import Ints
from replicatebe._findings import Findings, listing, option, quoted
from replicatebe.data.options import as_list
from replicatebe.io.cells import Labels, text

# A dose is coded by its position here: Test, Reference, then any other treatments.
LETTERS = "TRXYZUVWABCDEFGHIJKLMNOPQS"
TEST, REFERENCE = 0, 1
PRODUCTS = {"test": TEST, "reference": REFERENCE}

_SIDES = {"t": "T", "test": "T", "r": "R", "ref": "R", "ref.": "R", "reference": "R"}
_NUMBERED = re.compile(r"(?:t|r|test|ref|reference)[ _-]?[0-9]", re.IGNORECASE)
_DOSE = re.compile(r"[^\W\d_][0-9]?")
_BETWEEN = re.compile(r" ?(?:->|[-/,;|>_+:\u2013\u2014\u2192]) ?")


def side(label: str) -> str | None:
    """Give 'T' or 'R' for a label that plainly means Test or Reference."""
    return _SIDES.get(label.casefold())


def same_treatment(label: str) -> str:
    """Give the key on which spellings such as 'T' and 'test' agree."""
    return side(label) or label.casefold()


@lru_cache(maxsize=1024)
def splittings(sequence: str) -> tuple[list[str], ...]:
    """Give the ways to cut a sequence into doses: at signs, at spaces, or letter by letter."""
    ways = [
        _BETWEEN.split(sequence),
        sequence.split(),
        re.findall(r".[0-9]*", sequence),
        list(sequence),
    ]
    return tuple(way for way in ways if len(way) > 1)


def written_doses(sequence: str) -> list[str]:
    """Cut a sequence such as 'ABAB' or 'Test-Ref' into its labels; a mere code gives none."""
    if re.match(r"(?i)seq|group|arm", sequence):
        return []
    ways = splittings(sequence)
    return next((way for way in ways if all(_DOSE.fullmatch(same_treatment(w)) for w in way)), [])


def spell(sequence: str, doses: Mapping[str, int]) -> list[int] | None:
    """Read a sequence as doses, given the dose of each `same_treatment` key."""
    known = {"T": TEST, "R": REFERENCE, **doses}
    for way in splittings(sequence):
        keys = [same_treatment(part) for part in way]
        if all(each in known for each in keys):
            return [known[each] for each in keys]
    return None


def spells_doses(sequences: list[str], treatments: list[str]) -> bool:
    """Tell whether every sequence is spelled in T and R, or in these treatments' labels."""
    doses = dict.fromkeys(map(same_treatment, treatments), TEST)
    return all(spell(sequence, doses) for sequence in sequences)


def assign_doses(
    treatment: Labels,
    column: str,
    options: Mapping[str, object],
    implied: Callable[[], Ints | None],
    findings: Findings,
) -> list[int] | None:
    """Give each treatment label its dose code, or record a fault and give None.

    `implied` gives each row's dose by sequences spelled in T and R, or -1, if they are so spelled.
    """
    names = treatment.names
    keys = [same_treatment(name) for name in names]
    holds = f"Column {quoted(column)} holds {listing(names)}"
    if len(names) > len(LETTERS):
        findings.fault(
            f"{holds}: too many to be treatments. Name the right column with {option('treatment')}."
        )
        return None
    doses: dict[str, int] = {}
    for product, dose in PRODUCTS.items():
        for label in map(text, as_list(options.get(product))):
            if same_treatment(label) not in keys:
                findings.fault(
                    f"There is no {product.title()}: {option(product)} names {quoted(label)}. "
                    f"{holds}."
                )
                return None
            if doses.setdefault(same_treatment(label), dose) != dose:
                findings.fault(f"{quoted(label)} cannot be both Test and Reference.")
                return None
    if len(names) == 1:
        lacking = "Reference" if doses.get(keys[0], keys[0]) in (TEST, "T") else "Test"
        findings.fault(
            f"There is no {lacking}. {holds} only, and a comparison needs two treatments."
        )
        return None
    if doses or len(names) == 2:
        for dose in (TEST, REFERENCE):  # the plain words fill in what the options leave open
            if dose not in doses.values() and LETTERS[dose] in keys:
                doses.setdefault(LETTERS[dose], dose)
    if len(names) == 2 and len(doses) == 1:
        ((known, dose),) = doses.items()
        other = 1 - keys.index(known)
        doses[keys[other]] = 1 - dose
        product = "Reference" if dose == TEST else "Test"
        findings.note(
            "other-treatment", f"{quoted(names[other])}, the only other treatment, is {product}."
        )
    if not doses and len(names) == 2 and (by_sequence := implied()) is not None:
        doses = _from_sequences(treatment, by_sequence, findings)
    if len(set(doses.values())) < 2:
        findings.fault(f"{holds}. {_question(names)}")
        return None
    others = iter(range(2, len(LETTERS)))
    return [doses[each] if each in doses else next(others) for each in keys]


def _from_sequences(treatment: Labels, implied: Ints, findings: Findings) -> dict[str, int]:
    seen = [np.unique(implied[(treatment.codes == code) & (implied >= 0)]) for code in (0, 1)]
    if sorted(each.tolist() for each in seen) != [[TEST], [REFERENCE]]:
        return {}
    test, reference = treatment.names[:: 1 if seen[0][0] == TEST else -1]
    findings.note(
        "treatments-from-sequences",
        f"The sequences show, for every subject, that {quoted(test)} is Test and "
        f"{quoted(reference)} is Reference.",
    )
    return {same_treatment(test): TEST, same_treatment(reference): REFERENCE}


def _question(names: list[str]) -> str:
    if len(names) == 2:
        return (
            f"Which is the reference? A swap would invert the ratio, so say "
            f"{option('reference', names[0])} or {option('reference', names[1])}."
        )
    question = f"Name the pair to compare with {option('test')} and {option('reference')}."
    if any(_NUMBERED.fullmatch(name) for name in names):
        question += (
            " If the numbers count repeated doses of one product, name all its labels, as in "
            f"{option('test', ['T1', 'T2'])}."
        )
    return question
