"""Where the package's own files are, and how it writes the user's."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from replicatebe._errors import InputError

PACKAGE = Path(__file__).parent
PARTIAL_PREFIX = ".replicatebe-"  # of what is still being written
REPORT_ENDINGS = (".docx", ".html", ".htm")
# Windows' codes for denied access and for a violation of sharing or of a lock. It gives the first
# also for replacing a file that is open.
_IN_USE = (5, 32, 33)
# The marks of every file that was read. A DataFrame loses its own record in a merge.
_inputs: set[object] = set()


def shipped(name: str) -> Path:
    """Find a data file or folder: inside the package when installed, beside it in a checkout."""
    installed = PACKAGE / "_data"
    return (installed if installed.is_dir() else PACKAGE.parent) / name


def cache_folder() -> Path:
    """Give the per-user cache, which REPLICATEBE_CACHE moves. It may not exist or be writable."""
    if chosen := os.environ.get("REPLICATEBE_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("replicatebe", appauthor=False)


def protect_input(path: Path) -> None:
    """Keep this process from ever writing over a file."""
    with contextlib.suppress(OSError):  # it has gone since
        _inputs.update(_marks(path))


def _marks(path: Path) -> set[object]:
    """Know a file by its place, which outlasts an edit, and its identity, which outlasts a move."""
    status = path.stat()
    return {path.resolve(), (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)}


def _require_replaceable(path: Path, hashes: Collection[str | None] = ()) -> None:
    if not path.is_file():
        return
    if _marks(path) & _inputs or (any(hashes) and sha256(path) in hashes):
        raise InputError(f"{path} holds the study's own data; choose another name.")
    # Renaming a draft needs no right to the file that it replaces, and root has every right.
    if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(
            f"Cannot write {path}: it is read-only. Choose another name, or make it writable."
        )


def output_path(path: object, endings: Sequence[str], inputs: Collection[str | None] = ()) -> Path:
    """Check the name of a file to be written.

    inputs: the SHA-256 of files that must survive, even if another process has read them.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}; name a file, such as 'study{endings[0]}'.")
    target = Path(path)
    with contextlib.suppress(OSError):  # writing will say what is wrong
        _require_replaceable(target, inputs)
        if not target.resolve().parent.is_dir():
            raise InputError(f"Cannot write {target}: its folder does not exist. Make it first.")
    if target.suffix.lower() not in endings:
        raise InputError(f"Cannot write {target}: its name must end in {' or '.join(endings)}.")
    return target


def sha256(path: Path) -> str:
    """Hash a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a file that `write_whole` could not start, and leave nothing behind."""
    with _draft(path) as (draft, _):
        draft.touch()


def write_new(path: Path, content: bytes) -> None:
    """Write a file that does not exist yet, through to the disk."""
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file whole or not at all: a failure leaves any earlier file as it was."""
    with _draft(path) as (draft, target):
        write_new(draft, content.encode() if isinstance(content, str) else content)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


@contextlib.contextmanager
def _draft(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """Give a name beside the real target, and turn the system's refusals into ours."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f"{PARTIAL_PREFIX}{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not an ordinary file")
        _require_replaceable(Path(path))
        try:
            yield draft, target
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Name a file in a folder that exists, has room and may be written to."
        if getattr(error, "winerror", None) in _IN_USE and os.path.lexists(target):
            remedy = "If it is open in Word, Excel or another program, close it and try again."
        raise InputError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. {remedy}"
        ) from error
