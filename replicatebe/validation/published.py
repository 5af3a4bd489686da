"""The published data sets. They are not ours to ship, so the package knows them by their hashes."""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from replicatebe._files import sha256
from replicatebe._progress import progress_bar

ORIGIN = "https://raw.githubusercontent.com"
ATTEMPTS = 2  # for each file
MOST_UNANSWERED = 3  # files in a row, after which the server counts as out of reach


class DataFile(NamedTuple):
    """A data set as it was found."""

    dataset: str
    path: Path
    origin: str
    sha256: str  # as found; empty if the file is missing
    status: str  # "verified", "bundled", "missing" or "altered"
    detail: str = ""


def locate(folder: Path, name: str) -> Path:
    """Find a file in a folder, or else in the nearest of its subfolders, three levels down."""
    candidates = (path for depth in range(4) for path in sorted(folder.glob("*/" * depth + name)))
    return next(candidates, folder / name)


def verify_published(entry: dict[str, str], folder: Path, why_missing: str = "") -> DataFile:
    """Look for one entry of the manifest, and verify it."""
    path = locate(folder, entry["file"])
    origin = f"{entry['collection']}; {entry['repository']} at {entry['commit'][:10]}"
    try:
        digest = sha256(path)
    except OSError as error:
        detail = why_missing or f"{entry['file']} cannot be read: {error.strerror}"
        return DataFile(entry["case"], path, origin, "", "missing", detail)
    if digest != entry["sha256"]:
        detail = f"{entry['file']} is not the published file, whose SHA-256 is {entry['sha256']}"
        return DataFile(entry["case"], path, origin, digest, "altered", detail)
    return DataFile(entry["case"], path, origin, digest, "verified")


def download_published(manifest: list[dict[str, str]], folder: Path) -> dict[str, str]:
    """Fetch what is missing or damaged from its pinned commit. Give each failure's reason."""
    origin = os.environ.get("REPLICATEBE_MIRROR", ORIGIN).rstrip("/")
    failures: dict[str, str] = {}
    unanswered, last = 0, ""
    with progress_bar("Downloading", len(manifest)) as advance:
        for entry in manifest:
            # Waiting for each of the others in turn would only take longer to say the same.
            if unanswered < MOST_UNANSWERED:
                last, answered = _fetch(entry, origin, folder)
                unanswered = 0 if answered else unanswered + 1
            if last:
                failures[entry["case"]] = last
            advance(1)
    return failures


def _fetch(entry: dict[str, str], origin: str, folder: Path) -> tuple[str, bool]:
    """Give the reason if a file cannot be had, and whether the server answered."""
    import pooch
    import requests

    pooch.get_logger().setLevel(logging.WARNING)
    url = f"{origin}/{entry['repository']}/{entry['commit']}/{entry['path']}"
    for _ in range(ATTEMPTS):
        try:
            pooch.retrieve(url, f"sha256:{entry['sha256']}", entry["file"], folder)
        except requests.exceptions.SSLError as error:
            problem = f"no secure connection to {origin}", False
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                return (
                    f"the certificate of {origin} is not trusted. If your company inspects "
                    "traffic, set REQUESTS_CA_BUNDLE to the file of its certificate"
                ), False
        except (requests.ConnectionError, requests.Timeout):
            problem = f"no connection to {origin}", False
        except OSError as error:
            problem = f"{entry['file']} could not be downloaded: {error}", True
        except ValueError:
            return f"the download of {entry['file']} has the wrong SHA-256", True
        else:
            return "", True
    return problem
