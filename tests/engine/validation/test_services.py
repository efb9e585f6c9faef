"""The checks on a clearing service, against a CCP that is solved with none of the engine's code."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from engine.clearing import house
from engine.clearing.margins import Law
from engine.learning.choice import with_learner
from engine.validation.breaches import breach_section
from engine.validation.fitted import Fitted
from engine.validation.martingales import martingale_section
from engine.validation.nested_book import Plan, fit_errors, nested_book
from engine.validation.nested_margin import nested_service_margin
from engine.validation.service_bias import rescaled, service_biases
from engine.validation.services import Account
from engine.validation.twin import twin_section
from engine.validation.verdict import failures
from tests.engine.small_house import STEPS, YEARS, SmallHouse, small_book

LEVEL, SERVICE = 0.8, "service:CCP"


def fit(learner=None):
    return Fitted(with_learner(small_book(LEVEL, paths=1024, steps_per_year=4), learner), at=[1.0])


def failed(section):
    return {line.name for line in failures(section.lines)}


@pytest.fixture(scope="module")
def sound():
    return fit()


def test_a_wrong_law_is_rescaled_to_the_normal_one_that_the_moves_follow():
    rng, normal, cells = np.random.default_rng(3), NormalDist(), np.ones((4, 2))
    deviation = rng.lognormal(size=(4, 2, 50_000))
    owed = deviation * rng.standard_normal(deviation.shape)
    wrong = Law(cells, cells, cells, margin=2 * cells, excess=0.5 * cells)
    law = rescaled(wrong, Account(0, "CCP", 2 * deviation, owed, None), cells, 0.9)
    z = normal.inv_cdf(0.9)
    assert law.margin == pytest.approx(z * cells, rel=0.01)
    assert law.excess == pytest.approx((normal.pdf(z) - 0.1 * z) * cells, rel=0.03)


@pytest.mark.slow
def test_a_book_with_only_cleared_deals_is_checked_and_passes(sound):
    lines = [*twin_section(sound).lines, *breach_section(sound).lines]
    lines += martingale_section(sound).lines
    assert not failures(lines)
    assert {line.name for line in lines} >= {
        "Error of CCVA + CMVA at CCP",
        "IM posted at CCP breached, overall",
        "IM of members at CCP breached, overall",
        "Value plus flows of CCP",
        "Default of X, as drawn",
        "Default of the members of CCP, in the waterfall",
        "Costs at CCP, against the reserve",
        "Refills at CCP, as drawn and by their odds",
    }


@pytest.mark.slow
def test_a_constant_reserve_at_the_service_fails():
    assert "Error of CCVA + CMVA at CCP" in failed(twin_section(fit("constant")))


@pytest.mark.slow
def test_inner_paths_find_the_margin_and_the_reserve_of_the_plain_house(sound):
    plain, [node] = SmallHouse(LEVEL), sound.nodes
    margin = nested_service_margin(sound, SERVICE).at("posted at CCP", node, 1024)
    levels = margin.learned / plain.margins[0]
    assert margin.nested.value.mean() / levels.mean() == pytest.approx(plain.margins[0], rel=0.03)
    assert levels.std() == pytest.approx(np.sqrt(np.expm1(0.25**2)), rel=0.15)

    # Each member's own shock and the two common ones, within a year.
    hazards = {0b001: 0.05, 0b010: 0.02, 0b100: 0.08, 0b110: 0.01, 0b011: 0.01}
    chances, sets = np.eye(8)[7], np.arange(8)
    for shock, hazard in hazards.items():
        stays = np.exp(-hazard)
        chances = stays * chances + (1 - stays) * np.bincount(sets & ~shock, chances, 8)
    expected = chances @ (plain.cva + plain.mva)[STEPS // YEARS]
    found = nested_book(sound, node, Plan(1024, 8, 4, 4), fit_errors(sound)[node])
    nested = found.services[SERVICE].nested.value
    assert nested.mean() == pytest.approx(expected, abs=4 * nested.std() / 32)


@pytest.mark.slow
def test_a_law_that_asks_too_little_margin_is_caught_and_priced(monkeypatch):
    law_of = house.law_of

    def lax(*given):
        law = law_of(*given)
        return replace(law, margin=0.7 * law.margin)

    monkeypatch.setattr(house, "law_of", lax)
    fitted, plain = fit(), SmallHouse(LEVEL)
    assert failed(breach_section(fitted)) >= {
        "IM posted at CCP breached, overall",
        "IM of members at CCP breached, overall",
    }
    biases = {bias.figure: bias.estimate for bias in service_biases(fitted)}
    for figure, truth in (("ccva", plain.cva[0, 7]), ("cmva", plain.mva[0, 7])):
        value, error = getattr(fitted.valuation, figure), fitted.valuation.standard_errors[figure]
        assert abs(value - truth) > 0.2 * truth
        assert value - biases[figure] == pytest.approx(truth, abs=0.01 * truth + 3 * error)
