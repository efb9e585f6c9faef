"""The command with all its sections, on a book whose CVA has a closed form."""

import math
from statistics import NormalDist

import pytest
from scipy.integrate import quad

from tests.support import deal, forward, json_lines, setup


@pytest.fixture
def events(write):
    two_years = deal(product=forward(maturity="2028-01-05"))
    return write("book.jsonl", json_lines(*setup(volatility=0.1, paths=1024), two_years))


def test_a_poor_basis_fails(xva, events):
    document = xva("validate", events, "--learner", "constant", "--json", code=1).json()
    failed = {own["key"] for own in document["sections"] if own["counts"]["fail"]}
    assert failed >= {"twin", "nested", "martingales"}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_sound_engine_passes_and_its_range_holds_the_truth(xva, events, seed):
    document = xva("validate", events, "--seed", seed, "--json").json()
    assert document["counts"]["pass"] > 50
    cva = document["figures"]["cva"]
    assert cva["low"] < true_cva() < cva["high"] < 1.1 * cva["low"]


def true_cva():
    """At each date of default the exposure is a call on the two-year forward rate."""

    def variance(t):
        reach = (1 - math.exp(-0.03 * (2 - t))) / 0.03
        return 0.1**2 + 2 * (0.01 * reach) ** 2

    def loss(t):
        deviation, normal = math.sqrt(quad(variance, 0, t)[0]), NormalDist().cdf
        high = math.log(9 / 8) / deviation + deviation / 2
        call = 900_000 * normal(high) - 800_000 * normal(high - deviation)
        return 0.6 * call * 0.05 * math.exp(-0.05 * t)

    return quad(loss, 0, 2)[0]
