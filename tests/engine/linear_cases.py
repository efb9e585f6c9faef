"""Linear deals, each with its twin built by hand in QuantLib, on one market with six curves."""

import datetime as dt
import math
from contextlib import contextmanager
from itertools import pairwise

import QuantLib as ql  # noqa: N813
from pydantic import TypeAdapter

from engine.curves.evaluation_date import evaluation_date
from engine.market import ZeroCurve
from engine.products import Product
from tests.engine.books import TODAY, day, with_market

PILLARS = ("2026-07-05", "2028-01-05", "2036-01-05", "2066-01-05")
ZEROS = {
    "EUR": (0.021, 0.024, 0.031, 0.027),
    "EUR-ON": (0.0205, 0.0233, 0.030, 0.0265),
    "EUR-3M": (0.0225, 0.0251, 0.033, 0.028),
    "EUR-6M": (0.0243, 0.0272, 0.035, 0.031),
    "USD": (0.043, 0.038, 0.041, 0.036),
    "USD-3M": (0.046, 0.042, 0.044, 0.039),
}
FIXINGS = {
    index: {day(-n): level + 0.002 * math.sin(n) for n in range(1, 400)}
    for index, level in {"EUR-ON": 0.019, "EUR-3M": 0.022, "EUR-6M": 0.025, "USD-ON": 0.04}.items()
}
MILLION, ACT360, BOND = 1e6, ql.Actual360(), ql.Thirty360(ql.Thirty360.BondBasis)
TARGET, SOFR = ql.TARGET(), ql.UnitedStates(ql.UnitedStates.SOFR)
BOTH = ql.JointCalendar(TARGET, ql.UnitedStates(ql.UnitedStates.FederalReserve))
date = ql.DateParser.parseISO
product = TypeAdapter(Product).validate_python


def on_the_market(portfolio):
    curves = {n: ZeroCurve(zero_rates=dict(zip(PILLARS, z, strict=True))) for n, z in ZEROS.items()}
    return with_market(portfolio, curves=curves, fixings=FIXINGS)


def curve(name):
    dates = [ql.Date.from_date(TODAY), *map(date, PILLARS)]
    zeros = zip(dates, (0, *ZEROS[name]), strict=True)
    factors = [math.exp(-rate * (d - dates[0]) / 365) for d, rate in zeros]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))


def index(name):
    built = {
        "EUR-ON": lambda: ql.Estr(curve("EUR-ON")),
        "EUR-3M": lambda: ql.Euribor3M(curve("EUR-3M")),
        "EUR-6M": lambda: ql.Euribor6M(curve("EUR-6M")),
        "USD-ON": lambda: ql.Sofr(curve("USD")),  # It has no curve of its own.
    }[name]()
    quoted = {ql.Date.from_date(d): rate for d, rate in FIXINGS[name].items()}
    days = list(filter(built.isValidFixingDate, quoted))
    built.addFixings(days, [quoted[d] for d in days])
    return built


@contextmanager
def quantlib_today():
    with evaluation_date(TODAY):
        try:
            yield
        finally:
            ql.IndexManager.instance().clearHistories()


def dates(terms, tenor, calendar=TARGET):
    ends = date(terms["start"]), date(terms["maturity"]), ql.Period(tenor)
    return ql.MakeSchedule(*ends, calendar=calendar, convention=ql.ModifiedFollowing)


def in_euros(swap, paid, received, currency="EUR"):
    """The swap's value, and the value today of each of its flows to come, by day."""
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve(currency)))
    fx = 0.9 if currency == "USD" else 1
    return fx * swap.NPV(), flows(paid, currency, -1) + flows(received, currency, 1)


def flows(leg, currency, sign):
    discount, fx = curve(currency).discount, 0.9 if currency == "USD" else 1
    ahead = [(flow, (flow.date().to_date() - TODAY).days) for flow in leg]
    return [(n, sign * fx * flow.amount() * discount(flow.date())) for flow, n in ahead if n > 0]


def ois(start, maturity, currency="EUR", spread=0.0):
    terms = {"kind": "ois", "currency": currency, "notional": MILLION, "direction": "pay_fixed"}
    terms |= {"fixed_rate": 0.027, "start": start, "maturity": maturity, "spread": spread}
    calendar, lag = {"EUR": (TARGET, 1), "USD": (SOFR, 2)}[currency]
    swap = ql.OvernightIndexedSwap(
        ql.Swap.Payer, MILLION, dates(terms, "1Y", calendar), 0.027, ACT360,
        index(f"{currency}-ON"), spread, lag,
    )  # fmt: skip
    return terms, *in_euros(swap, swap.leg(0), swap.leg(1), currency)


def amortising_ois():
    terms = ois("2025-03-31", "2029-03-31")[0] | {"float_frequency": "6M", "payment_lag": 5}
    terms["notionals"] = {"2027-03-31": 6e5, "2026-03-31": 9e5}
    swap = ql.OvernightIndexedSwap(
        ql.Swap.Payer, [1e6, 9e5, 6e5], dates(terms, "1Y"), 0.027, ACT360,
        [1e6, 1e6, 9e5, 9e5, 6e5], dates(terms, "6M"), index("EUR-ON"), 0.0, 5,
    )  # fmt: skip
    return terms, *in_euros(swap, swap.leg(0), swap.leg(1))


def stepped_swap():
    # 31 May 2026 is a Sunday, so that period starts on the 29th.
    terms = {"kind": "swap", "currency": "EUR", "notional": MILLION, "direction": "receive_fixed"}
    terms |= {"fixed_rate": 0.02, "start": "2025-05-31", "maturity": "2030-05-31", "payment_lag": 2}
    terms["notionals"] = {"2026-05-31": 8e5, "2027-11-30": 3e5}
    terms |= {"fixed_rates": {"2027-05-31": 0.035}, "spreads": {"2026-11-30": 0.004}}
    late = {"paymentCalendar": TARGET, "paymentLag": 2}
    fixed = ql.FixedRateLeg(
        dates(terms, "1Y"), BOND, [1e6, 8e5, 8e5, 3e5], [0.02, 0.02, 0.035], **late
    )
    floating = ql.IborLeg(
        [1e6, 1e6, 8e5, 8e5, 8e5, 3e5], dates(terms, "6M"), index("EUR-6M"),
        spreads=[0, 0, 0, 0.004], **late,
    )  # fmt: skip
    return terms, *in_euros(ql.Swap(floating, fixed), floating, fixed)


def basis_swap(paid):
    terms = {"kind": "basis_swap", "currency": "EUR", "notional": MILLION}
    terms |= {"start": "2025-08-14", "maturity": "2040-08-14", "notionals": {"2026-08-14": 7e5}}
    terms |= {"pay": {"index": paid, "spread": 0.0012}, "receive": {"index": "EUR-6M"}}
    quarters = [1e6] * 4 + [7e5], dates(terms, "3M"), index(paid)
    if paid == "EUR-ON":
        pay = ql.OvernightLeg(*quarters, spreads=[0.0012], paymentLag=1)
    else:
        pay = ql.IborLeg(*quarters, spreads=[0.0012])
    receive = ql.IborLeg([1e6, 1e6, 7e5], dates(terms, "6M"), index("EUR-6M"))
    return terms, *in_euros(ql.Swap(pay, receive), pay, receive)


def fra(start, maturity, tenor):
    terms = {"kind": "fra", "currency": "EUR", "notional": MILLION, "direction": "pay_fixed"}
    terms |= {"fixed_rate": 0.015, "start": start, "maturity": maturity}
    priced = ql.ForwardRateAgreement(
        index(f"EUR-{tenor}"), date(start), ql.Position.Long, 0.015, MILLION, curve("EUR")
    )
    return terms, priced.NPV(), [((dt.date.fromisoformat(start) - TODAY).days, priced.NPV())]


def two_currencies(terms, dollars, euros):
    """The bank receives the dollars."""
    currencies = ql.EURCurrency(), ql.USDCurrency()
    swap = ql.ConstNotionalCrossCurrencySwap(euros, currencies[0], dollars, currencies[1])
    swap.setPricingEngine(
        ql.DiscountingConstNotionalCrossCurrencySwapEngine(
            currencies[0], curve("EUR"), currencies[1], curve("USD"), ql.makeQuoteHandle(0.9)
        )
    )
    return terms, swap.NPV(), flows(euros, "EUR", -1) + flows(dollars, "USD", 1)


def with_exchanges(leg):
    coupons = list(map(ql.as_coupon, leg))
    days = [coupons[0].accrualStartDate(), *(coupon.accrualEndDate() for coupon in coupons)]
    owed = pairwise([0, *(coupon.nominal() for coupon in coupons), 0])
    paid = [ql.SimpleCashFlow(a - b, d) for d, (a, b) in zip(days, owed, strict=True) if a != b]
    return sorted([*leg, *paid], key=lambda flow: flow.date())


def cross_currency(start, maturity, *, fixed, exchanges=True):
    terms = {"kind": "cross_currency_swap", "start": start, "maturity": maturity}
    terms |= dict.fromkeys(("initial_exchange", "final_exchange"), exchanges)
    half = f"{int(start[:4]) + 2}{start[4:]}"
    terms["pay"] = {"currency": "EUR", "notional": 88e4, "notionals": {half: 44e4}}
    terms["receive"] = {"currency": "USD", "notional": 1e6, "notionals": {half: 5e5}}
    if fixed:
        terms["pay"] |= {"fixed_rate": 0.025}
        terms["receive"] |= {"fixed_rate": 0.04}
        euros = ql.FixedRateLeg(dates(terms, "1Y", BOTH), BOND, [88e4] * 2 + [44e4], [0.025])
        dollars = ql.FixedRateLeg(dates(terms, "6M", BOTH), BOND, [1e6] * 4 + [5e5], [0.04])
    else:
        terms["pay"] |= {"index": "EUR-3M", "spread": -0.002}
        terms["receive"] |= {"index": "USD-ON"}
        quarters = dates(terms, "3M", BOTH)
        euros = ql.IborLeg([88e4] * 8 + [44e4], quarters, index("EUR-3M"), spreads=[-0.002])
        late = {"paymentLag": 2, "paymentCalendar": BOTH}
        dollars = ql.OvernightLeg([1e6] * 8 + [5e5], quarters, index("USD-ON"), **late)
    legs = map(with_exchanges, (dollars, euros)) if exchanges else (dollars, euros)
    return two_currencies(terms, *legs)


def fx_swap(start):
    terms = {"kind": "fx_swap", "start": start, "maturity": "2027-10-07", "rebuy_amount": 86e4}
    terms |= {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 89e4}
    days = date(start), date("2027-10-07")
    dollars, euros = (
        list(map(ql.SimpleCashFlow, amounts, days)) for amounts in ((1e6, -1e6), (89e4, -86e4))
    )
    return two_currencies(terms, dollars, euros)


CASES = {
    "forward OIS": lambda: ois("2026-03-09", "2056-03-09"),
    "OIS from today": lambda: ois("2026-01-05", "2029-01-05"),
    "seasoned OIS": lambda: ois("2024-04-12", "2034-04-12", spread=0.003),
    "seasoned SOFR swap": lambda: ois("2025-02-14", "2032-02-14", "USD"),
    "OIS whose coupon is complete and unpaid": lambda: ois("2025-01-02", "2028-01-02", "USD"),
    "OIS on its last night": lambda: ois("2025-01-06", "2026-01-06"),
    "amortising OIS": amortising_ois,
    "stepped swap": stepped_swap,
    "term against term": lambda: basis_swap("EUR-3M"),
    "term against overnight": lambda: basis_swap("EUR-ON"),
    "FRA": lambda: fra("2027-03-10", "2027-09-10", "6M"),
    "FRA that fixes today": lambda: fra("2026-01-07", "2026-04-07", "3M"),
    "FRA that has fixed": lambda: fra("2026-01-06", "2026-04-06", "3M"),
    "fixed cross-currency": lambda: cross_currency("2026-02-11", "2036-02-11", fixed=True),
    "floating cross-currency": lambda: cross_currency("2025-06-18", "2032-06-18", fixed=False),
    "coupons only": lambda: cross_currency(
        "2026-02-11", "2031-02-11", fixed=False, exchanges=False
    ),
    "FX swap": lambda: fx_swap("2026-01-07"),
    "seasoned FX swap": lambda: fx_swap("2025-10-07"),
}


def case(name):
    """The product, QuantLib's value of it, and QuantLib's value of each flow with its day."""
    with quantlib_today():
        terms, value, by_day = CASES[name]()
    return product(terms), value, by_day
