"""The study of benchmarks/accuracy.py, on fewer paths."""

import math

import pytest

from benchmarks.accuracy import CASES, study

SEEDS = 24


@pytest.mark.parametrize("case", CASES)
def test_standard_errors_match_the_spread_and_the_mean_is_the_reference(case):
    for name, found in study(CASES[case], paths=4096, seeds=SEEDS).items():
        assert 1 / 1.5 < found.spread / found.standard_error < 1.5, name
        assert abs(found.bias) < 0.005 + 3 * found.standard_error / math.sqrt(SEEDS), name
