"""Average over more and more Sobol points, until the standard error is small enough."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from replicatebe._arrays import Floats
from replicatebe._errors import InputError
from replicatebe.rules.shifts import has_jumps
from replicatebe.simulation.cell_statistics import layout_of
from replicatebe.simulation.sobol import BLOCK, SCRAMBLES, Points
from replicatebe.simulation.spec import SimulationSpec
from replicatebe.simulation.workers import Chunking, in_chunks

FEWEST_POINTS, MOST_POINTS = 64 * SCRAMBLES, 64 * BLOCK
LARGEST_CHUNK, VALUES_PER_CHUNK = 2048, 2**19
LARGEST_GROWTH = 8  # of the points, in one round
# Within a block the error falls about as the points grow, and at best as this power of them.
BEST_RATE = 1.5


class Contribution(NamedTuple):
    """What some points came to."""

    values: Floats  # (quantities, points) to average; the first is the chance of passing
    kept: Any = None


class Integral:
    """The averages of some quantities over more and more points.

    They do not depend on the executor or on the order of its work.
    """

    def __init__(
        self, work: Callable[[Points], Contribution], spec: SimulationSpec,
        executor: Executor | None, jumps: bool = False,
    ) -> None:  # fmt: skip
        self._work, self._seed, self._executor = work, spec.seed, executor
        fitting = max(VALUES_PER_CHUNK // layout_of(spec).factor.size, 4 * SCRAMBLES)
        self._chunking = Chunking(min(2 ** int(math.log2(fitting)), LARGEST_CHUNK), 1)
        self._chance_of_jump = 1.0 if jumps else _chance_of_jump(spec)
        self._sums: Any = 0.0  # (quantities, scrambles)
        self._spreads: tuple[Any, Any] = 0.0, 0.0  # of the totals, in the last round and in this
        self.points = 0
        self.kept: list[Any] = []  # of each chunk
        self._extend(FEWEST_POINTS)

    @property
    def totals(self) -> Floats:
        """Each quantity's sum."""
        return self._sums.sum(axis=1)

    @property
    def means(self) -> Floats:
        """Each quantity's average."""
        return self.totals / self.points

    @property
    def errors(self) -> Floats:
        """Their standard errors."""
        # Stopping at the first small spread would favour lucky ones, so the last round's counts
        # too, as if errors fell in proportion to the points.
        spread = np.maximum(*self._spreads) / self.points
        # A jump that is rarer than one point may have escaped every scramble.
        return np.maximum(spread, self.means * min(self._chance_of_jump, 0.5 / self.points))

    def refine(self, precision: float) -> "Integral":
        """Add points until the chance of passing has this standard error, or refuse."""
        while (error := float(self.errors[0])) > precision:
            in_blocks = max(self.points, BLOCK)
            at_best = error * (self.points / in_blocks) ** BEST_RATE
            if at_best * math.sqrt(in_blocks / MOST_POINTS) > precision:
                raise InputError(
                    f"A precision of {precision:g} would take more than the limit of "
                    f"{MOST_POINTS:,} studies; {self.points:,} gave {error:.1g}. Ask for less."
                )
            self.grow(error / precision)
        return self

    def grow(self, factor: float) -> None:
        """Add the points that should divide the error by about so much."""
        if self.points < BLOCK:
            growth = min(2 ** math.ceil(math.log2(factor)), LARGEST_GROWTH)
            self._extend(min(self.points * growth, BLOCK))
        else:
            blocks = math.ceil(self.points / BLOCK * min(factor**2, LARGEST_GROWTH))
            self._extend(min(blocks * BLOCK, MOST_POINTS))

    def _extend(self, points: int) -> None:
        work = functools.partial(
            _chunk, self._work, self._seed, self.points, self._chunking.studies
        )
        with in_chunks(work, points - self.points, self._chunking, self._executor) as finished:
            chunks = dict(finished)
        for chunk in sorted(chunks):
            self._sums = self._sums + chunks[chunk][0]
            self.kept.append(chunks[chunk][1])
        self.points = points
        self._spreads = self._spreads[1], self._sums.std(axis=1, ddof=1) * math.sqrt(SCRAMBLES)


def _chance_of_jump(spec: SimulationSpec) -> float:
    """Bound the share of studies whose chance of passing is far from that of their neighbours."""
    design = spec.design
    if not layout_of(spec).whitened.any() or any(has_jumps(each.rule) for each in spec.endpoints):
        return 1.0
    # A study may not be analysed at all if a sequence has fewer than two complete subjects.
    periods = len(design.sequences[0])
    complete = (1 - design.dropout) ** (periods - 1) * (1 - design.missing) ** periods
    return float(special.bdtr(1, design.sizes, complete).sum()) if complete < 1 else 0.0


def _chunk(
    work: Callable[[Points], Contribution], seed: int, first: int, size: int, chunk: int, count: int
) -> tuple[Floats, Any]:
    values, kept = work(Points(seed, first + chunk * size, count))
    return values.reshape(len(values), -1, SCRAMBLES).sum(axis=1), kept
