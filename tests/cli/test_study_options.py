"""The command-line flags for reading a study."""

import subprocess
import sys
from typing import Annotated

import typer
from made_up import clean
from typer.testing import CliRunner

from replicatebe.cli.study_options import File, with_study_options
from replicatebe.data.options import StudyOptions


def invoke(tmp_path, *arguments):
    received = {}
    app = typer.Typer()

    @app.command()
    @with_study_options
    def command(
        file: File,
        read,
        options: dict,
        response: Annotated[str, typer.Argument()],
        level: Annotated[float, typer.Option()] = 0.9,
    ):
        received.update(data=read(file), options=options, response=response, level=level)

    clean().to_csv(tmp_path / "a.csv", index=False)
    return CliRunner().invoke(app, [str(tmp_path / "a.csv"), "Cmax", *arguments]), received


def test_the_command_gets_the_table_and_only_the_options_given(tmp_path):
    _, received = invoke(tmp_path, "--level", "0.95", "--decimal", ".")
    assert received.pop("data").shape == (32, 6)
    assert received == {"options": {}, "response": "Cmax", "level": 0.95}


def test_every_option_has_its_flag(tmp_path):
    flags = (
        "--subject a --sequence b --period c --treatment d --group e --nested --not-logged "
        "--test T1 --test T2 --reference R --exclude BLQ --exclude -1 --where x=1 --where x= "
        "--omit 12=vomited --omit 7:3=a=b --ignore remark --potency T=96 --potency-correction"
    )
    options = invoke(tmp_path, *flags.split())[1]["options"]
    assert options.keys() == StudyOptions.__annotations__.keys()
    assert (options["logged"], options["test"], options["reference"]) == (False, ["T1", "T2"], "R")
    assert (options["exclude"], options["where"]) == (["BLQ", "-1"], {"x": ["1", ""]})
    assert (options["omit"], options["ignore"]) == ({"12": "vomited", "7:3": "a=b"}, ["remark"])


def test_a_condition_needs_its_equals_sign(tmp_path):
    assert "COLUMN=ENTRY" in str(invoke(tmp_path, "--where", "parent")[0].exception)


def test_the_flags_load_no_numpy():
    code = "import sys, replicatebe.cli.study_options; print('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "False"
