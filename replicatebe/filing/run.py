"""A whole study from its plan, and all that its folder holds."""

import hashlib
import json
import os
from pathlib import Path

from replicatebe import _checks
from replicatebe._errors import InputError
from replicatebe.filing import folder
from replicatebe.filing.check_programs import check_files
from replicatebe.filing.data_files import data_files
from replicatebe.report._rendering import check_template, rendered
from replicatebe.report._run import run_page
from replicatebe.study.analysis import analyse
from replicatebe.study.plan import read_plan
from replicatebe.study.result import Study
from replicatebe.two_stage.results import Interim
from replicatebe.validation.installation import environment

FilePath = str | os.PathLike[str]


def run(
    plan: FilePath,
    output: FilePath | None = None,
    *,
    template: FilePath | None = None,
    overwrite: bool = False,
) -> Study:
    """Analyse a whole study: join its files, compute the parameters, exclude as planned, and judge.

    Args:
        plan: The plan file, in TOML. Its paths are relative to it.
        output: A new folder for the reports, the data sets and a copy of the inputs. Without it,
            nothing is written.
        template: A Word document whose look the report takes, as in `write_report`.
        overwrite: Replace the folder of an earlier run.

    Raises:
        InputError: The plan is faulty, the files cannot be reconciled, or the folder cannot be
            written. It is then not written at all.

    Examples:
        >>> study = rbe.run("plan.toml")
        >>> study.shown, round(study.assessment("Parent")["Cmax"].ratio, 4)
        (True, 1.0398)
    """
    checked, overwrite = read_plan(plan), _checks.boolean("overwrite", overwrite)
    if output is None:
        if template is not None:
            raise InputError(
                "A template is for the report in the folder; give output= (--output) too."
            )
        return analyse(checked)
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output is {output!r}; name a folder, such as 'results'.")
    target = Path(output)
    named = [
        checked.path.parent / name for source in checked.data.values() for name in source["file"]
    ]
    check_template(template, target / "report.docx")
    inputs = [checked.path, *named, *([Path(template)] if template else [])]
    folder.require_free(target, overwrite, checked.fingerprint, inputs)
    study = analyse(checked)
    files, manifest = _contents(study, template)
    folder.require_free(target, overwrite, checked.fingerprint, inputs)  # it may have come since
    folder.write_folder(target, files, manifest)
    return study


def _contents(study: Study, template: FilePath | None) -> tuple[dict[str, bytes], folder.Manifest]:
    plan, delivered = study.plan, study.delivery.files.contents
    places, plan_place = (
        folder.stored_names(plan.path.name, delivered),
        f"{folder.INPUTS}/{plan.path.name}",
    )
    reports = rendered(run_page(study), [".docx", ".html"], template)
    files = {
        plan_place: plan.content,
        **{places[path]: content for path, content in delivered.items()},
        folder.RESULTS: json.dumps(study.to_dict(), indent=1, allow_nan=False).encode() + b"\n",
        **{f"report{ending}": content for ending, content in reports.items()},
        **{f"data/{name}": content for name, content in data_files(study).items()},
        **{f"check/{name}": content for name, content in check_files(study).items()},
    }
    # The host and its folders stay out of what is handed on.
    software = {
        name: said for name, said in environment().items() if name not in ("host", "location")
    }
    return files, folder.Manifest(
        fingerprint=study.fingerprint,
        is_interim=isinstance(study.stages, Interim),
        software=software,
        plan=plan_place,
        inputs=places,
        files={name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    )
