"""A job that reaches every kernel. Run as a script, it prints its results under the simulator."""

import json
import sys
from dataclasses import asdict, replace
from unittest import mock

from engine.allocation import allocate
from engine.csa import Csa
from engine.measures import exposure_measures
from engine.options import Options
from engine.portfolio import Margin
from engine.products.cross_currency_swap import CrossCurrencySwap
from engine.products.fra import Fra
from engine.run import Run
from engine.runoff import project_run_off
from engine.valuation import value_portfolio
from engine.volatility import Lognormal
from tests.engine.asset_options import equity_option, fx_option
from tests.engine.books import (
    book,
    cds,
    day,
    forward,
    index_swap,
    mixed_book,
    netting_set,
    swap,
    with_sets,
)
from tests.engine.cleared import joined, own_account
from tests.engine.rate_options import cap, swaption


def small_book(paths, days):
    csa = Csa(
        threshold=1e4,
        minimum_transfer=2e4,
        posted_im_level=0.9,
        received_im_level=0.6,
        im_funding="specialist_lender",
    )
    coupons = swap(start=day(3), maturity=day(days), currency="USD", float_frequency="1M")
    levels = index_swap(start=day(2), maturity=day(days), strike=99, frequency="1M")
    life = {"start": day(3), "maturity": day(days)}
    euros = {"currency": "EUR", "notional": 9e5, "fixed_rate": 0.02}
    dollars = {"currency": "USD", "notional": 1e6, "index": "USD-ON"}
    linear = (
        CrossCurrencySwap(pay=euros, receive=dollars, calendar="none", **life),
        Fra(direction="pay_fixed", calendar="none", fixing_days=1, **euros, **life),
    )
    dates = {"start": day(3), "maturity": day(days), "float_frequency": "1M"}
    options = cap(**dates), swaption(**dates, exercise_dates=[day(1), day(3)])
    protection = cds(reference="B", maturity=day(days)), cds(reference="C", maturity=day(days))
    on_assets = (
        fx_option(2, call_amount=1e6, put_amount=9e5, payment_date=day(4)),
        equity_option("put", 1, 5, days, quantity=1e4, strike=103),
    )
    sets = (
        netting_set("A", forward(10e6, 8.8e6, days), *linear, *options, *protection, coupons),
        netting_set(
            "B", *on_assets, levels, forward(-5e6, -4.5e6, days), csa=csa, margin_period_days=5
        ),
        netting_set("C", forward(3e6, 2.6e6, 4), margin=Margin({"USD": 1e4})),
        netting_set(
            "D",
            forward(1e6, 0.9e6, 90),
            cds(reference="A"),
            defaulted_on=day(-1),
            margin_period_days=3,
        ),
    )
    hazards = {"A": 6, "B": 4, "C": 5, "BANK": 0.1}
    pairs = [*mixed_book().model.correlations, {"between": ["credit:A", "fx:USD"], "value": 0.5}]
    jumps = {"A": {"fx:USD": 0.2}, "B": {"fx:USD": -0.1, "asset:IDX": 0.1}}
    model = mixed_book(
        paths=paths, default_draws=2, correlations=pairs, jumps_at_default=jumps
    ).model
    by_pillar = Lognormal(volatilities={"5D": 0.1, "100D": 0.2, "1Y": 0.15})
    model = model.model_copy(update={"fx": {"USD": by_pillar}})
    return replace(book(*sets, hazards=hazards, es_level=0.8), model=model)


def cleared_book(paths, days):
    """The same with a service, where C's deal is cleared and the member D awaits its close-out."""
    portfolio = small_book(paths, days)
    client = replace(portfolio.netting_sets["C-1"], cleared_at="CCP")
    portfolio = with_sets(portfolio, client, own_account(forward(4e6, 3.5e6, days)))
    positions = {"A": {"f": 2}, "B": {"f": -3}, "D": {"f": 1}}
    terms = {"im_level": 0.7, "in_default": {"D": day(-1)}, "contribution": 5e3}
    return joined(portfolio, {"f": forward(5e6, 4.5e6, 90)}, positions, **terms)


def results(backend, portfolio, parts=("valuation", "allocation")):
    """Two clients are named, so that the others go through the pool."""
    jobs = {
        "valuation": lambda: asdict(value_portfolio(portfolio, Options(backend=backend))),
        "allocation": lambda: asdict(allocate(portfolio, Options(backend=backend))),
        "measures": lambda: {
            name: asdict(m)
            for name, m in exposure_measures(portfolio, Options(backend=backend)).items()
        },
        "run-off": lambda: asdict(
            project_run_off(portfolio, Options(backend=backend), cet1=2e6, paid_in=1e6)
        ),
    }
    with (
        mock.patch("engine.capital.population.NAMED_CLIENTS", 2),
        mock.patch("engine.capital.population.POOLED_AT_ONCE", 2),
    ):
        return dict(numbers({part: jobs[part]() for part in parts}))


def service_profile(backend, portfolio):
    """Its figures by batch, and the amounts that it keeps in single precision."""
    profile = Run(portfolio, backend).profile("service:CCP")
    batches = [row.tolist() for own in profile.sets.values() for row in own.batches.values()]
    kept = (backend.to_host(a).ravel().tolist() for a in (profile.fields, profile.by_draw))
    return [x for row in batches for x in row], [x for row in kept for x in row]


def numbers(document, path=""):
    if isinstance(document, float):
        yield path, document
    elif isinstance(document, dict | list):
        for key, value in document.items() if isinstance(document, dict) else enumerate(document):
            yield from numbers(value, f"{path}/{key}")


if __name__ == "__main__":
    from engine.compute.cuda import Cuda
    from tests.extras.gpu.stand_in import StandIn

    simulated = Cuda(StandIn(), lambda array: array.inner, memory_bytes=10**9)
    with mock.patch("engine.compute.backend.gpu", return_value=simulated):
        job, size = sys.argv[1], map(int, sys.argv[2:])
        if job == "service":
            print(json.dumps(service_profile(simulated, cleared_book(*size))))
        else:
            print(json.dumps(results("cuda", small_book(*size))))
