"""Shorthands for the tests of whether a pass is earned."""

import pytest
from made_up import faulty

import replicatebe as rbe

EMA = {"AUC": "ema", "Cmax": "ema"}
FROM_NCA = {"AUClast": "ema", "Cmax": "ema"}
OUTLIER = {"5": "outlier"}


def assessed(data, **options):
    return rbe.assess(rbe.nca(faulty(data) if isinstance(data, str) else data, **options), FROM_NCA)


def codes(result, severity="reservation"):
    return {finding.code for finding in result.findings if finding.severity == severity}


def is_percent(ratio, percent):
    return 100 * ratio == pytest.approx(percent, abs=0.0051)  # half of the last digit given


def of(data, subject, period=1):
    return (data["subject"] == subject) & (data["period"] == period)
