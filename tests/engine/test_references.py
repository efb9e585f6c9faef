"""Values from a lattice with nested simulation, closed forms, a weekly simulation, and ORE."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from engine.csa import Csa
from engine.market import Credit, ZeroCurve
from engine.valuation import value_portfolio
from tests.engine import lattice
from tests.engine.books import book, forward, index_swap, netting_set, swap, with_market

TOLERANCES = {
    "mtm": 1e-6,
    "cva": 0.015,
    "ftd_cva": 0.015,
    "fva_gross": 0.02,
    "fva_rc_only": 0.025,
    "ftd_dva": 0.03,
    "dva": 0.03,
    "mva": 0.03,
    "kva": 0.04,
    "kva_shareholders": 0.04,
    "fva": 0.05,
    "ec": 0.05,
    "kva_creditors": 0.05,
}
FINE = {"paths": 16384, "steps_per_year": 12}


def assert_meets(portfolio, **expected):
    valuation = value_portfolio(portfolio)
    got = {name: getattr(valuation, name) for name in expected}
    assert got == {n: pytest.approx(v, rel=TOLERANCES[n], abs=1) for n, v in expected.items()}


def test_one_safe_client_coupled():
    assert_meets(
        book(netting_set("A", forward(100e6, 85e6)), hazards={"A": 0.005}, **FINE),
        mtm=552_537.35, cva=105_642, ftd_cva=99_586, ftd_dva=367_182, dva=373_238,
        fva=345_853, fva_rc_only=407_030, fva_gross=422_570,
        ec=1_659_244, kva=536_608, kva_shareholders=512_953, kva_creditors=23_655,
    )  # fmt: skip


def test_two_clients_with_a_common_shock_coupled():
    sets = netting_set("A", forward(100e6, 70e6)), netting_set("B", forward(-50e6, -52.5e6, 1095))
    shocks = [{"names": ["A", "B"], "hazard_rate": 0.005}]
    assert_meets(
        book(*sets, hazards={"B": 0.035}, common_shocks=shocks, **FINE),
        mtm=22_440_833.29, cva=1_447_143, ftd_cva=1_385_885, ftd_dva=117_725, dva=178_983,
        fva=614_369, fva_rc_only=1_093_837, fva_gross=1_162_547,
        ec=8_684_837, kva=3_382_427, kva_shareholders=3_233_235, kva_creditors=149_191,
    )  # fmt: skip


def test_riskless_receivable():
    certain = {"zero_rates": (0, 0), "fx_volatility": 0, "steps_per_year": 12}
    assert_meets(
        book(netting_set("A", forward(100e6, 80e6)), hazards={"A": 0.05}, **certain),
        mtm=10_000_000, cva=1_327_195, ftd_cva=1_265_623, ftd_dva=0, dva=61_572,
        fva=224_847, fva_rc_only=478_487, fva_gross=530_878,
        ec=4_483_122, kva=1_728_512, kva_shareholders=1_642_108, kva_creditors=86_404,
    )  # fmt: skip


@pytest.mark.parametrize("steps_per_year", [2, 12])
def test_ten_year_swap_under_hull_white(steps_per_year):
    rates = {"EUR": {"mean_reversion": 0.03, "volatility": 0.01}}
    model = {"rates": rates, "paths": 8192, "steps_per_year": steps_per_year}
    assert_meets(
        book(netting_set("A", swap()), hazards={"BANK": 0.01}, **model),
        mtm=9058.04, cva=29_883, ftd_cva=28_655, ftd_dva=14_080, fva_gross=14_942,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("levels", "cva", "mva"),
    [({}, 1784, 0), ({"posted_im_level": 0.99, "received_im_level": 0.75}, 689, 10_135)],
)
def test_gap_risk_on_an_index_swap(levels, cva, mva):
    client = netting_set("A", index_swap(), margin_period_days=7, csa=Csa(**levels))
    portfolio = book(client, hazards={"A": 0.01, "BANK": 0.01}, recovery=0, steps_per_year=12)
    assert_meets(portfolio, mtm=-8160.43, cva=cva, mva=mva)


# Currency, millions (negative receives fixed), fixed rate, start, maturity; clients alternate.
SWAPS = """
USD 8 .037027 2026-05-06 2050-11-06    EUR -1 .025138 2026-03-06 2029-03-06
USD -1 .036456 2026-06-12 2042-06-12   USD -4 .036414 2026-05-13 2039-11-13
USD -9 .0265 2026-01-19 2055-01-19     USD -9 .031332 2026-01-16 2051-07-16
EUR -8 .032579 2026-03-15 2047-03-15   EUR 7 .027595 2026-04-13 2052-04-13
USD 9 .027455 2026-01-20 2049-07-20    USD 1 .029628 2026-03-21 2051-09-21
USD 9 .025185 2026-06-11 2033-12-11    EUR -7 .039287 2026-05-23 2035-11-23
USD -9 .035941 2026-04-14 2049-10-14   USD -3 .03342 2026-06-22 2054-06-22
USD -10 .039115 2026-01-21 2040-01-21  USD 6 .033102 2026-04-17 2041-10-17
USD -4 .033261 2026-04-25 2029-04-25   EUR 5 .039154 2026-01-23 2054-01-23
EUR -1 .029218 2026-01-06 2042-07-06   USD 6 .027512 2026-01-25 2034-01-25
"""


def test_two_currency_book_agrees_with_ore():
    swaps = [
        swap(
            currency=currency,
            notional=abs(int(millions)) * 1e6,
            direction="pay_fixed" if int(millions) > 0 else "receive_fixed",
            fixed_rate=rate,
            start=start,
            maturity=maturity,
        )
        for currency, millions, rate, start, maturity in np.reshape(SWAPS.split(), (-1, 5)).tolist()
    ]
    portfolio = book(
        netting_set("A", *swaps[::2]),
        netting_set("B", *swaps[1::2]),
        hazards={"BANK": 0.0162, "A": 0.0239, "B": 0.0224},
        zero_rates=(0.027, 0.0377),
        fx_volatility=0.1201,
        rates={
            "EUR": {"mean_reversion": 0.0626, "volatility": 0.0099},
            "USD": {"mean_reversion": 0.0347, "volatility": 0.0061},
        },
        correlations=[
            {"between": ["rate:EUR", "rate:USD"], "value": 0.5},
            {"between": ["rate:USD", "fx:USD"], "value": -0.4},
        ],
        paths=8192,
        steps_per_year=2,
    )
    assert_meets(with_market(portfolio, fx={"USD": 1.0583}), mtm=78_448.0, cva=199_330)


def forward_cva(dollars, euros, years, volatility, density, lag=0.0):
    """Black's formula under the default density; amounts are today's values in euros."""
    times = (np.arange(2000) + 0.5) * years / 2000
    normal = NormalDist().cdf

    def call(spread):
        d = math.log(dollars / euros) / spread + spread / 2
        return dollars * normal(d) - euros * normal(d - spread)

    return (
        0.6 * years * np.mean([call(volatility * math.sqrt(t + lag)) * density(t) for t in times])
    )


@pytest.mark.parametrize(("days", "margin_days"), [(9, 0), (40, 0), (40, 14), (200, 14), (1000, 0)])
def test_cva_of_a_forward_is_a_strip_of_calls(days, margin_days):
    client = netting_set("A", forward(100e6, 90e6, days), margin_period_days=margin_days)
    portfolio = book(
        client, hazards={"A": 0.03}, zero_rates=(0.02, 0.02), fx_volatility=0.12, paths=8192
    )
    leg, years = 90e6 * math.exp(-0.02 * days / 365), days / 365
    cva = forward_cva(
        leg, leg, years, 0.12, lambda t: 0.03 * math.exp(-0.03 * t), margin_days / 365
    )
    assert_meets(portfolio, mtm=0, cva=cva)


@pytest.mark.parametrize("credit", [{}, {"A": {"mean_reversion": 0.3, "volatility": 0.25}}])
def test_curves_by_pillar_set_the_cva_with_or_without_cir(credit):
    portfolio = with_market(
        book(netting_set("A", forward(100e6, 85e6)), credit=credit, paths=8192),
        curves={"USD": ZeroCurve(zero_rates={"1Y": 0.05, "2031-01-04": 0.03, "30Y": 0.01})},
        credit={"A": Credit(hazard_rates={"2Y": 0.03, "10Y": 0.08}, recovery=0.4)},
    )

    def density(t):
        return (0.03 if t < 2 else 0.08) * math.exp(-0.03 * min(t, 2) - 0.08 * max(t - 2, 0))

    dollars, euros = 90e6 * math.exp(-0.15), 85e6 * math.exp(-0.1)
    assert_meets(portfolio, mtm=dollars - euros, cva=forward_cva(dollars, euros, 5, 0.15, density))


@pytest.mark.parametrize(
    ("clients", "hazard", "common", "level", "hurdle"),
    [
        (1, 0.002, 0, 0.975, 0.1),
        (1, 0.02, 0, 0.975, 0.5),  # The risk margin outgrows EC.
        (1, 0.3, 0, 0.99, 0.1),
        (3, 0.04, 0.005, 0.99, 0.12),
        (8, 0.03, 0, 0.975, 0.1),  # The tail is made of double defaults.
        (30, 0.02, 0.002, 0.975, 0.1),  # Most clients are pooled.
    ],
)
def test_certain_receivables_meet_the_exact_lattice(clients, hazard, common, level, hurdle):
    names = [f"C{n}" for n in range(clients)]
    portfolio = book(
        *(netting_set(name, forward(10e6, 8e6, 1460)) for name in names),
        hazards=dict.fromkeys(names, hazard) | {"BANK": 0.01},
        common_shocks=[{"names": names, "hazard_rate": common}] if common else [],
        zero_rates=(0, 0),
        fx_volatility=0,
        es_level=level,
        hurdle_rate=hurdle,
        paths=4096,
    )
    terms = {"hazard": hazard, "common": common, "hurdle": hurdle, "level": level}
    exact = lattice.solve(clients=clients, owed=1e6, years=4, recovery=0.4, spread=0.006, **terms)
    assert_meets(portfolio, **exact)
