"""Identities and invariances that hold for any book."""

import math
import random
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from engine import gathering
from engine.compute.backend import Cpu, cpu
from engine.csa import Csa
from engine.errors import Refusal
from engine.gathering import gather_afresh
from engine.market import Credit
from engine.portfolio import Margin
from engine.results import FIGURES, METHOD_VERSION
from engine.run import Run
from engine.valuation import value_portfolio
from tests.engine.books import (
    TODAY,
    book,
    day,
    forward,
    mixed_book,
    netting_set,
    swap,
    with_market,
    with_model,
    with_sets,
)

CERTAIN = {"zero_rates": (0, 0), "fx_volatility": 0, "paths": 256}


@pytest.fixture(scope="module")
def mixed():
    return value_portfolio(mixed_book())


def figures(result):
    return {name: getattr(result, name) for name in FIGURES}


def test_any_change_in_the_numbers_raises_the_method_version(mixed):
    pinned = {6: (126601.2636, 48792.8328, 1104264.0336, 260593.9698)}
    got = (mixed.cva, mixed.fva, mixed.ec, mixed.kva)
    assert got == pytest.approx(pinned[METHOD_VERSION], rel=1e-7)


def test_figures_are_positive_and_tie_together(mixed):
    absent = "mva", "mda", "ccva", "cmva"
    assert min(v for name, v in figures(mixed).items() if name not in absent) > 0
    assert mixed.ca - mixed.cl == pytest.approx(mixed.ftd_cva - mixed.ftd_dva)
    assert mixed.fva < mixed.fva_rc_only < mixed.fva_gross
    assert sum(s.cva for s in mixed.netting_sets.values()) == pytest.approx(mixed.cva)
    assert sum(s.mtm for s in mixed.netting_sets.values()) == pytest.approx(mixed.mtm)


def test_profiles_start_from_today_and_run_off(mixed):
    for name in ("mtm", "cva", "fva", "ec", "kva"):
        profile = mixed.profiles[name]
        assert profile[1] == pytest.approx(getattr(mixed, name), rel=0.05)
        assert profile[-1] == 0


def test_the_loss_process_has_mean_zero_at_every_date():
    run = Run(mixed_book(paths=8192), cpu(), None)
    books = list(gather_afresh(run).sweep()[1])
    for later in books[:-1]:
        loss = (books[-1].surprise - later.surprise).reshape(-1, 8192).mean(axis=0)
        assert abs(loss.mean()) < 4 * loss.std() / math.sqrt(8192)


def many_clients():
    """Enough to be valued side by side, with more margin periods than are kept."""
    sets = [
        netting_set(f"C{n}", forward(n * 1e6, n * 0.85e6), margin_period_days=n % 4)
        for n in range(1, 17)
    ]
    return book(*sets, hazards={own.counterparty: 0.02 for own in sets}, paths=1024)


@pytest.mark.parametrize("portfolio", [mixed_book(paths=5000), many_clients()], ids=["few", "many"])
def test_one_thread_and_three_give_the_same_bits(monkeypatch, portfolio):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(gathering, "backend_named", lambda _, n=threads: Cpu(n))
        results.append(value_portfolio(portfolio))
    assert results[0] == results[1]


def test_the_banks_own_spread_moves_funding_but_not_cva(mixed):
    riskier = Credit(hazard_rate=0.06, recovery=0.4)
    wider = value_portfolio(with_market(mixed_book(), credit={"BANK": riskier}))
    assert wider.cva == mixed.cva
    assert wider.fva > 2 * mixed.fva


def test_a_new_client_and_a_longer_deal_move_no_other_clients_cva(mixed):
    credit = {"0": Credit(hazard_rate=0.01, recovery=0.4)}
    larger = with_sets(with_market(mixed_book(), credit=credit), netting_set("0", swap()))
    after = value_portfolio(larger).netting_sets
    assert {name: after[name] for name in mixed.netting_sets} == mixed.netting_sets


def test_renaming_a_client_moves_nothing_beyond_its_error():
    def valued(first):
        sets = netting_set(first, forward(50e6, 40e6)), netting_set("B", forward(20e6, 10e6))
        return value_portfolio(book(*sets, hazards={first: 0.01, "B": 0.05}))

    before, after = valued("A"), valued("Z")
    for name in ("cva", "fva", "ec", "kva"):
        error = math.hypot(before.standard_errors[name], after.standard_errors[name])
        assert abs(getattr(before, name) - getattr(after, name)) <= 3 * error


def test_standard_errors_match_the_spread_over_seeds():
    runs = [value_portfolio(mixed_book(seed=seed, steps_per_year=1)) for seed in range(16)]
    for name in ("cva", "fva", "ec", "kva"):
        spread = np.std([getattr(run, name) for run in runs], ddof=1)
        assert 0.55 < np.mean([run.standard_errors[name] for run in runs]) / spread < 1.8


def test_funding_nets_over_the_whole_book():
    owed, owing = netting_set("A", forward(10e6, 8e6)), netting_set("B", forward(-10e6, -8e6))
    hazards = {"A": 0, "B": 0}
    alone = value_portfolio(book(owed, hazards=hazards, **CERTAIN))
    assert alone.fva_gross == pytest.approx(0.012 * 5 * 1e6)
    # FVA funds itself: d FVA = -spread x (need - FVA) dt.
    assert alone.fva == pytest.approx(1e6 * -math.expm1(-0.012 * 5), rel=1e-4)
    assert value_portfolio(book(owed, owing, hazards=hazards, **CERTAIN)).fva_gross == 0


@pytest.mark.parametrize(
    "sets",
    [
        (),
        (netting_set("A"),),
        (netting_set("A", forward(1e6, 1e6, 0), swap(start="2020-01-05", maturity=TODAY)),),
    ],
    ids=["no sets", "no deals", "matured"],
)
def test_a_book_with_nothing_left_values_to_zero(sets):
    result = value_portfolio(book(*sets))
    assert figures(result) == result.standard_errors == dict.fromkeys(FIGURES, 0)


def test_a_reserve_does_not_jump_as_a_maturity_crosses_a_grid_date():
    cvas = [
        value_portfolio(book(netting_set("A", forward(10e6, 8e6, days)), **CERTAIN)).cva
        for days in range(728, 733)
    ]
    assert np.diff(cvas) == pytest.approx([0.6e6 * 0.02 * math.exp(-0.04) / 365] * 4, rel=0.01)


def test_margin_with_no_csa_stays_as_it_is():
    margin = Margin({"USD": 400_000}, {"EUR": 50_000}, {"EUR": 140_000})
    result = value_portfolio(book(netting_set("A", forward(10e6, 8e6), margin=margin), **CERTAIN))
    years_alive = -math.expm1(-0.02 * 5) / 0.02
    assert result.cva == pytest.approx(
        0.6 * 0.02 * years_alive * (1e6 - 360_000 - 140_000), rel=1e-5
    )
    assert result.mva == pytest.approx(0.012 * years_alive * 50_000, rel=1e-4)
    assert result.fva_gross == pytest.approx(0.012 * years_alive * 640_000, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_capital_stays_within_what_can_be_lost_on_degenerate_books(seed):
    """Still markets, exact margin and certain or impossible defaults leave the fits no signal."""
    rng = random.Random(seed)
    sets = [
        netting_set(
            name,
            forward(1e6, rng.choice([8e5, 9e5, 1e6]), rng.choice([1, 30, 365])),
            margin=Margin(*({"EUR": rng.choice([0, 0, 500, 1e5])} for _ in range(3))),
            margin_period_days=rng.choice([0, 14]),
            csa=rng.choice([None, None, Csa(), Csa(posted_im_level=0.99, received_im_level=0.9)]),
        )
        for name in "ABC"[: rng.randint(1, 3)]
    ]
    portfolio = book(
        *sets,
        hazards={name: rng.choice([0, 1e-6, 0.05, 0.05, 10]) for name in ("BANK", "A", "B", "C")},
        recovery=rng.choice([0, 0.4, 0.4, 1]),
        es_level=rng.choice([0.51, 0.975, 0.9999]),
        **CERTAIN | {"fx_volatility": rng.choice([0, 0, 1e-9, 0.01]), "paths": 64},
    )
    result = value_portfolio(portfolio)
    at_stake = 1.2e5 * len(sets) + 10 * result.fva_gross + 10 * result.mva
    assert 0 <= result.kva <= max(result.profiles["ec"]) <= at_stake


def test_a_claim_that_margin_covers_exactly_needs_next_to_no_capital():
    client = netting_set("A", forward(1e6, 8e5, 365), margin=Margin({}, {}, {"EUR": 1e5}))
    result = value_portfolio(book(client, hazards={"A": 0.05}, **CERTAIN))
    # A default only ends the funding cost, so the worst year is one without a default.
    assert result.ec == pytest.approx(1200 - result.fva, abs=10)
    assert result.kva < 0.1 * result.ec


def test_margin_posted_to_a_defaulted_client_is_at_risk_with_no_deal_left():
    client = netting_set("A", margin=Margin({"USD": -1000}), defaulted_on=TODAY)
    assert value_portfolio(book(client, **CERTAIN)).cva == pytest.approx(0.6 * 900)


def test_a_set_in_close_out_holds_its_expected_loss_over_the_days_left():
    defaulted = netting_set(
        "A",
        forward(100e6, 90e6, 400),
        forward(10e6, 8e6, -2),  # Fell due after the default, and was not paid.
        margin=Margin({"EUR": 1e6}),
        margin_period_days=14,
        defaulted_on=day(-4),
    )
    result = value_portfolio(book(defaulted, zero_rates=(0, 0), paths=65536))
    at_the_money = 2 * NormalDist().cdf(0.15 * math.sqrt(10 / 365) / 2) - 1
    assert result.cva == pytest.approx(0.6 * 99e6 * at_the_money, rel=0.015)
    assert (result.mtm, result.netting_sets["A-1"].mtm) == (0, pytest.approx(1e6))
    assert result.ec > result.cva


def test_a_shock_that_holds_the_bank_costs_it_nothing():
    client = netting_set("A", forward(10e6, 8e6))
    shocks = [{"names": ["A", "BANK"], "hazard_rate": 0.015}]
    result = value_portfolio(book(client, common_shocks=shocks, **CERTAIN))
    assert result.cva == pytest.approx(0.6e6 * -math.expm1(-0.005 * 5))


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        (lambda p: with_model(p, paths=10**11), "paths", "GB of memory"),
        (lambda p: with_model(p, fx={}, correlations=[]), "product.currency", "FX volatility"),
        (lambda p: replace(p, bank="OTHER"), "credit", "no credit curve for OTHER"),
        (
            lambda p: with_model(p, common_shocks=[{"names": ["A", "Q"], "hazard_rate": 0.001}]),
            "common_shocks",
            "names Q",
        ),
        (
            lambda p: with_model(p, common_shocks=[{"names": ["A", "B"], "hazard_rate": 0.03}]),
            "hazard_rate",
            "of A exceed its hazard rate by 0.01",
        ),
    ],
)
def test_a_book_that_cannot_be_valued_is_refused_by_name(change, field, words):
    with pytest.raises(Refusal) as refusal:
        value_portfolio(change(mixed_book()))
    assert refusal.value.problems[0].field == field
    assert words in str(refusal.value)
