"""A run's folder on disk: written whole or not at all, with a manifest of its files.

This is a stored format, which docs/study.md describes. A file or a key may be added, and none may
go or change its meaning.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path, PurePosixPath, PureWindowsPath

from replicatebe._errors import InputError
from replicatebe._files import PARTIAL_PREFIX, write_new
from replicatebe._findings import listing, option

FORMAT = 1
MANIFEST, RESULTS, INPUTS = "manifest.json", "results.json", "inputs"


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """What a folder holds. Its paths are relative to the folder, with forward slashes."""

    format: int = FORMAT
    fingerprint: str
    is_interim: bool
    software: Mapping[str, str]
    plan: str
    inputs: Mapping[str, str]  # where each file is that the plan names, by the plan's path for it
    files: Mapping[str, str]  # each one's SHA-256


def is_inside(path: str) -> bool:
    """Say whether a relative path stays within its folder, on any system."""
    parts = PureWindowsPath(path)
    return bool(parts.parts) and not parts.anchor and ".." not in parts.parts


def stored_names(plan: str, paths: Collection[str]) -> dict[str, str]:
    """Give each input its place in the folder: that beside the plan, unless it lies elsewhere."""
    names, taken = {}, {plan.casefold()}
    for number, path in enumerate(paths, 1):
        name = PurePosixPath(path).as_posix()
        if not is_inside(path) or "\\" in path or name.casefold() in taken:
            name = f"elsewhere/{number}/{PureWindowsPath(path).name}"
        taken.add(name.casefold())
        names[path] = f"{INPUTS}/{name}"
    return names


def read_manifest(folder: Path) -> Manifest:
    """Read a folder's manifest, or say why the folder is not a run's."""
    try:
        entries = json.loads((folder / MANIFEST).read_bytes())
        if entries["format"] > FORMAT:
            raise InputError(
                f"{folder} has format {entries['format']}, and this version of replicatebe reads "
                f"format {FORMAT}. Install a later one."
            )
        manifest = Manifest(**{each.name: entries[each.name] for each in fields(Manifest)})
        paths = [manifest.plan, *manifest.inputs.values(), *manifest.files.keys()]
        if all(map(is_inside, paths)) and isinstance(manifest.software, dict):
            return manifest
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{folder} is not the folder of a run: {MANIFEST}: {error.strerror}."
        ) from None
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{folder / MANIFEST} is damaged. Restore it, or run the plan again.")


def files_in(folder: Path) -> set[str]:
    """List all that a folder holds, as a manifest would."""
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()}


def require_free(target: Path, overwrite: bool, fingerprint: str, inputs: Collection[Path]) -> None:
    """Refuse a place where the folder cannot go, or where something would be lost by it."""
    with _refusing(target):
        if not target.resolve().parent.is_dir():
            raise InputError(
                f"Cannot write {target}: its parent folder does not exist. Make it first."
            )
        if Path.cwd().is_relative_to(target.resolve()):
            raise InputError(
                f"Cannot write {target}, since it holds the current folder. Name a new one."
            )
        if not os.path.lexists(target) or (target.is_dir() and not any(target.iterdir())):
            return
        if not overwrite:
            raise InputError(
                f"{target} exists. Choose another name, or replace an earlier run with "
                f"{option('overwrite', True)}."
            )
        if not (target / MANIFEST).is_file():
            raise InputError(
                f"{target} is not the folder of a run, and only that is replaced. Choose another "
                "name."
            )
        earlier = read_manifest(target)
        if own := sorted(files_in(target) - {MANIFEST, *earlier.files}):
            raise InputError(
                f"{target} has files that no run wrote: {listing(own)}. Move them, or choose "
                "another name."
            )
        if any(each.resolve().is_relative_to(target.resolve()) for each in inputs):
            raise InputError(f"{target} holds the plan or its files; choose another name.")
        if earlier.is_interim and earlier.fingerprint != fingerprint:
            raise InputError(
                f"{target} holds an interim analysis under the fingerprint {earlier.fingerprint}, "
                "and the plan's analysis has changed since. The method cannot change between the "
                "stages; restore it."
            )


def write_folder(target: Path, files: Mapping[str, bytes], manifest: Manifest) -> None:
    """Fill a draft beside the target, and then rename it. Any failure leaves all as it was."""
    described = json.dumps(asdict(manifest), indent=2).encode() + b"\n"
    place = Path(os.path.realpath(target))
    draft, earlier = (place.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}") for _ in range(2))
    with _refusing(target):
        try:
            for name, content in {**files, MANIFEST: described}.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                write_new(draft / name, content)
            if place.exists():
                place.rename(earlier)
            draft.rename(place)
        finally:
            if earlier.exists() and not place.exists():
                earlier.rename(place)
            for leftover in draft, earlier:
                shutil.rmtree(leftover, ignore_errors=True)


@contextlib.contextmanager
def _refusing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Name a place that has room and may "
            "be written to, and close any of its files that are open."
        ) from error
