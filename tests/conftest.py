"""Settings and fixtures that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# Tests and the commands that they start leave the user's own cache alone.
os.environ.setdefault("REPLICATEBE_CACHE", str(Path(__file__).parents[1] / "build" / "cache"))
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"


@pytest.fixture(scope="session")
def published():
    """The folder of published data sets, which are not ours to keep in this repository."""
    folder = os.environ.get("REPLICATEBE_DATA")
    if not folder:
        pytest.skip("set REPLICATEBE_DATA to the folder of published data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def published_file(published):
    """Find a published data set by its file name, in that folder or a subfolder."""
    from replicatebe.validation.cases import locate

    return lambda name: locate(published, name)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("REPLICATEBE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"REPLICATEBE_NO_SKIPS is set, and this test skipped: {report.longrepr}"
    return report


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process; give its exit status, output and error output."""
    from replicatebe.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["replicatebe", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run
