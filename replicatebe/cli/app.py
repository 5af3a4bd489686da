"""The list of commands. Each imports what it needs when it runs, so that --help is quick."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from replicatebe._version import __version__
from replicatebe.cli import analysis, planning, study, two_stage, validation

_PANELS: dict[str, list[Any]] = {
    "A whole study": [
        study.demo,
        study.init,
        study.protocol,
        study.run,
        study.verify,
        study.dossier,
    ],
    "One table": [analysis.assess, analysis.fit, analysis.compare, analysis.nca],
    "Planning": [
        planning.sample_size,
        planning.power,
        planning.simulate,
        planning.type1_error,
        planning.adjusted_alpha,
        planning.generate,
        planning.randomise,
    ],
    "Validation": [validation.validate],
}


def _without_types(parameters: list[Any]) -> list[Any]:
    """Keep Python's types, such as <bool>, out of the help. A value is named after its flag."""
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: None  # Typer has no setting for this
        elif parameter.metavar is None:
            parameter.metavar = "" if parameter.is_flag else parameter.name.upper()
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"replicatebe {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bioequivalence of replicate crossover studies. Start with: replicatebe demo"""


for panel, commands in _PANELS.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=panel)(command)

_stages = typer.Typer(
    cls=_Group, no_args_is_help=True, help="Plan and analyse a study in two stages."
)
for command in (two_stage.interim, two_stage.final, two_stage.simulate):
    _stages.command(cls=_Command)(command)
app.add_typer(_stages, name="two-stage", rich_help_panel="Planning")
