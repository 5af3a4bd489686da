"""The batches' measured content, and the correction of peaks and areas for it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from replicatebe._arrays import Bools, Floats
from replicatebe._findings import Finding, Findings, listing, option, quoted, reservation, warning
from replicatebe.data.endpoints import Endpoint
from replicatebe.data.options import StudyOptions
from replicatebe.data.treatments import PRODUCTS, same_treatment

MOST_APART = 5  # percent


@dataclass(frozen=True, kw_only=True)
class Potency:
    """The contents of the two batches, in percent of the label."""

    test: float
    reference: float
    corrected: bool  # each value was multiplied by 100 over its product's content

    @property
    def is_apart(self) -> bool:
        """Whether they differ by over 5%, in points or as a ratio. The texts do not say which."""
        low, high = sorted((self.test, self.reference))
        return round(max(high - low, 100 * (high / low - 1)), 9) > MOST_APART


def correction(potency: Potency | None, is_test: Bools) -> Floats:
    """Give the factor by which each value is multiplied."""
    if potency is None or not potency.corrected:
        return np.ones(is_test.shape)
    return 100 / np.where(is_test, potency.test, potency.reference)


def potency_of(
    options: StudyOptions,
    doses: Mapping[str, int],
    labels: Collection[str],
    endpoint: Endpoint,
    findings: Findings,
) -> Potency | None:
    """Find the contents of Test and Reference. labels: of all the treatments in the table."""
    given, corrects = options.get("potency"), options.get("potency_correction")
    if not given:
        if corrects:
            findings.refuse(f"A correction needs the batches' contents; give {option('potency')}.")
        return None
    known = {same_treatment(label): label for label in (*labels, *doses)}
    if unknown := [label for label in given if same_treatment(label) not in known]:
        findings.refuse(
            f"{option('potency')} names {listing(unknown)}, but the treatments are "
            f"{listing(known.values())}. Give each content under its treatment's label."
        )
    contents = {}
    for product, dose in PRODUCTS.items():
        names = [label for label in doses if doses[label] == dose]
        keys = set(map(same_treatment, names))
        found = {content for label, content in given.items() if same_treatment(label) in keys}
        if len(found) != 1:
            findings.refuse(
                f"{option('potency')} gives {'several contents' if found else 'no content'} for "
                f"{product.title()} ({listing(names, quoted)}). Give one for each batch."
            )
        contents[product] = found.pop()
    potency = Potency(**contents, corrected=corrects is not False and endpoint.is_exposure)
    _report(potency, corrects is not False, endpoint, findings)
    return potency


def forgotten_correction(recorded: Sequence[float], options: StudyOptions) -> list[Finding]:
    """Object if a file of ours comes from a corrected analysis, and this one has no contents."""
    if not recorded or options.get("potency"):
        return []
    contents = dict(zip("TR", recorded, strict=True))
    message = (
        "The analysis that wrote this table corrected for potency, and the table holds the values "
        "as they were measured. Add {remedy}."
    )
    return [reservation("potency-forgotten", message, remedy=option("potency", contents))]


def _report(potency: Potency, is_asked: bool, endpoint: Endpoint, findings: Findings) -> None:
    contents = {"test": potency.test, "reference": potency.reference}
    stated = "The batches held {test:g}% (Test) and {reference:g}% (Reference) of the label."
    done = (
        "Each peak and area was multiplied by 100 over its product's content, and the corrected "
        "analysis decides."
        if is_asked
        else "No value was corrected for that."
    )
    findings.note("potency", f"{stated} {done}", **contents)
    if is_asked and not potency.corrected:
        message = "{endpoint} is neither a peak nor an area, so it was not corrected for potency."
        findings.note("potency-not-applied", message, endpoint=endpoint.parameter)
    if is_asked and not potency.is_apart:
        message = (
            f"The values were corrected for potency, although the contents, {{test:g}}% and "
            f"{{reference:g}}%, are within {MOST_APART}% of each other. The guidelines provide "
            "for a correction only where no such pair of batches could be had."
        )
        findings.append(warning("potency-correction-unneeded", message, **contents))
    if not is_asked and potency.is_apart:
        message = (
            f"The batches' contents, {{test:g}}% and {{reference:g}}%, are more than {MOST_APART}% "
            "apart, and the values were not corrected. The guidelines ask for closer batches, or "
            "for a correction that the protocol has announced."
        )
        findings.append(reservation("potency-apart", message, **contents))
