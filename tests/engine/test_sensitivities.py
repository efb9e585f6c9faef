"""Sensitivities against closed forms and the lattice, and the work that they take."""

import math
import random
import statistics

import pytest
from scipy.integrate import quad

from engine.caching.cache import Cache
from engine.csa import Csa
from engine.market import Credit, ZeroCurve
from engine.options import PLAIN, Options
from engine.risk.bumps import Bump
from engine.risk.moves import Move, moved
from engine.risk.revaluing import FIGURES, Change, Revaluer
from engine.risk.sensitivities import sensitivity
from engine.run import Run
from engine.valuation import value_portfolio
from tests.engine import lattice
from tests.engine.books import book, cds, day, forward, index_swap, netting_set, swap, with_market
from xva import Refusal

NORMAL, BP = statistics.NormalDist(), 1e-4
CIR = {"mean_reversion": 0.5, "volatility": 0.1}


def slopes(portfolio, *factors, horizon=None):
    change_to = Revaluer(portfolio, PLAIN).change_to
    bumps = [Bump.of(portfolio, factor) for factor in factors]
    return [sensitivity(b, b.ladder(horizon) if horizon else [], change_to) for b in bumps]


def forward_cva(days, euros, eur, usd, spot, volatility, hazard):
    """Of 100 million dollars bought forward: a strip of Black calls, weighted by default."""
    bought, sold = 100e6 * spot * math.exp(-usd * days / 365), euros * math.exp(-eur * days / 365)

    def loss(t):
        deviation = volatility * math.sqrt(t)
        d = math.log(bought / sold) / deviation + deviation / 2
        call = bought * NORMAL.cdf(d) - sold * NORMAL.cdf(d - deviation)
        return 0.6 * call * hazard * math.exp(-hazard * t)

    return quad(loss, 0, days / 365, epsabs=0, epsrel=1e-11)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("days", "euros", "usd", "volatility", "hazard"),
    [(40, 90e6, 0.02, 0.12, 0.03), (1825, 85e6, 0.03, 0.15, 0.005)],
)
def test_the_cva_of_a_forward_moves_as_its_closed_form(days, euros, usd, volatility, hazard):
    terms = {"eur": 0.02, "usd": usd, "spot": 0.9, "volatility": volatility, "hazard": hazard}
    units = {
        "rate:EUR": ("eur", BP),
        "rate:USD": ("usd", BP),
        "fx:USD": ("spot", 0.009),
        "volatility:fx:USD": ("volatility", 0.01),
        "credit:A": ("hazard", BP / 0.6),
    }

    def derivative(name, unit):
        ends = (terms | {name: terms[name] + way * unit / 100} for way in (1, -1))
        up, down = (forward_cva(days, euros, **end) for end in ends)
        return (up - down) * 50

    portfolio = book(
        netting_set("A", forward(100e6, euros, days)),
        hazards={"A": hazard},
        zero_rates=(0.02, usd),
        fx_volatility=volatility,
        paths=8192,
        default_draws=1,
    )
    *found, own = slopes(portfolio, *units, "credit:BANK")
    assert [s.slope.figures["cva"] for s in found] == [
        pytest.approx(derivative(*unit), rel=0.03) for unit in units.values()
    ]
    assert own.slope.figures["cva"] == 0


def receivable(**model):
    """Ten million that is certain to be owed in five years."""
    certain = {"zero_rates": (0, 0), "fx_volatility": 0, "hazards": {"A": 0.05}}
    return book(netting_set("A", forward(100e6, 80e6)), **certain | model)


@pytest.mark.slow
def test_funding_and_capital_move_as_on_the_lattice():
    terms = {"owed": 10e6, "years": 5, "hazard": 0.05, "recovery": 0.4}
    terms |= {"spread": 0.012, "hurdle": 0.1, "level": 0.975}
    units = {"fx:USD": ("owed", 0.9e6), "credit:A": ("hazard", BP / 0.6)}
    units["credit:BANK"] = "spread", BP
    found = slopes(receivable(paths=1024, steps_per_year=12), *units)
    for own, (name, unit) in zip(found, units.values(), strict=True):
        up, down = (
            lattice.solve_one(**terms | {name: terms[name] + way * unit}) for way in (1, -1)
        )
        for key in ("cva", "fva", "kva"):
            exact, error = (up[key] - down[key]) / 2, own.slope.standard_errors[key]
            assert abs(own.slope.figures[key] - exact) <= 0.02 * abs(exact) + 3 * error, (name, key)


@pytest.mark.slow
def test_mva_is_in_proportion_to_the_banks_spread_and_to_the_index():
    csa = Csa(posted_im_level=0.99, received_im_level=0.75)
    client = netting_set("A", index_swap(), margin_period_days=7, csa=csa)
    portfolio = book(client, hazards={"A": 0.01, "BANK": 0.01}, recovery=0, default_draws=1)
    for own in slopes(portfolio, "credit:BANK", "asset:IDX"):
        assert own.slope.figures["mva"] == pytest.approx(101.35, rel=0.03)


def test_a_flat_spread_is_split_as_its_closed_form():
    [own] = slopes(receivable(paths=64, steps_per_year=1), "credit:A", horizon=day(1825))
    # CVA is 6m x (1 - exp(-the integral of the hazard)), so each year of the five counts alike.
    a_year = 6e6 * math.exp(-0.25) * BP / 0.6
    assert {pillar: part.figures["cva"] for pillar, part in own.tenors.items()} == pytest.approx(
        {"1Y": a_year, "2Y": a_year, "5Y": 3 * a_year}, rel=1e-3
    )


@pytest.mark.slow
def test_tenors_add_to_the_parallel_move_and_each_is_that_of_its_pillar_alone():
    rates = {"EUR": {"mean_reversion": 0.03, "volatilities": {"2Y": 0.007, "5Y": 0.009}}}
    portfolio = with_market(
        book(netting_set("A", swap(maturity="2031-01-05")), rates=rates, paths=512),
        curves={
            "EUR": ZeroCurve(swap_rates={"5Y": 0.024, "2Y": 0.022}, deposit_rates={"6M": 0.02})
        },
        credit={"A": Credit(cds_spreads={"5Y": 0.02, "1Y": 0.01}, recovery=0.4)},
    )
    factors = "rate:EUR", "credit:A", "volatility:rate:EUR"
    split, whole = slopes(portfolio, *factors, horizon=day(1826)), slopes(portfolio, *factors)
    assert [list(s.tenors) for s in split] == [["6M", "2Y", "5Y"], ["1Y", "5Y"], ["2Y", "5Y"]]
    for factor, parts, parallel in zip(factors, split, whole, strict=True):
        total = {key: sum(part.figures[key] for part in parts.tenors.values()) for key in FIGURES}
        assert total == pytest.approx(parallel.slope.figures)
        for pillar, part in parts.tenors.items():
            alone = (moved(portfolio, Move(factor, by, pillar=pillar)) for by in (BP, -BP))
            up, down = (value_portfolio(each).cva for each in alone)
            assert part.figures["cva"] == pytest.approx((up - down) / 2, abs=0.01 * total["cva"])


def test_a_bump_that_could_not_be_posted_is_not_taken():
    shocks = [{"names": ["A", "B"], "hazard_rate": 0.0195}]
    sets = (netting_set(name, forward(1e6, 8e5)) for name in "ABC")
    portfolio = book(*sets, hazards={"B": 0.03, "C": 0.001}, common_shocks=shocks, fx_volatility=2)
    ways = {
        "credit:A": (10, 0),
        "credit:B": (10, 10),
        "credit:C": (10, 0),
        "volatility:rate:EUR": (5, 0),
        "volatility:fx:USD": (0, 1),
    }
    assert {f: (Bump.of(portfolio, f).up, Bump.of(portfolio, f).down) for f in ways} == ways
    stuck = with_market(portfolio, curves={"USD": ZeroCurve(zero_rates={"1Y": -0.5, "2Y": 1})})
    with pytest.raises(Refusal, match="rate:USD can be moved neither up nor down by 10 bp"):
        Bump.of(stuck, "rate:USD")


def test_a_client_with_no_spread_has_a_sensitivity_upwards():
    [own] = slopes(receivable(hazards={"A": 0}, paths=64, steps_per_year=1), "credit:A")
    assert own.down is None
    assert own.slope.figures["cva"] == pytest.approx(6e6 * -math.expm1(-5e-3 / 0.6) / 10, rel=1e-4)


def test_a_pillar_that_cannot_move_alone_goes_with_the_next():
    # With 10 bp more at nine years alone, the tenth year would need a negative hazard rate.
    quotes = Credit(cds_spreads={"1Y": 0.004, "9Y": 0.004, "10Y": 0.004}, recovery=0.4)
    bump = Bump.of(with_market(receivable(), credit={"A": quotes}), "credit:A")
    assert [rung.pillar for rung in bump.ladder(day(1825))] == ["1Y", "9Y, 10Y"]


@pytest.mark.slow
def test_a_clients_credit_values_only_those_it_reaches_and_equals_a_fresh_run(monkeypatch):
    rng, names = random.Random(1), [f"C{n:02}" for n in range(20)]
    sets = [netting_set(name, forward(rng.uniform(1e6, 9e6), 8e5, 400)) for name in names]
    sets += [netting_set("D", cds(reference="C00", maturity="2026-12-20"))]
    portfolio = book(*sets, credit=dict.fromkeys(names, CIR), paths=64, steps_per_year=1)
    # With no room in the book's own cache, which a large book soon outgrows.
    revaluer = Revaluer(portfolio, Options(cache=Cache(memory_bytes=0)))
    valued, profile = [], Run.profile
    monkeypatch.setattr(Run, "profile", lambda run, key: valued.append(key) or profile(run, key))
    for name in ("C00", *rng.sample(names[1:], 4)):
        for kind in ("credit", "volatility:credit"):
            valued.clear()
            after = Bump.of(portfolio, f"{kind}:{name}").whole().up
            change = revaluer.change_to(after)
            reached = {f"client:{name}", *["client:D"] * (name == "C00")}
            # One more may move up among the largest, which are kept by name.
            assert reached <= set(valued)
            assert len(set(valued) - reached) <= 1
            assert change.figures == Change.between(revaluer.base, value_portfolio(after)).figures


@pytest.mark.slow
def test_the_error_of_a_loss_at_close_out_is_its_spread_over_seeds():
    client = netting_set("A", forward(10e6, 8.6e6, 90), margin_period_days=14, defaulted_on=day(0))
    runs = [value_portfolio(book(client, paths=256, seed=seed)) for seed in range(30)]
    error = statistics.fmean(run.standard_errors["cva"] for run in runs)
    assert 1 / 1.5 < statistics.stdev(run.cva for run in runs) / error < 1.5
