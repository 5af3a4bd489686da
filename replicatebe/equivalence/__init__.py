"""Companion equivalence tests: ranks, resampling, whole distributions and ordinal endpoints.

docs/equivalence.md says which serves when. None replaces a regulator's primary analysis.
"""

from replicatebe.equivalence._categorical import (
    OrdinalSampleSize,
    ordinal_power,
    ordinal_sample_size,
    ordinal_tost,
    profile_test,
)
from replicatebe.equivalence._from_fit import hsu_interval, posterior_probability, westlake_interval
from replicatebe.equivalence._mallows import mallows_distance, mallows_period_test, mallows_test
from replicatebe.equivalence._means import bootstrap_tost, log_tost
from replicatebe.equivalence._population import kullback_leibler_test, population_test
from replicatebe.equivalence._ranks import (
    brunner_munzel,
    rank_effect,
    wilcoxon_crossover,
    wilcoxon_tost,
)
from replicatebe.equivalence._results import DistanceResult, Estimate, Result
from replicatebe.equivalence._two_by_two import (
    grizzle_carryover,
    scaled_difference_test,
    wellek_carryover,
)

__all__ = [
    "DistanceResult",
    "Estimate",
    "OrdinalSampleSize",
    "Result",
    "bootstrap_tost",
    "brunner_munzel",
    "grizzle_carryover",
    "hsu_interval",
    "kullback_leibler_test",
    "log_tost",
    "mallows_distance",
    "mallows_period_test",
    "mallows_test",
    "ordinal_power",
    "ordinal_sample_size",
    "ordinal_tost",
    "population_test",
    "posterior_probability",
    "profile_test",
    "rank_effect",
    "scaled_difference_test",
    "wellek_carryover",
    "westlake_interval",
    "wilcoxon_crossover",
    "wilcoxon_tost",
]
