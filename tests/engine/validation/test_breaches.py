"""Breach rates, on outcomes whose law is known, and on books."""

from statistics import NormalDist

import numpy as np
import pytest

from engine.csa import Csa
from engine.learning.choice import with_learner
from engine.validation.breach_samples import loss_outcomes, margin_outcomes
from engine.validation.breach_tally import Tally
from engine.validation.breaches import breach_line, breach_section
from engine.validation.fitted import Fitted
from engine.validation.verdict import failures, judge
from tests.engine.books import book, forward, netting_set

PATHS = np.arange(65_536)
NORMAL, ONES = NormalDist(), np.ones(len(PATHS))
Z99 = NORMAL.inv_cdf(0.99)


def result(tally):
    return judge(breach_line("rate", tally.overall(), 0.05, 0.0), 1).result


def of_margin(move, held, key=ONES):
    return Tally.of(margin_outcomes(PATHS, move, held * ONES, 0.01, 1.0), key)


def of_loss(loss, var, ec):
    return Tally.of(loss_outcomes(PATHS, loss, var * ONES, ec * ONES, 0.025, 1.0), ONES)


def normals(seed):
    return np.random.default_rng(seed).standard_normal(len(PATHS))


@pytest.mark.parametrize(("size", "expected"), [(1, "pass"), (0.85, "fail"), (1.2, "fail")])
def test_a_normal_is_breached_as_its_law_says(size, expected):
    tally = of_margin(normals(1), size * Z99)
    rate = tally.overall()
    assert rate.breached == pytest.approx(NORMAL.cdf(-size * Z99), abs=4 * rate.standard_error)
    assert result(tally) == expected


def test_dates_that_repeat_each_other_add_no_precision():
    binomial = (0.01 * 0.99 / len(PATHS)) ** 0.5
    same = sum([of_margin(normals(1), Z99)] * 16, Tally())
    apart = sum((of_margin(normals(seed), Z99) for seed in range(16)), Tally())
    assert same.overall().standard_error == pytest.approx(binomial, rel=0.35)
    assert apart.overall().standard_error == pytest.approx(binomial / 4, rel=0.35)


def test_buckets_show_a_margin_that_is_right_only_on_average():
    volatility = np.repeat([0.7, 0.9, 1.1, 1.3], len(PATHS) // 4) + 1e-6 * normals(2)
    rates = of_margin(volatility * normals(3), Z99, volatility).buckets()
    for rate, size in zip(rates, (0.7, 0.9, 1.1, 1.3), strict=True):
        assert rate.breached == pytest.approx(NORMAL.cdf(-Z99 / size), abs=4 * rate.standard_error)
    assert [rate is None for rate in of_margin(normals(3), Z99).buckets()] == [False, *[True] * 3]


def test_margin_that_stops_at_zero_need_not_be_breached():
    assert result(of_margin(-abs(normals(4)), 0.0)) == "pass"
    assert result(of_margin(normals(4), 0.0)) == "fail"


@pytest.mark.parametrize(
    ("var", "expected"),
    [(-1, "pass"), (-1.001, "pass"), (-0.8, "pass"), (-1.2, "fail"), (10, "fail")],
)
def test_a_var_at_an_atom_is_judged_by_what_it_does_to_ec(var, expected):
    # One in a hundred loses 99 and the rest gain 1: the VaR is -1, and EC is -1 + 1 / 0.025 = 39.
    # A VaR of -1.2 would make it 46.8, one of -0.8 would make it 39.1, and one of 10, 45.6.
    assert result(of_loss(np.where(normals(5) > Z99, 99.0, -1.0), var, 39)) == expected


def test_an_atom_on_one_date_does_not_excuse_the_others():
    atom, too_high = of_loss(0 * ONES, 0, 1), of_loss(normals(6), 3, 3.3)
    assert result(atom) == "pass"
    assert result(atom + too_high + too_high + too_high) == "fail"


@pytest.mark.slow
def test_the_regression_passes_where_the_constant_fails():
    csa = Csa(posted_im_level=0.99, received_im_level=0.9)
    margined = netting_set("A", forward(10e6, 9e6), csa=csa, margin_period_days=14)
    portfolio = book(margined, netting_set("B", forward(10e6, 8e6)), fx_volatility=0.25)
    sound, poor = (
        breach_section(Fitted(with_learner(portfolio, learner))) for learner in (None, "constant")
    )
    overall = {line.name: line.reference for line in sound.lines if "overall" in line.name}
    assert list(overall.values()) == pytest.approx([0.01, 0.1, 0.025])
    assert not failures(sound.lines)
    failed = {line.name.partition(" breached")[0] for line in failures(poor.lines)}
    assert failed == {"IM received", "IM posted", "VaR"}
