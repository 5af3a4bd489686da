"""A command ends quietly when its reader leaves, or at Ctrl-C."""

import os
import subprocess
import sys

import pytest

from replicatebe._files import shipped

CROSSOVER = shipped("datasets") / "crossover.csv"
SAMPLES = shipped("datasets") / "concentrations.csv"
INTERRUPTED_IMPORT = """
import runpy, signal, sys

class Interrupt:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                print("swallowed, as by JAX")

signal.signal(signal.SIGINT, signal.default_int_handler)  # a run in the background ignores it
sys.meta_path.insert(0, Interrupt())
runpy.run_module("replicatebe", run_name="__main__")
"""


def into_a_closed_pipe(*arguments, errors_too=False):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        return subprocess.run(
            [sys.executable, "-m", "replicatebe", *arguments],
            stdout=pipe,
            stderr=pipe if errors_too else subprocess.PIPE,
            text=True,
        )


@pytest.mark.parametrize("errors_too", [False, True])
def test_a_closed_pipe_loses_no_file(errors_too, tmp_path):
    path = tmp_path / "pk.csv"
    done = into_a_closed_pipe("nca", SAMPLES, "--json", "--output", path, errors_too=errors_too)
    assert (done.returncode, path.exists()) == (0, True)
    assert errors_too or done.stderr.endswith(f"Wrote {path}\n")


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["generate", "--n", "2000"]])
def test_a_closed_pipe_is_no_error(arguments):
    done = into_a_closed_pipe(*arguments)
    assert (done.returncode, "Error" in done.stderr) == (0, False)


def test_a_closed_pipe_keeps_the_status_of_a_refusal(tmp_path):
    arguments = "assess", CROSSOVER, "AUC=ema", "--write-data", tmp_path / "pk.pdf"
    assert into_a_closed_pipe(*arguments, errors_too=True).returncode == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["assess", CROSSOVER, "AUC=ema", "--write-data"],
        ["nca", SAMPLES, "--output"],
        ["simulate", "--rule", "ema", "--runs", 10, "--studies"],
    ],
)
def test_files_are_written_before_the_result_is_printed(arguments, command, tmp_path, monkeypatch):
    path, was_there = tmp_path / "out.csv", []
    monkeypatch.setattr(
        "replicatebe.cli.output.Forgiving.write",
        lambda _, text: text and was_there.append(path.exists()),
    )
    assert command(*arguments, path)[0] == 0
    assert set(was_there) == {True}


@pytest.mark.parametrize("module", ["typer", "replicatebe.cli.app", "scipy"])
def test_ctrl_c_during_the_imports(module):
    code = INTERRUPTED_IMPORT.format(module=module)
    arguments = [sys.executable, "-c", code, "assess", CROSSOVER, "AUC=ema"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, "", "")
