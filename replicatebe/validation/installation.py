"""Checks that the software which runs is the software which was validated."""

import base64
import datetime
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from replicatebe import datasets
from replicatebe._files import PACKAGE, sha256, shipped
from replicatebe._version import __version__
from replicatebe.analysis.fit import fit

# The libraries that take part in a calculation.
NUMERICAL = ("numpy", "scipy", "pandas", "jax", "jaxlib", "formulaic")


class NotAvailableError(Exception):
    """A check cannot be made here. The message gives the remedy."""


class InstallationCheck(NamedTuple):
    """Something that must be so of the installation."""

    quantity: str
    expected: str
    observe: Callable[[], str]
    source: str
    remedy: str


def checks() -> list[InstallationCheck]:
    """List the checks."""
    lines = shipped("constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if "==" in line)
    install = " ".join(f"{name}=={pins[name]}" for name in NUMERICAL)
    return [
        *(
            InstallationCheck(
                f"version of {name}",
                pins[name],
                lambda name=name: metadata.version(name),  # type: ignore[misc]
                "constraints.txt",
                f"Install the validated versions: pip install {install}",
            )
            for name in NUMERICAL
        ),
        InstallationCheck(
            "package files that differ from their recorded hashes",
            "none",
            _changed_files,
            "the RECORD of the installed wheel",
            "Install replicatebe again.",
        ),
        InstallationCheck(
            "precision of the engine",
            "float64",
            _precision,
            "a change of 1e-10 in the ratio, which float32 cannot hold",
            "Install JAX again, and unset any XLA_FLAGS.",
        ),
    ]


def _changed_files() -> str:
    recorded = {}
    for distribution in metadata.distributions(name="replicatebe"):
        if Path(str(distribution.locate_file("replicatebe"))).resolve() == PACKAGE.resolve():
            # Not .files, which passes over those that have gone missing.
            for line in (distribution.read_text("RECORD") or "").splitlines():
                name, digest, _ = line.rsplit(",", 2)
                if name.startswith("replicatebe/") and digest:
                    recorded[name.removeprefix("replicatebe/")] = digest
    if not recorded:
        raise NotAvailableError(
            "This copy runs from a source checkout, which has no recorded hashes. Install it with "
            "pip, without -e, and validate from another folder."
        )
    present = {
        path.relative_to(PACKAGE).as_posix(): "sha256="
        + base64.urlsafe_b64encode(bytes.fromhex(sha256(path))).decode().rstrip("=")
        for path in PACKAGE.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    changed = sorted(name for name in recorded | present if recorded.get(name) != present.get(name))
    return ", ".join(changed) or "none"


def _precision() -> str:
    data = datasets.load("full-replicate")
    nudged = data.assign(AUC=data["AUC"] * np.where(data["treatment"] == "T", 1 + 1e-10, 1))
    change = fit(nudged, "AUC").estimate - fit(data, "AUC").estimate
    return "float64" if abs(change - 1e-10) < 1e-12 else f"less: the change came out as {change:g}"


def environment() -> dict[str, str]:
    """Describe the software, the platform and the time."""
    return {
        "replicatebe": __version__,
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        **{name: metadata.version(name) for name in NUMERICAL},
        "platform": platform.platform(),
        "machine": platform.machine(),
        "host": platform.node(),
        "location": str(PACKAGE),
        "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }
