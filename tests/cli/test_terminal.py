"""The terminal is brief, and says each thing once."""

import re
import subprocess
import sys
from pathlib import Path

from typer.main import get_command

from replicatebe.cli.app import app

PREDOSE = Path(__file__).parents[1] / "faults" / "predose.csv"
FLAG = "Pre-dose value above 5% of Cmax: subject 3"


def test_an_assessment_is_a_screen_and_keeps_what_needs_attention(command):
    call = ["assess", PREDOSE, "AUClast=fda", "Cmax=fda", "--nca", "--omit", "5=vomited"]
    _, brief, errors = command(*call)
    assert len(brief.splitlines()) <= 24
    for words in "Reservations", FLAG, "vomited", "Test ('T') to Reference ('R')", "--verbose":
        assert brief.count(words) == 1
    assert errors.startswith(f"Warning: {FLAG}")
    assert "To check by hand" in command(*call, "--verbose")[1]


def test_a_warning_is_not_repeated_where_both_streams_meet():
    call = [sys.executable, "-m", "replicatebe", "nca", PREDOSE]
    assert subprocess.check_output(call, stderr=subprocess.STDOUT, text=True).count(FLAG) == 1


def test_no_help_shows_a_type(command):
    commands = get_command(app).commands
    steps = [["two-stage", step] for step in commands["two-stage"].commands]
    for words in [], *([name] for name in commands), *steps:
        status, text, _ = command(*words, "--help")
        assert (status, re.findall(r"<[\w\[\], ]+>", text)) == (0, [])
