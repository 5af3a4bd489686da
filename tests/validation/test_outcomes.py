"""The suite can fail, and says so honestly. These tests use a few of the real cases."""

import contextlib
import csv
import functools
import http.server
import json
import shutil
import socket
import ssl
import threading

import pytest
import trustme

import replicatebe as rbe
from replicatebe._files import sha256, shipped
from replicatebe.engine import degrees_of_freedom
from replicatebe.validation import harness, installation
from replicatebe.validation.cases import download_published, evaluate, rows


def write(path, table):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)


@pytest.fixture
def suite(tmp_path, monkeypatch):
    """Give eight cases, of which four use the bundled data as if they were a published file."""
    real, folder = shipped("validation"), tmp_path / "suite"
    for name in ("suite/hard/data", "theirs"):
        (tmp_path / name).mkdir(parents=True)
    shutil.copytree(real / "installation", folder / "installation")
    topics = [{"topic": name, "title": name, "part": "core"} for name in ("installation", "hard")]
    write(folder / "topics.csv", topics)
    shutil.copy(real / "hard_studies/requirements.csv", folder / "hard")
    studies = shutil.copy(real / "hard_studies/data/hard_studies.csv", folder / "hard/data")
    theirs = shutil.copy(studies, tmp_path / "theirs/one.csv")
    cases = rows(real, "hard_studies/cases.csv")[:8]
    write(folder / "hard/cases.csv", cases[:4] + [case | {"dataset": "ONE"} for case in cases[4:]])
    origin = {"collection": "a test", "repository": "a/b", "commit": "c", "path": "one.csv"}
    write(
        folder / "manifest.csv",
        [{"case": "ONE", "file": "one.csv", "sha256": sha256(theirs)} | origin],
    )
    monkeypatch.setattr(harness, "shipped", lambda _: folder)
    precision = installation.checks()[-1:]
    monkeypatch.setattr(installation, "checks", lambda: precision)
    monkeypatch.setattr(harness, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path


def outcome(command, *arguments):
    status, output, _ = command("validate", "--json", *arguments)
    result = json.loads(output)
    statuses = [case["status"] for case in result["cases"]]
    assert result["passed"] == (result["verdict"] == "PASSED")
    return status, result["verdict"], statuses.count("FAILED"), statuses.count("NOT RUN")


def alter(suite, **change):
    cases = rows(suite, "suite/hard/cases.csv")
    write(suite / "suite/hard/cases.csv", [cases[0] | change, *cases[1:]])


def test_passes_only_when_every_case_in_scope_ran(suite, command):
    assert outcome(command, "--data", suite / "theirs") == (0, "PASSED", 0, 0)
    assert outcome(command, "--data", suite) == (0, "PASSED", 0, 0)  # found in a subfolder
    assert outcome(command, "--bundled") == (0, "PASSED", 0, 0)
    assert outcome(command) == (3, "INCOMPLETE", 0, 4)
    assert outcome(command, "--data", suite / "nowhere") == (3, "INCOMPLETE", 0, 4)
    assert "--download" in command("validate")[1]
    assert command("validate", "--bundled", "--download")[0] == 2


@pytest.mark.parametrize(
    "change",
    [
        {"expected": "129.5503"},
        {"expected": "nan"},
        {"method": "fit(data, 'absent')"},
        {"quantity": "result.absent"},
        {"quantity": "result.optimizer"},
        {"quantity": "None"},
        {"dataset": "absent"},
    ],
    ids=str,
)
def test_a_wrong_or_raising_case_fails_and_the_rest_still_run(suite, command, change):
    alter(suite, **change)
    assert outcome(command, "--data", suite / "theirs") == (1, "FAILED", 1, 0)


def test_an_altered_data_file_fails(suite, command):
    with (suite / "theirs/one.csv").open("a") as file:
        file.write("\n")
    assert outcome(command, "--data", suite / "theirs") == (1, "FAILED", 4, 0)


def test_an_engine_whose_df_is_one_percent_off_fails(suite, command, monkeypatch):
    right = degrees_of_freedom.satterthwaite
    monkeypatch.setattr(degrees_of_freedom, "satterthwaite", lambda *a: 1.01 * right(*a))
    assert outcome(command, "--data", suite / "theirs") == (1, "FAILED", 2, 0)


def test_cases_reach_only_the_public_api():
    with pytest.raises(ValueError, match="public API"):
        evaluate("result._outcome", result=None)
    with pytest.raises(NameError):
        evaluate("open('file')")


class Mirror(http.server.BaseHTTPRequestHandler):
    def __init__(self, content, fault, *arguments):
        self.content, self.fault = content, fault
        super().__init__(*arguments)

    def do_GET(self):
        if self.fault == "drops the first file" and "first" in self.path:
            return self.connection.shutdown(socket.SHUT_RDWR)
        if self.fault == "404" or self.path != "/a/b/c/one.csv":
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.content)))
        self.end_headers()
        changed = {"truncated": self.content[:1000], "wrong hash": self.content[::-1]}
        return self.wfile.write(changed.get(self.fault, self.content))

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def mirror(suite, monkeypatch, fault):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    if fault == "no connection":
        with socket.socket() as closed:  # bound, so that nothing else can be listening there
            closed.bind(("127.0.0.1", 0))
            monkeypatch.setenv("REPLICATEBE_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
            yield
        return
    handler = functools.partial(Mirror, (suite / "theirs/one.csv").read_bytes(), fault)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        if fault == "untrusted":
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        scheme = "https" if fault == "untrusted" else "http"
        monkeypatch.setenv("REPLICATEBE_MIRROR", f"{scheme}://127.0.0.1:{server.server_port}")
        try:
            yield
        finally:
            server.shutdown()


def test_a_download_is_kept_and_a_damaged_one_fetched_again(suite, monkeypatch):
    with mirror(suite, monkeypatch, None):
        assert rbe.validate(download=True).passed
        (suite / "cache/published/one.csv").write_text("damaged")
        assert rbe.validate().verdict == "FAILED"
        assert rbe.validate(download=True).passed
    assert rbe.validate().passed


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("truncated", "could not be downloaded"),
        ("wrong hash", "wrong SHA-256"),
        ("404", "404"),
        ("no connection", "no connection"),
        ("untrusted", "is not trusted"),
    ],
)
def test_a_failed_download_is_incomplete_and_leaves_nothing(suite, monkeypatch, fault, message):
    with mirror(suite, monkeypatch, fault):
        result = rbe.validate(download=True)
    assert result.verdict == "INCOMPLETE"
    assert message in result.remedies[0]
    assert not list((suite / "cache").rglob("*.*"))


def test_one_dropped_connection_spares_the_other_files(suite, monkeypatch):
    (entry,) = rows(suite, "suite/manifest.csv")
    first = entry | {"case": "FIRST", "file": "first.csv", "path": "first.csv"}
    with mirror(suite, monkeypatch, "drops the first file"):
        assert list(download_published([first, entry], suite / "cache")) == ["FIRST"]
    assert sha256(suite / "cache/one.csv") == entry["sha256"]


@pytest.mark.parametrize("option", ["download", "bundled"])
def test_text_is_no_boolean(suite, option):
    with pytest.raises(rbe.InputError, match=f"{option} is 'false'"):
        rbe.validate(suite, **{option: "false"})
