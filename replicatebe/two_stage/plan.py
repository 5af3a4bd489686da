"""A study in two stages, from its protocol to its final interval."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Unpack, cast

import pandas as pd

from replicatebe._errors import InputError
from replicatebe.analysis.plan import AnalysisPlan
from replicatebe.data.options import StudyOptions
from replicatebe.data.source import Frame
from replicatebe.simulation.scenario import Scenario
from replicatebe.simulation.spec import Scenarios
from replicatebe.two_stage import simulation
from replicatebe.two_stage.analysis import analyse_stages
from replicatebe.two_stage.protocol import Protocol
from replicatebe.two_stage.results import Final, Interim

Responses = str | Sequence[str]


@dataclass(frozen=True, repr=False)
class TwoStage(Protocol):
    """What the protocol of a study in two stages fixes. Ratios and chances are fractions.

    Attributes:
        method: "maximum" or "standard", the combination tests, for any design; "potvin-b" or
            "potvin-c" for the 2x2 crossover.
        rule: A rule with fixed limits, or a mapping with each endpoint's. Its alpha is the overall
            one.
        ratio: The T/R for which stage 2 is sized.
        power: The target.
        weights: Of stage 1 in a combination test: by default (0.5, 0.25), or 0.5 for "standard".
        levels: Of Potvin's methods, for both stages or for each; by default 0.0294.
        futility: The rules that stop a study which has not passed: any of {"power": True,
            "interval": 0.95, "ratio": 0.8, "n": 96}. By default the first two, or for Potvin's
            methods none.
        min_n2: The least stage 2: by default 2 for each sequence, 12 with FDA's mixed model, and 2
            for Potvin's methods.
        max_n: The most subjects in all. It lowers stage 2, though not below `min_n2`.
        reserve: The share of subjects that is added to stage 2 for losses.
        retest: Whether an endpoint that passed at stage 1 must pass again, if another goes on.
        power_method: "exact"; or "nct" or "shifted", where a protocol names that approximation.

    Examples:
        >>> plan = rbe.TwoStage("maximum", rule="m13a", max_n=72)
        >>> round(plan.stage_levels[0], 5)
        0.02635
    """

    def interim(
        self,
        stage1: Frame,
        response: Responses | None = None,
        *,
        stage: str | None = None,
        **options: Unpack[StudyOptions],
    ) -> Interim:
        """Decide after stage 1: pass, fail, or continue with so many subjects.

        Args:
            stage1: A table, or the result of `nca`. Of one with both stages, the first is used.
            response: One endpoint or several; by default those that the plan's rules name.
            stage: The column of stages, if it is not called so.
            options: How to understand the table, as in `fit`.

        Examples:
            >>> plan = rbe.TwoStage("maximum", max_n=72)
            >>> both = plan.generate(rbe.Scenario(n=16, cv=0.35))
            >>> plan.interim(both[both["stage"] == 1], "PK").decision
            'continue'
        """
        plan = self._analysis_plan(response, options)
        return cast(Interim, analyse_stages(self, plan, [stage1], stage))

    def final(
        self,
        stage1: Frame,
        stage2: Frame = None,
        response: Responses | None = None,
        *,
        stage: str | None = None,
        **options: Unpack[StudyOptions],
    ) -> Final:
        """Decide after stage 2.

        Args:
            stage1: The table of stage 1, or one with a column of stages.
            stage2: The table of stage 2, unless the first holds both.
            response: One endpoint or several; by default those that the plan's rules name.
            stage: The column of stages, if it is not called so.
            options: How to understand the tables, as in `fit`.

        Raises:
            InputError: Also if the study passed or stopped at stage 1, or a subject is in both.

        Examples:
            >>> plan = rbe.TwoStage("maximum", max_n=72)
            >>> both = plan.generate(rbe.Scenario(n=16, cv=0.35))
            >>> result = plan.final(both, "PK")
        """
        if response is None and isinstance(stage2, str | list | tuple):
            stage2, response = None, stage2
        tables = [stage1, stage1 if stage2 is None else stage2]
        plan = self._analysis_plan(response, options)
        return cast(Final, analyse_stages(self, plan, tables, stage))

    def simulate(
        self,
        scenario: Scenarios,
        *,
        runs: int = 100_000,
        seed: int = 1,
        executor: Executor | None = None,
        studies: bool = False,
        draw: str | None = None,
        correlation: Any = None,
        precision: float | None = None,
    ) -> simulation.Simulated:
        """Run the whole procedure on simulated studies.

        With the true ratio on a limit, the probability is the type I error.

        Args:
            scenario: The design and the true values, or each endpoint's. Its n is that of stage 1.
            runs: How many studies to count, if no precision is given.
            seed: The same seed gives the same answer on any number of workers.
            executor: Where to work; by default on every core of this machine.
            studies: Also keep a row for each counted study.
            draw: As in `simulate`; by default statistics, wherever that is exact.
            correlation: Of the endpoints' logs within subjects.
            precision: The standard error wanted, as in `power`.

        Examples:
            >>> scenario = rbe.Scenario(design="TR|RT", n=24, cv=0.3)
            >>> rate = rbe.TwoStage("maximum").simulate(scenario, precision=1e-2)
        """
        spec = simulation.spec_for(self, scenario, correlation, runs, seed, draw)
        spec = spec.to_precision(precision).keeping_studies(studies)
        return simulation.simulated(self, spec, executor)

    def generate(self, scenario: Scenario, seed: int = 1, *, run: int = 0) -> pd.DataFrame:
        """Give one of the studies that `simulate` draws as subjects, with a column of stages.

        Args:
            scenario: The design and the true values.
            seed: Any whole number from 0.
            run: Which of the studies of that seed, counting from 0.

        Examples:
            >>> both = rbe.TwoStage("maximum").generate(rbe.Scenario(n=16, cv=0.35))
        """
        return simulation.generate(self, scenario, seed, run)

    def _analysis_plan(self, response: Any, options: Mapping[str, Any]) -> AnalysisPlan:
        by_name = self.rule if isinstance(self.rule, Mapping) else None
        names = (
            [response] if isinstance(response, str) else by_name if response is None else response
        )
        if isinstance(names, Mapping) and names is not by_name:
            raise InputError("The protocol fixes the rules; give them to TwoStage as rule={...}.")
        if not isinstance(names, Sequence | Mapping) or not names:
            raise InputError(f"response is {response!r}; use 'Cmax' or ['AUC', 'Cmax'], say.")
        if by_name and set(names) != set(by_name):
            raise InputError(
                f"The plan has rules for {', '.join(by_name)}, and all of them decide together. "
                "Name those endpoints, or none."
            )
        rules = {name: by_name[name] if by_name else self.rule for name in names}
        return AnalysisPlan.of(rules, None, options)
