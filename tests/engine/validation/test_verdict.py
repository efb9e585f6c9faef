import math

import numpy as np
import pytest

from engine.validation.distance import truth_of
from engine.validation.lines import Bias, Line
from engine.validation.verdict import failures, judge

T_975, T_995 = 2.0395, 2.7440
"""Of Student's t with 31 degrees of freedom, from a table."""


def line(estimate, error=1.0, **terms):
    return Line(name="", estimate=estimate, reference=100.0, standard_error=error, **terms)


def bias(source, estimate, error, **terms):
    terms |= {"estimate": estimate, "standard_error": error}
    return Bias(figure="kva", source=source, method="", **terms)


def test_the_limit_is_the_allowance_and_the_noise():
    assert judge(line(100, allowance=5), 1).limit == pytest.approx(5 + T_995, abs=1e-3)


@pytest.mark.parametrize(
    ("checked", "result"),
    [
        (line(102.7), "pass"),
        (line(102.8), "fail"),
        (line(97.2), "fail"),
        (line(50, fails="above"), "pass"),
        (line(50, fails="below"), "fail"),
        (line(100, error=40), "inconclusive"),
        (line(100, scale=2), "inconclusive"),
        (line(math.nan), "fail"),
        (line(100, error=math.inf), "fail"),
    ],
)
def test_results(checked, result):
    assert judge(checked, 1).result == result


def test_noise_alone_fails_about_one_report_in_a_hundred():
    reports = np.random.default_rng(1).standard_t(31, (1000, 20))
    failed = sum(bool(failures([line(100 + noise) for noise in own])) for own in reports.tolist())
    assert 2 <= failed <= 20


def test_biases_move_the_range_and_their_errors_widen_it():
    biases = [bias("time_step", 10, 4), bias("sample", -2, 0), bias("learner", math.nan, 0)]
    truth, reach = truth_of(1000, 3, biases), T_975 * 5
    assert (truth.low, truth.estimate, truth.high) == pytest.approx(
        (992 - reach, 992, 992 + reach), abs=1e-3
    )
    assert truth.farthest_from(1000) == pytest.approx(8 + reach, abs=1e-3)


def test_the_sample_counts_once_where_the_learner_holds_it():
    learner = bias("learner", 20, 4, holds_sample=True)
    truth = truth_of(1000, 3, [learner, bias("sample", 15, 9)])
    assert (truth.estimate, truth.used) == (980, (learner,))


def test_the_biases_of_an_unsound_figure_only_widen_its_range():
    truth = truth_of(1000, 0, [bias("time_step", 400, 0), bias("learner", -300, 0)], sound=False)
    assert (truth.low, truth.estimate, truth.high) == (300, 1000, 1700)


def test_the_range_stops_at_zero():
    assert truth_of(1, 10, []).low == 0
