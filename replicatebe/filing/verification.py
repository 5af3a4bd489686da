"""Whether a run's folder is as it was written, and still gives its figures."""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from replicatebe._document import Block, Bullets, Text, facts
from replicatebe._errors import ConvergenceError, InputError
from replicatebe._files import sha256
from replicatebe._plain import public_fields
from replicatebe._result import BaseResult
from replicatebe._version import __version__
from replicatebe.filing.folder import MANIFEST, RESULTS, Manifest, files_in, read_manifest
from replicatebe.study.analysis import analyse
from replicatebe.study.plan import read_plan
from replicatebe.study.result import Study

# Another processor may end a search a step away, which moves a figure by about 1e-8 of itself.
RELATIVE, ABSOLUTE = 1e-6, 1e-9
MOST_LISTED = 20
# The wording may change, and so may the path that the optimiser took.
_NO_FIGURES = {
    "findings",
    "notes",
    "warnings",
    "reservations",
    "reconciliation",
    "iterations",
    "gradient",
}
_GROWING = {"sensitivity"}  # a later version may try more analyses


@dataclass(frozen=True, kw_only=True, repr=False)
class Verification(BaseResult):
    """What differs between a folder, its manifest and a new run of its plan."""

    differences: tuple[str, ...]
    notes: tuple[str, ...]
    files: int  # whose hashes were checked
    figures: int  # that were compared

    @property
    def passed(self) -> bool:
        """Whether nothing differs."""
        return not self.differences

    def _blocks(self, verbose: bool) -> list[Block]:
        outcome = "VERIFIED" if self.passed else "NOT VERIFIED"
        beyond = len(self.differences) - MOST_LISTED
        listed = [*self.differences[:MOST_LISTED], *[f"And {beyond} more."] * (beyond > 0)]
        lists = [Bullets(listed, "Differences"), Bullets(self.notes, "Notes")]
        files, figures = str(self.files), f"{self.figures:,}"
        if verbose:
            counts = {"Files held to their hashes": files, "Figures held to a new run": figures}
            return [Text(f"{outcome}."), facts("counts", "", counts), *lists]
        held = f"{files} files were held to their hashes, and {figures} figures to a new run."
        return [Text(f"{outcome}. {held}"), *lists]

    def _entries(self) -> dict[str, Any]:
        return public_fields(self, passed=self.passed)

    def __bool__(self) -> bool:
        return self.passed


def verify(folder: str | os.PathLike[str]) -> Verification:
    """Check a run's folder against its hashes, run its plan again, and compare the figures.

    The hashes show a change. They are no defence against someone who rewrites the whole folder.

    Args:
        folder: What `run` wrote, wherever it has been moved to.

    Raises:
        InputError: The folder is not a run's, or has a later format.

    Examples:
        >>> rbe.verify("results").passed
        True
    """
    return rerun(folder)[0]


def rerun(folder: str | os.PathLike[str]) -> tuple[Verification, Study | None]:
    """Verify a folder, and give its study too if that can be run."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder is {folder!r}; name the folder of a run, such as 'results'.")
    place = Path(folder)
    manifest, study, compared = read_manifest(place), None, []
    differences = list(_of_files(place, manifest))
    notes = [
        f"{name} is not a file of the run."
        for name in sorted(files_in(place) - {MANIFEST, *manifest.files})
    ]
    version = manifest.software.get("replicatebe")
    if version != __version__:
        notes.append(f"The folder was written by replicatebe {version}, and this is {__version__}.")
    try:
        moved = {path: place / name for path, name in manifest.inputs.items()}
        study = analyse(read_plan(place / manifest.plan), moved)
        stored = json.loads((place / RESULTS).read_bytes())
    except (InputError, ConvergenceError) as error:
        differences.append(f"The plan cannot be run again. {error}")
    except (OSError, ValueError):
        differences.append(f"{RESULTS} cannot be read, so no figure was compared.")
    else:
        if study.fingerprint != manifest.fingerprint:
            differences.append(
                f"The plan's fingerprint is {study.fingerprint}, and was {manifest.fingerprint}."
            )
        skipped = _NO_FIGURES | (set() if version == __version__ else _GROWING)
        compared = list(_figures(stored, study.to_dict(), "", skipped))
        differences += [
            f"{path} was {old}, and is {new} in a new run."
            for path, old, new in compared
            if not _agree(old, new)
        ]
        differences += [f"{RESULTS} holds no figures."] * (not compared)
    verification = Verification(
        differences=tuple(differences),
        notes=tuple(notes),
        files=len(manifest.files),
        figures=len(compared),
    )
    return verification, study


def _of_files(folder: Path, manifest: Manifest) -> Iterator[str]:
    for name in sorted({RESULTS, manifest.plan, *manifest.inputs.values()} - manifest.files.keys()):
        yield f"{MANIFEST} has no hash of {name}."
    for name, recorded in manifest.files.items():
        try:
            if sha256(folder / name) != recorded:
                yield f"{name} has changed."
        except OSError:
            yield f"{name} is missing, or cannot be read."


def _figures(old: Any, new: Any, path: str, skipped: set[str]) -> Iterator[tuple[str, Any, Any]]:
    """Pair each stored number and verdict with the new one. New keys are passed over."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in (key for key in old if key not in skipped):
            yield from _figures(old[key], new.get(key), f"{path}/{key}".lstrip("/"), skipped)
    elif isinstance(old, list) and isinstance(new, list):
        yield f"The length of {path}", len(old), len(new)
        for number, (before, now) in enumerate(zip(old, new, strict=False)):
            yield from _figures(before, now, f"{path}/{number}", skipped)
    elif isinstance(old, dict | list) or isinstance(new, dict | list):
        yield path, type(old).__name__, type(new).__name__
    elif not (isinstance(old, str) and isinstance(new, str)):
        yield path, old, new


def _agree(old: Any, new: Any) -> bool:
    if isinstance(old, int | float) and isinstance(new, int | float):
        return math.isclose(old, new, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return bool(old == new)
