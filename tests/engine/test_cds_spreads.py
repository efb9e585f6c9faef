"""Each quoted credit default swap, as our own product, must be worth nothing on the curve."""

import datetime as dt

import numpy as np
import pytest

from engine.clean import clean_values
from engine.market import Credit, ZeroCurve
from engine.products.cds import Cds
from engine.terms import pillar_date
from tests.engine.books import day, netting_set
from tests.engine.test_curves import CENT, MILLION, market_on

# Around coupon dates on a Friday, a Saturday and a Sunday, of which the first and last are rolls.
AWKWARD = [dt.date(2026, month, n) for month in (3, 6, 9) for n in range(18, 24)]


def standard_maturity(today, tenor):
    rolls = (dt.date(year, month, 20) for year in (today.year - 1, today.year) for month in (3, 9))
    return pillar_date(tenor, pillar_date("3M", max(roll for roll in rolls if roll <= today)))


@pytest.mark.parametrize("rate", [-0.01, 0.05])
def test_each_swap_is_worth_nothing(rate):
    rng = np.random.default_rng(7)
    curves = {"EUR": ZeroCurve(ois_rates={"1Y": rate, "7Y": rate + 0.005})}
    for today in [*AWKWARD, *(day(int(n)) for n in rng.integers(0, 1500, 10))]:
        level, recovery = rng.uniform(0.001, 0.05), rng.uniform(0.1, 0.5)
        spreads = {t: level * (1 + n / 20) for n, t in enumerate(["6M", "1Y", "5Y", "10Y"])}
        portfolio = market_on(
            today, "EUR", curves, A=Credit(cds_spreads=spreads, recovery=recovery)
        )
        for tenor, spread in spreads.items():
            swap = Cds(
                reference="A",
                currency="EUR",
                notional=MILLION,
                direction="buy_protection",
                spread=spread,
                start=today,
                maturity=standard_maturity(today, tenor),
            )
            [value] = clean_values(netting_set("B", swap), portfolio).values()
            assert abs(value) < CENT, (today, tenor)
