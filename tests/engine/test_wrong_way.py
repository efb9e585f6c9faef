"""Intensities that follow the market, and the market's jump at a client's default."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from pydantic import ValidationError

from engine.allocation import allocate
from engine.caching.cache import Cache
from engine.compute.backend import cpu
from engine.correlations import Correlation, cholesky, intensity_loadings, market_matrix
from engine.csa import Csa
from engine.errors import Refusal
from engine.options import Options
from engine.portfolio import Margin
from engine.run import Run
from engine.shocks import shocks_of
from engine.valuation import value_portfolio
from engine.wrong_way import wrong_way_parts
from tests.engine.books import book, day, forward, index_swap, netting_set, with_model

CIR = {"mean_reversion": 0.5, "volatility": 0.1}
FEW = {"paths": 512, "steps_per_year": 1}
CERTAIN = {"zero_rates": (0, 0), "fx_volatility": 0, "paths": 64}
LOST_IN_A_YEAR = 0.6 * -math.expm1(-0.02)


def pair(first, second, value):
    return {"between": [first, second], "value": value}


def dollar(jump):
    return {"jumps_at_default": {"A": {"fx:USD": jump}}}


def three_clients(*pairs, **model):
    sets = (netting_set(name, forward(10e6, 8.5e6, 730)) for name in "ABC")
    shocks = [{"names": ["B", "C"], "hazard_rate": 0.01, "label": "oil", **CIR}]
    terms = {
        "rates": {c: {"mean_reversion": 0.03, "volatility": 0.01} for c in ("EUR", "USD")},
        "credit": dict.fromkeys(["A", "B", "BANK"], CIR),
        "common_shocks": shocks,
        "correlations": [pair("rate:USD", "fx:USD", -0.4), *pairs],
    }
    return book(*sets, **FEW | terms | model)


@pytest.mark.parametrize("seed", range(10))
def test_loadings_give_back_the_correlations_that_were_asked_for(seed):
    """With fewer motions than factors, the market's matrix is singular."""
    vectors = np.random.default_rng(seed).normal(size=(5, 2 + seed % 5))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    names, wanted = ["credit:A", "asset:X", "fx:USD", "rate:EUR", "rate:USD"], vectors @ vectors.T
    pairs = [
        Correlation(between=(names[i], names[j]), value=wanted[i, j])
        for i in range(5)
        for j in range(i)
    ]
    factors, matrix = market_matrix(pairs)
    loadings = intensity_loadings(pairs)["credit:A"]
    assert factors == names[1:]
    assert cholesky(matrix) @ [loadings.get(f, 0) for f in factors] == pytest.approx(wanted[0, 1:])


def test_an_intensity_has_its_correlations_and_none_that_was_not_given():
    pairs = pair("fx:USD", "credit:A", 0.6), pair("credit:A", "rate:EUR", -0.3)
    portfolio = three_clients(*pairs, paths=8192)
    world = Run(portfolio, cpu()).world
    first_step = world.intensity(shocks_of("A", portfolio)[0], world.grid).moving[1]
    assert first_step.std() == pytest.approx(0.1 * math.sqrt(0.02 * 0.25 / 365), rel=0.02)
    for factor, wanted in {"fx:USD": 0.6, "rate:EUR": -0.3, "rate:USD": 0}.items():
        steps = world.factors.mixed({factor: 1.0}, lambda n: world.draws.brownian(n, world.grid))
        assert np.corrcoef(first_step, steps[0])[0, 1] == pytest.approx(wanted, abs=0.035)


def test_one_clients_terms_move_neither_the_paths_nor_another_client():
    plain = three_clients(pair("credit:B", "fx:USD", 0.3))
    tied = three_clients(
        pair("credit:A", "rate:EUR", 0.5), pair("credit:B", "fx:USD", 0.3), **dollar(0.2)
    )
    assert np.array_equal(*(Run(p, cpu()).world.market.states for p in (plain, tied)))
    before, after = (value_portfolio(p).netting_sets for p in (plain, tied))
    assert [before[name] == after[name] for name in ("A-1", "B-1", "C-1")] == [False, True, True]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"correlations": [pair("credit:C", "fx:USD", 0.1)]}, "'C' has no CIR terms"),
        ({"correlations": [pair("shock:gas", "fx:USD", 0.1)]}, "has the label 'gas'"),
        ({"correlations": [pair("credit:A", "shock:oil", 0.1)]}, "both intensities"),
        ({"correlations": [pair("credit:A", "fx:GBP", 0.1)]}, "'fx:GBP' is not among"),
        (
            {"correlations": [pair("credit:A", "fx:USD", 0.8), pair("credit:A", "rate:EUR", 0.8)]},
            "of credit:A and the market is not positive",
        ),
        (
            {"correlations": [pair("rate:EUR", "rate:USD", 1), pair("credit:A", "rate:EUR", 0.1)]},
            "of credit:A and the market is not positive",
        ),
        (
            {
                "common_shocks": [{"names": ["A", "B"], "hazard_rate": 0.01, "label": "oil"}],
                "correlations": [pair("shock:oil", "fx:USD", 0.1)],
            },
            "no common shock with CIR terms",
        ),
        (
            {"common_shocks": [{"names": ["A", n], "hazard_rate": 0, "label": "x"} for n in "BC"]},
            "two shocks have the label 'x'",
        ),
        (dollar(-30), "a fall of 30% is -0.3"),
        ({"jumps_at_default": {"A": {"rate:EUR": 0.1}}}, "'rate:EUR' cannot jump"),
        ({"jumps_at_default": {"Q": {"fx:USD": 0.1}}}, "names Q, which has no credit curve"),
        ({"jumps_at_default": {"BANK": {"fx:USD": 0.1}}}, "BANK is the bank"),
        (
            {
                "fx": {currency: {"volatility": 0.1} for currency in ("EUR", "USD")},
                "jumps_at_default": {"A": {"fx:EUR": 0.1}},
            },
            "EUR is the book's currency",
        ),
    ],
)
def test_terms_that_could_not_hold_are_refused(terms, words):
    with pytest.raises((ValidationError, Refusal), match=words):
        value_portfolio(three_clients(**terms))


@pytest.mark.parametrize(("sign", "jump"), [(1, 0.25), (1, -0.1), (-1, -0.3)])
def test_the_cva_of_a_forward_is_a_strip_of_options_on_the_jumped_rate(sign, jump):
    client = netting_set("A", forward(sign * 10e6, sign * 8.8e6, 730), margin_period_days=14)
    bought, sold = (1 + jump) * 9e6 * math.exp(-0.03 * 2), 8.8e6 * math.exp(-0.02 * 2)
    cva, normal = 0, NormalDist().cdf
    for t in (np.arange(400) + 0.5) / 200:
        deviation = 0.15 * math.sqrt(t + 14 / 365)
        d = math.log(bought / sold) / deviation + deviation / 2
        option = sign * (bought * normal(sign * d) - sold * normal(sign * (d - deviation)))
        cva += 0.6 * option * 0.02 * math.exp(-0.02 * t) / 200
    assert value_portfolio(book(client, **dollar(jump))).cva == pytest.approx(cva, rel=0.01)


@pytest.mark.parametrize(
    ("terms", "claim"),
    [
        ({}, 10.8e6 - 8e6),
        ({"csa": Csa(), "margin": Margin({"EUR": 1e6})}, 10.8e6 - 8e6 - 1e6),
        ({"csa": Csa(currency="USD"), "margin": Margin({"USD": 1e6 / 0.9})}, 2.8e6 - 1.2e6),
        ({"margin": Margin({"USD": -1e6})}, 2.8e6 + 1.08e6),
        ({"margin": Margin(initial_received={"USD": 1e6, "EUR": 5e5})}, 2.8e6 - 1.08e6 - 5e5),
        (
            {"csa": Csa(currency="USD", call_frequency_days=366), "margin": Margin({"EUR": 4e5})},
            2.8e6 - 4e5,
        ),
    ],
    ids=["none", "called in EUR", "called in USD", "posted", "initial", "before the next call"],
)
def test_margin_stays_as_called_and_jumps_only_with_its_currency(terms, claim):
    portfolio = book(netting_set("A", forward(10e6, 8e6, 365), **terms), **CERTAIN, **dollar(0.2))
    jumped, plain = (value_portfolio(p) for p in (portfolio, with_model(portfolio, **dollar(0))))
    assert jumped.cva == pytest.approx(LOST_IN_A_YEAR * claim, rel=0.003)
    assert (jumped.fva_gross, jumped.ftd_dva) == (plain.fva_gross, plain.ftd_dva)


def test_an_asset_jumps_until_its_level_is_fixed():
    """The level is fixed at the start of the year, or today, and paid at its end."""
    model = {
        "assets": {"IDX": {"volatility": 0}},
        "jumps_at_default": {"A": {"asset:IDX": -0.5}},
    }

    def cva(start):
        terms = {"direction": "receive_fixed", "strike": 120, "frequency": "1Y", "quantity": 1}
        swap = index_swap(start=day(start), maturity=day(start + 365), **terms)
        return value_portfolio(book(netting_set("A", swap), **CERTAIN, **model)).cva

    level = 100 * math.exp(0.1)
    assert cva(0) == pytest.approx(LOST_IN_A_YEAR * 20)
    after_fixing = math.exp(-0.02) * (120 - level)
    assert cva(365) == pytest.approx(LOST_IN_A_YEAR * (120 - level / 2 + after_fixing), rel=0.003)


def test_capital_is_held_against_the_jumped_claim():
    """A default is likelier than the tail, so EC is the loss less the reserve that it frees."""
    client = netting_set("A", forward(10e6, 9e6, 365))
    terms = CERTAIN | dollar(0.2) | {"paths": 512}
    valuation = value_portfolio(book(client, hazards={"A": 0.1, "BANK": 0}, **terms))
    assert valuation.ec == pytest.approx(0.6 * 1.8e6 * math.exp(-0.1), rel=0.01)
    assert valuation.kva > 0


@pytest.mark.parametrize(
    ("terms", "shares"),
    [
        ({}, [10.8e6 - 8e6, -2.16e6 + 1.9e6]),
        ({"csa": Csa(currency="USD"), "margin": Margin({"USD": 1.1e6 / 0.9})}, [1.6e6, -0.38e6]),
    ],
)
def test_a_deals_share_is_its_own_claim_after_the_jump(terms, shares):
    client = netting_set("A", forward(10e6, 8e6, 365), forward(-2e6, -1.9e6, 365), **terms)
    deals = allocate(book(client, **CERTAIN, **dollar(0.2))).deals
    # Until tomorrow's call margin follows no deal, and is shared in proportion.
    parts = np.array(shares) * 364 + [2.8e6, -0.26e6]
    expected = LOST_IN_A_YEAR * sum(shares) * parts / parts.sum()
    assert [deal.cva for deal in deals.values()] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_cache_tells_the_terms_apart():
    options = Options(cache=Cache())
    tied = pair("credit:A", "fx:USD", 0.5)
    for portfolio in (three_clients(), three_clients(tied), three_clients(tied, **dollar(0.1))):
        assert value_portfolio(portfolio, options) == value_portfolio(portfolio)


def test_each_cause_has_its_own_part_and_they_sum_to_the_whole():
    pairs = pair("shock:oil", "fx:USD", 0.7), pair("credit:BANK", "fx:USD", 0.7)
    portfolio = three_clients(*pairs, **dollar(0.2))
    parts, total = wrong_way_parts(portfolio), value_portfolio(portfolio)
    independent = value_portfolio(three_clients())
    for name, due in parts.book.wrong_way.figures.items():
        assert due == pytest.approx(getattr(total, name) - getattr(independent, name))
        assert due == pytest.approx(sum(c.figures[name] for c in parts.book.causes.values()))

    def felt(split, figure):
        errors = {c: 3 * own.standard_errors[figure] for c, own in split.causes.items()}
        return [c for c, own in split.causes.items() if own.figures[figure] > errors[c]]

    assert {name: felt(own, "cva") for name, own in parts.clients.items()} == {
        "A": ["jumps"],
        "B": ["client_intensities"],
        "C": ["client_intensities"],
    }
    assert "bank_intensity" in felt(parts.book, "fva")
    assert "jumps" in felt(parts.book, "ec")


def test_an_intensity_that_cannot_move_is_named():
    portfolio = three_clients(pair("credit:A", "fx:USD", 0.5), pair("credit:B", "fx:USD", 0.5))
    # All of B's hazard is now the common shock's.
    shocks = [{"names": ["B", "C"], "hazard_rate": 0.02}]
    empty = replace(with_model(portfolio, common_shocks=shocks), netting_sets={})
    assert wrong_way_parts(empty).still == ("credit:B",)
