"""The example of a delivered study, copied so that a test can change it."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import replicatebe as rbe

EXAMPLE = Path(__file__).parents[1] / "datasets" / "delivered"
# Ratio and interval, from 0.2.0 on parameters that a separate plain program computed.
FIGURES = {
    ("Parent", "AUClast"): (0.999946, 0.918676, 1.088406),
    ("Parent", "AUCINF_obs"): (1.000800, 0.920448, 1.088167),
    ("Parent", "Cmax"): (1.039801, 0.943007, 1.146530),
    ("Metabolite", "AUClast"): (1.020815, 0.928215, 1.122654),
    ("Metabolite", "Cmax"): (1.034385, 0.916806, 1.167044),
}


class Delivery:
    def __init__(self, folder):
        self.folder, self.plan = folder, folder / "plan.toml"
        shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv", dtype=str, keep_default_na=False)

    def change(self, name, edit):
        edit(self.table(name)).to_csv(self.folder / f"{name}.csv", index=False)

    def set(self, name, row, column, entry):
        """Change a cell, by the row's number in the file."""
        table = self.table(name)
        table.loc[row - 2, column] = entry
        self.change(name, lambda _: table)

    def reword(self, old, new):
        text = self.plan.read_text(encoding="utf-8")
        assert old in text
        self.plan.write_text(text.replace(old, new), encoding="utf-8")

    def run(self, *arguments, **options):
        return rbe.run(self.plan, *arguments, **options)

    def refusal(self):
        with pytest.raises(rbe.InputError) as caught:
            self.run()
        return str(caught.value)


def assert_figures(study):
    for (analyte, name), expected in FIGURES.items():
        verdict = study.assessment(analyte)[name]
        assert (verdict.ratio, *verdict.ci()) == pytest.approx(expected, abs=5.1e-7)  # six decimals


def plan_of_parameters(folder, table, analysis, roles):
    """Write a table of parameters with a plan for it, and give the plan's path."""
    table.to_csv(folder / "pk.csv", index=False)
    named = "\n".join(f'{role} = "{role}"' for role in roles if role in table)
    text = f'format = 1\n{analysis}\n[data.parameters]\nfile = "pk.csv"\n{named}\n'
    (folder / "plan.toml").write_text(text, encoding="utf-8")
    return folder / "plan.toml"
