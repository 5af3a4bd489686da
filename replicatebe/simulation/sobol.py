"""Scrambled Sobol points, which stand in for random numbers and fill their space more evenly.

Points take turns among `SCRAMBLES` independent scrambles, whose spread gives the standard error. A
point depends on the seed and its number alone.
"""

import copy
import functools
from typing import Any

import numpy as np
from scipy import special

from replicatebe._arrays import Floats, Ints
from replicatebe.simulation.generator import Stream, stream

# These are part of every seed's figures. After each block of points the scrambles are new, and
# coordinates beyond the table's are plain random numbers.
SCRAMBLES, COORDINATES = 16, 128
BLOCK = SCRAMBLES * 2**13
_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def _reversed_bits(words: Any) -> Any:
    return _REVERSED_BYTES.take(words.view(np.uint8)).view(np.uint32).byteswap()


@functools.cache
def _table() -> Any:
    """Give (coordinates, points) the unscrambled points, with their leading digit last."""
    from scipy.stats import qmc

    points = qmc.Sobol(COORDINATES, scramble=False).random(BLOCK // SCRAMBLES)
    return np.array([_reversed_bits((each * 2.0**32).astype(np.uint32)) for each in points.T])


def _scrambled(digits: Any, keys: Any) -> Floats:
    """Scramble as Owen does, by the hash of Laine and Karras in Burley's (2020) manner.

    Each step changes a bit according to the lower ones alone, and adding a key makes every point
    uniform. SciPy's own scrambles take longer to set up than most of our integrals take.
    """
    words = digits ^ (digits * np.uint32(0x3D20ADEA))
    words = (words + keys[0]) * (keys[1] | np.uint32(1))
    for factor in 0x05526C56, 0x53A22864:
        words ^= words * np.uint32(factor)
    return (_reversed_bits(words.ravel()) + 0.5) / 2.0**32


class Points:
    """Some points within one block. Each draw uses up a coordinate; the first are the most even.

    `standard_normal` and `standard_gamma` can be called as those of NumPy's generator are.
    """

    def __init__(self, seed: int, first: int, count: int) -> None:
        block, start = divmod(first, BLOCK)
        self._rows = slice(start // SCRAMBLES, (start + count) // SCRAMBLES)
        self._keys = stream(seed, block, Stream.SCRAMBLES).integers(
            2**32, size=(COORDINATES, 2, SCRAMBLES), dtype=np.uint32
        )
        self._beyond = stream(seed, block, Stream.SCRAMBLES, start)
        self._used = 0
        self._kept: Any = slice(None)
        self.count = count

    def only(self, studies: Ints) -> "Points":
        """Go on with some of the points."""
        part = copy.copy(self)
        part._kept, part.count = studies, len(studies)
        return part

    def uniform(self) -> Floats:
        """Give the next coordinate."""
        coordinate, self._used = self._used, self._used + 1
        if coordinate >= COORDINATES:
            return (self._beyond.integers(2**32, size=self.count) + 0.5) / 2.0**32
        digits = _table()[coordinate, self._rows, None]
        return _scrambled(digits, self._keys[coordinate])[self._kept]

    def standard_normal(self, _: int = 0) -> Floats:
        """Turn it into a normal variable."""
        return special.ndtri(self.uniform())

    def standard_gamma(self, shape: Any, _: int = 0) -> Floats:
        """Turn it into a gamma variable, which is 0 where its shape is."""
        return np.where(shape > 0, special.gammaincinv(shape, self.uniform()), 0.0)

    def binomial(self, trials: Ints, chance: float) -> Ints:
        """Turn it into a count of successes."""
        from scipy import stats

        uniform, trials = self.uniform(), np.broadcast_to(trials, self.count)
        width = trials.max() + 1
        if width**2 > 4 * self.count:
            return stats.binom.ppf(uniform, trials, chance).astype(int)
        # A table is quicker. Its rows are raised by their number, so that one search serves all.
        sizes = np.arange(width)[:, None]
        table = sizes + special.bdtr(np.minimum(sizes.T, sizes), sizes, chance)
        return np.searchsorted(table.ravel(), trials + uniform) - trials * width
