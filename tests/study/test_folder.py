"""The folder of a run: written whole or not at all, movable, and verified."""

import errno
import hashlib
import json
import shutil
from pathlib import Path

import pytest
from planned import Delivery

import replicatebe as rbe
from replicatebe.filing import folder, run


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A folder whose plan names a file elsewhere, moved away from all that it came from."""
    place = tmp_path_factory.mktemp("run")
    delivery = Delivery(place / "study")
    (place / "study/clinic.csv").rename(place / "laboratory.csv")
    delivery.reword('"clinic.csv"', '"../laboratory.csv"')
    delivery.reword("Example Generics", "<b>=cmd()</b> & Co")
    originals = {path.read_bytes() for path in place.rglob("*.*")}
    delivery.run(place / "results")
    moved = Path(shutil.move(place / "results", tmp_path_factory.mktemp("moved")))
    shutil.rmtree(place)
    assert {path.read_bytes() for path in (moved / "inputs").rglob("*.*")} == originals
    return moved


@pytest.fixture
def copy(written, tmp_path):
    return shutil.copytree(written, tmp_path / "copy")


@pytest.fixture
def quick(delivery, monkeypatch):
    """The delivery, without the time that its documents take."""
    monkeypatch.setattr(run, "run_page", lambda _: None)
    monkeypatch.setattr(run, "rendered", lambda *_: {".docx": b"word", ".html": b"page"})
    return delivery


def test_a_moved_folder_is_complete_and_verifies(written, command):
    manifest = json.loads((written / "manifest.json").read_text())
    assert set(manifest["files"]) == folder.files_in(written) - {"manifest.json"}
    assert {"results.json", "report.docx", "report.html", "data/conc2.xpt", "data/pp.xpt"} < set(
        manifest["files"]
    )
    status, output, _ = command("verify", written)
    assert (status, output.split(".")[0]) == (0, "VERIFIED")


def test_the_report_opens_with_the_study_and_keeps_its_text(written):
    opening = (written / "report.html").read_text().partition("<nav")[0]
    for words in (
        "EX-101",
        "T2301",
        "Parent (ng/mL)",
        "&lt;b&gt;=cmd()",
        json.loads((written / "manifest.json").read_text())["fingerprint"],
    ):
        assert words in opening


def test_a_changed_or_missing_file_is_named(copy, command):
    (copy / "report.docx").write_bytes(b"other")
    (copy / "data/pk1.xpt").unlink()
    status, output, _ = command("verify", copy)
    assert status == 1
    assert "report.docx has changed" in output
    assert "data/pk1.xpt is missing" in output


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        (
            "inputs/laboratory.csv",
            "1,1,Parent,1.5,62.2",
            "1,1,Parent,1.5,92.2",
            "table/0/ratio was 0.99994",
        ),
        ("results.json", '"shown": true', '"shown": false', "shown was False, and is True"),
        ("inputs/plan.toml", "Vomiting = 4", "Vomiting = 5", "fingerprint"),
        ("inputs/randomisation.csv", "001,", "901,", "cannot be run again"),
    ],
)
def test_a_change_is_found_although_its_hash_was_renewed(copy, name, old, new, said):
    (copy / name).write_text((copy / name).read_text().replace(old, new, 1))
    manifest = json.loads((copy / "manifest.json").read_text())
    manifest["files"][name] = hashlib.sha256((copy / name).read_bytes()).hexdigest()
    (copy / "manifest.json").write_text(json.dumps(manifest))
    assert said in " ".join(rbe.verify(copy).differences)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format": 2}, "Install a later one"),
        ({"plan": "../plan.toml"}, "damaged"),
        ({"files": 3}, "damaged"),
    ],
)
def test_an_unusable_manifest_is_refused(copy, change, said):
    manifest = json.loads((copy / "manifest.json").read_text())
    (copy / "manifest.json").write_text(json.dumps(manifest | change))
    with pytest.raises(rbe.InputError, match=said):
        rbe.verify(copy)


def test_nothing_is_replaced_unless_asked_and_then_only_a_run(quick):
    target = quick.folder / "results"
    quick.run(target)
    with pytest.raises(rbe.InputError, match="exists"):
        quick.run(target)
    with pytest.raises(rbe.InputError, match="holds the plan"):
        rbe.run(target / "inputs/plan.toml", target, overwrite=True)
    with pytest.raises(rbe.InputError, match="not the folder of a run"):
        quick.run(target / "data", overwrite=True)
    quick.run(target, overwrite=True)
    (target / "notes.txt").write_text("mine")
    with pytest.raises(rbe.InputError, match=r"no run wrote: 'notes\.txt'"):
        quick.run(target, overwrite=True)


@pytest.mark.parametrize(
    "failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
@pytest.mark.parametrize("step", ["third file", "first rename", "last rename"])
def test_an_interruption_or_a_full_disk_leaves_all_as_it_was(copy, monkeypatch, failure, step):
    manifest, before, calls = folder.read_manifest(copy), folder.files_in(copy.parent), []
    owner, name = (folder, "write_new") if step == "third file" else (Path, "rename")
    real = getattr(owner, name)

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == {"third file": 3, "first rename": 1, "last rename": 2}[step]:
            raise failure
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises(rbe.InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        folder.write_folder(copy, dict.fromkeys("abcd", b"new"), manifest)
    assert folder.files_in(copy.parent) == before
    assert list(copy.parent.iterdir()) == [copy]


def test_a_folder_and_a_plan_of_the_first_format_still_open():
    stored = Path(__file__).with_name("format-1")  # as 0.3.0 wrote it; never write it again
    result = rbe.verify(stored)
    assert (result.differences, result.figures > 1000) == ((), True)
    assert (
        rbe.run(stored / "inputs/plan.toml").fingerprint == folder.read_manifest(stored).fingerprint
    )
