"""Covariance structures: the five variances as a function of a model's parameters.

A structure for G gives its three entries from its parameters, and the parameters back from the
entries. Both are written for a first and a second treatment whose total variances are 1.
A `Parameterisation` says which treatment is first and what the totals are, so that 1 is a large
step in any parameter.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# What rounding leaves of a variance of zero, as a share of the total.
ROUNDING = 1e-13


class Between(NamedTuple):
    """A structure for G."""

    entries: Callable[..., list[Array]]  # from the parameters
    parameters: Callable[..., list[Array]]  # from the entries
    bounded: bool = False  # the last parameter cannot be negative, and G is singular at zero


def _cholesky(g11: Array, g12: Array, g22: Array) -> list[Array]:
    """Give the Cholesky factor of G, with its last entry squared."""
    a = jnp.sqrt(g11)
    b = g12 / jnp.where(a > 0, a, 1.0)
    return [a, b, _unless_rounding(g22 - b * b)]


def _unless_rounding(variance: Array) -> Array:
    return jnp.where(variance > ROUNDING, variance, 0.0)


BETWEEN = {
    # Any positive semidefinite G. With the last entry squared, Newton's method lands exactly on
    # the boundary d = 0, so whether a parameter drops out of the df is no matter of a threshold.
    "csh": Between(lambda a, b, d: [a * a, a * b, b * b + d], _cholesky, bounded=True),
    # The same set in SAS's parameters, on which its form of Kenward-Roger depends.
    "fa0(2)": Between(
        lambda a, b, c: [a * a, a * b, b * b + c * c],
        lambda *g: [*_cholesky(*g)[:2], jnp.sqrt(_cholesky(*g)[2])],
    ),
    # A correlation of +1 or -1.
    "fa0(1)": Between(
        lambda a, b: [a * a, a * b, b * b],
        lambda g11, g12, g22: [jnp.sqrt(g11), jnp.copysign(jnp.sqrt(g22), g12)],
    ),
    # Any symmetric G that leaves V positive definite.
    "unbounded": Between(lambda *g: list(g), lambda *g: list(g)),
    # Method B: a subject has the same effect under both treatments.
    "intercept": Between(lambda g: [g, g, g], lambda g, *_: [_unless_rounding(g)], bounded=True),
}
# How many within-subject variances there are.
WITHIN = {"separate": 2, "common": 1}


class Parameterisation(NamedTuple):
    """The order and the units in which a structure's parameters describe G."""

    reference_first: Array
    totals: Array  # (2,): between plus within, of Test and of Reference

    @classmethod
    def around(cls, variances: Array) -> "Parameterisation":
        """Put first the treatment whose subjects differ more, as a pivoted Cholesky factor does."""
        totals = variances[:3:2] + variances[3:]
        shares = variances[:3:2] / totals
        return cls(shares[1] > shares[0], totals)

    def units(self) -> Array:
        """Give the units of G's entries TT, TR and RR."""
        test, reference = self.totals
        return jnp.array([test, jnp.sqrt(test * reference), reference])

    def ordered(self, entries: Array) -> Array:
        """Turn G's entries from one order of the treatments into the other, if they differ."""
        return jnp.where(self.reference_first, entries[::-1], entries)


def between_from(parameters: Array, parameterisation: Parameterisation, between: str) -> Array:
    """Give G's entries TT, TR and RR from its parameters."""
    return (
        parameterisation.ordered(jnp.array(BETWEEN[between].entries(*parameters)))
        * parameterisation.units()
    )


def variances_from(
    parameters: Array, parameterisation: Parameterisation, between: str, within: str
) -> Array:
    """Give the five variances. The parameters are the logs of those within subjects, then G's."""
    logs, of_g = jnp.split(parameters, [WITHIN[within]])
    return jnp.append(
        between_from(of_g, parameterisation, between), jnp.broadcast_to(jnp.exp(logs), (2,))
    )


def parameters_from(
    variances: Array, parameterisation: Parameterisation, between: str, within: str
) -> Array:
    """Undo `variances_from`."""
    of_g = BETWEEN[between].parameters(
        *parameterisation.ordered(variances[:3] / parameterisation.units())
    )
    return jnp.append(jnp.log(variances[3:][: WITHIN[within]]), jnp.array(of_g))
