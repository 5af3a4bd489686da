"""The commands: their output, their exit status, and that they give what Python gives."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import docx
import pandas as pd
import pytest

import replicatebe as rbe
from replicatebe._files import shipped
from replicatebe.engine import solve

STUDY = shipped("datasets") / "full-replicate.csv"


def test_fit_prints_what_sas_gives_for_ema_data_set_one(command, published_file):
    status, output, _ = command("fit", published_file("DS01.csv"), "--response", "PK")
    assert status == 0
    assert "115.66%, 90% CI 107.10-124.89%, df 207.73" in output


def test_demo(command, tmp_path):
    status, output, errors = command("demo", "--output", tmp_path / "demo")
    assert (status, errors) == (0, "")
    assert "Bioequivalence is shown." in output
    assert str(tmp_path / "demo" / "report.html") in output
    assert (tmp_path / "demo" / "report.html").is_file()


def test_fit_and_assess_give_the_results_of_python(command):
    data = rbe.read(STUDY)
    output = command("fit", STUDY, "--response", "AUC", "--model", "B", "--level", 0.95, "--json")[
        1
    ]
    assert json.loads(output) == rbe.fit(data, "AUC", model="B").to_dict(0.95)
    status, output, errors = command(
        "assess", STUDY, "AUC=ema-hvd", "Cmax=ema-nti", "--alpha", 0.03, "--json"
    )
    rules = {"AUC": rbe.Rule("ema-hvd", alpha=0.03), "Cmax": rbe.Rule("ema-nti", alpha=0.03)}
    assert json.loads(output) == rbe.assess(data, rules).to_dict()
    assert (status, json.loads(output)["passed"]) == (0, False)
    assert errors == ""


@pytest.mark.parametrize(
    "name", ["simulate", "power", "type1-error", "sample-size", "adjusted-alpha"]
)
def test_planning_gives_the_results_of_python(command, name):
    flags = "--design TRT|RTR --n 14,12 --cv 0.35 --cv-wt 0.3 --dropout 0.1"
    flags += " --rule ema-hvd --runs 2000 --seed 4"
    scenario = rbe.Scenario(design="TRT|RTR", n=(14, 12), cv_wr=0.35, cv_wt=0.3, dropout=0.1)
    expected = getattr(rbe, name.replace("-", "_"))(scenario, "ema-hvd", runs=2000, seed=4)
    assert json.loads(command(name, *flags.split(), "--json")[1]) == expected.to_dict()
    assert command(name, *flags.split()) == (0, f"{expected}\n", "")


def test_several_endpoints_and_their_pilots(command):
    flags = ["AUC=ema,ratio=0.95", "Cmax=ema-hvd,ratio=0.9", "--correlation", 0.7, "--runs", 2000]
    flags += ["--uncertain", "cv", "--pilot", "endpoint=AUC,interval=0.91/1.15,n=20"]
    flags += ["--pilot", "endpoint=Cmax,cv=0.4,df=8", "--pilot", "endpoint=Cmax,cv=0.5,n=12"]
    pilots = {
        "AUC": rbe.Pilot.from_interval((0.91, 1.15), n=20),
        "Cmax": rbe.Pilot.pooled([rbe.Pilot(cv=0.4, df=8), rbe.Pilot(cv=0.5, n=12)]),
    }
    expected = rbe.sample_size(
        {"AUC": rbe.Scenario(ratio=0.95), "Cmax": rbe.Scenario(ratio=0.9)},
        {"AUC": "ema", "Cmax": "ema-hvd"},
        correlation=0.7, pilot=pilots, uncertain="cv", runs=2000,
    )  # fmt: skip
    assert json.loads(command("sample-size", *flags, "--json")[1]) == expected.to_dict()


@pytest.mark.parametrize("flag", ["--studies", "--report"])
def test_a_bad_path_is_refused_before_the_work(command, tmp_path, monkeypatch, flag):
    monkeypatch.setattr(rbe, "simulate", lambda **_: pytest.fail("it simulated"))
    status, _, errors = command("simulate", flag, tmp_path / "absent" / "all.html")
    assert (status, "Cannot write" in errors) == (2, True)


def test_a_template_goes_with_a_report_in_word(command, tmp_path, monkeypatch):
    house, report = docx.Document(), tmp_path / "study.docx"
    house.sections[0].header.paragraphs[0].text = "Example Generics"
    house.save(template := tmp_path / "house.docx")
    assert command("assess", STUDY, "AUC=ema", "--report", report, "--template", template)[0] == 0
    assert docx.Document(report).sections[0].header.paragraphs[0].text == "Example Generics"
    status, _, errors = command("assess", STUDY, "AUC=ema", "--template", template)
    assert (status, "add --report" in errors) == (2, True)
    monkeypatch.setattr(rbe, "simulate", lambda **_: pytest.fail("it simulated"))
    status, _, errors = command("simulate", "--report", report, "--template", STUDY)
    assert (status, "not a Word document" in errors) == (2, True)


def test_a_full_disk_keeps_the_printed_result(command, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    status, output, errors = command(
        "simulate", "--rule", "ema", "--runs", 10, "--studies", tmp_path / "all.csv"
    )
    assert (status, output[:9], list(tmp_path.iterdir())) == (2, "Pass rate", [])
    assert "No space left on device" in errors


def test_a_generated_file_is_the_simulated_study(command, tmp_path):
    command("simulate", "--dropout", 0.1, "--runs", 5, "--studies", tmp_path / "all.csv")
    command("generate", "--dropout", 0.1, "--run", 3, "--output", tmp_path / "one.csv")
    expected = pd.read_csv(tmp_path / "all.csv").loc[3, "upper"]
    assert rbe.fit(rbe.read(tmp_path / "one.csv"), "PK").ci()[1] == pytest.approx(expected)
    assert (
        command("generate", "--dropout", 0.1, "--run", 3)[1]
        == (tmp_path / "one.csv").read_bytes().decode()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "--response", "AUC"], "absent.csv"),
        (["fit", STUDY, "--response", "Cmin"], "Cmin"),
        (["fit", STUDY, "--response", "AUC", "--level", 90], "such as 0.90"),
        (["fit", STUDY], "response"),
        (["assess", STUDY, "AUC"], "ENDPOINT=RULE"),
        (["assess", STUDY, "AUC=fda", "AUC=ema"], "twice"),
        (["power", "--cv", 30], "0.3 for 30%"),
        (["simulate", "--n", "many"], "commas"),
        (["simulate", "--runs", 0], "runs"),
        (["generate", "--output", "absent/study.csv"], "Cannot write"),
    ],
)
def test_bad_input_exits_2_with_a_message(command, arguments, message):
    status, output, errors = command(*arguments)
    assert (status, output) == (2, "")
    assert message in errors


def test_a_fit_that_did_not_converge_exits_1(command, monkeypatch):
    monkeypatch.setattr(solve, "MOST_STEPS", 0)
    monkeypatch.setattr(solve, "minimise_by_bfgs", lambda blocks, start, structure: (start, 0))
    for arguments in (["fit", STUDY, "--response", "AUC"], ["assess", STUDY, "AUC=fda"]):
        status, output, errors = command(*arguments)
        assert status == 1
        assert "did not converge" in errors
        assert "PASS" not in output


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_scheduler_gives_the_local_answer(command):
    distributed = pytest.importorskip("distributed", reason="needs replicatebe[dask]")
    arguments = ["simulate", "--rule", "ema-hvd", "--runs", 20_000, "--json"]
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = command(*arguments, "--scheduler", cluster.scheduler_address)
    assert remote[:2] == command(*arguments)[:2]


def test_a_terminal_shows_progress_and_ctrl_c_stops_cleanly():
    pty = pytest.importorskip("pty", reason="needs a Unix terminal")
    ours, theirs = pty.openpty()
    # A test run in the background ignores SIGINT, and so would its children.
    code = "import signal as s, replicatebe.cli as c; s.signal(2, s.default_int_handler); c.main()"
    arguments = [sys.executable, "-c", code, "simulate", "--rule", "ema", "--runs", str(10**9)]
    environment = os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1"}
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        screen = b""
        try:
            while screen.count(b"Simulating") < 3:
                screen += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert process.stdout.read() == b""
    assert b"Traceback" not in screen + os.read(ours, 65536)
    os.close(ours)


def test_arguments_are_not_patterns_even_on_windows(command, tmp_path, monkeypatch):
    data = rbe.datasets.load("crossover")
    data.to_csv(tmp_path / "study[1].csv", index=False)
    data[:-8].to_csv(tmp_path / "study1.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    for arguments in (["assess", "AUC=ema", "-v"], ["fit", "--response", "AUC", "-v"]):
        assert "File study[1].csv" in command(arguments[0], "study[1].csv", *arguments[1:])[1]


@pytest.mark.parametrize("flag", [["--logged", "log10"], ["--logged=log10"]])
def test_a_base_may_follow_logged(command, flag):
    path = Path(__file__).parents[1] / "faults" / "base-10.csv"
    assert "71.44-96.29%" in command("assess", path, *flag, "logCmax=fda")[1]
