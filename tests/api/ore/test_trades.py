import datetime as dt
import random

import pytest
import QuantLib as ql  # noqa: N813

from api.files import read_sources
from engine.clean import clean_values
from engine.products.swap import Swap
from ledger.intake import Intake
from ledger.state import BookState
from tests.api.ore.writing import (
    LINEAR,
    OTHERS,
    TODAY,
    amortising,
    fixed,
    floating,
    listed,
    netting,
    option,
    rules,
    tag,
    trade,
)

PLAIN = LINEAR[0]
# The NPVs that ORE 1.8.17 gives for the same files, on the same flat curves.
IN_ORE = {
    "plain": -50998.156,
    "seasoned": 346930.805,
    "amortising": -36014.208,
    "overnight": -80291.922,
    "basis": 9630.980,
    "cross": 153319.985,
    "fra": 17957.660,
    "forward": -134703.967,
    "fx-swap": -8270.452,
    "protection": 342280.792,
}


def values(document):
    terms = {"mean_reversion": 0.03, "volatility": 0.007}
    model = {"type": "model_set", "date": TODAY, "rates": {"EUR": terms, "USD": terms}}
    model |= {"fx": {"USD": {"volatility": 0.1}}, "assets": {"STEEL": {"volatility": 0.2}}}
    folder, state = document["folder"], BookState()
    intake = Intake.of(
        read_sources([f"{folder}/1-opening.jsonl", model, f"{folder}/3-deals.jsonl"])
    )
    intake.fold(state, intake.unseen({}))
    portfolio = state.portfolio()
    return clean_values(portfolio.netting_sets["MILL-ISDA"], portfolio)


def test_linear_trades_are_worth_what_they_are_in_ore(imported):
    assert values(imported(*LINEAR, OTHERS[-1])) == pytest.approx(IN_ORE, abs=0.01)


def test_options_keep_their_sides(imported):
    products = imported(*OTHERS)["products"]

    def terms(name, fields):
        return tuple(products[name][field] for field in fields.split())

    # The strikes are net of the leg's spread.
    assert terms("collar-cap", "position strike") == ("bought", 0.034)
    assert terms("collar-floor", "position strike") == ("sold", 0.014)
    assert terms("european", "position direction settlement") == ("sold", "pay_fixed", "physical")
    assert terms("bermudan", "direction settlement") == ("receive_fixed", "cash")
    assert products["bermudan"]["exercise_dates"] == ["2026-02-06", "2027-02-08"]
    assert terms("fx-put", "put_currency put_amount call_amount") == ("USD", 1_100_000, 1_000_000)
    assert terms("share-forward", "position strike") == ("sold", 52)
    assert terms("share-call", "position option_type quantity") == ("bought", "call", 1000)
    assert terms("protection", "direction reference") == ("buy_protection", "SHIPPER")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ((amortising("RelativeToInitialNotional", 0.1, Frequency="2Y"),), (9e6, 9e6, 8e6, 8e6)),
        (
            (amortising("RelativeToPreviousNotional", 0.5, EndDate="2028-06-01"),),
            (5e6, *[25e5] * 3),
        ),
    ],
)
def test_amortisation(imported, change, expected):
    yearly = floating(*change, index="EUR-EURIBOR-12M", schedule=rules())
    swap = imported(trade("T", "Swap", fixed(*change), yearly))["products"]["T"]
    steps = {int(day[:4]): amount for day, amount in swap["notionals"].items()}
    assert expected == tuple(
        steps.get(year) or steps[max(y for y in steps if y < year)] for year in range(2027, 2031)
    )


def test_notionals_by_date(imported):
    notionals = 9_000_000, '<Notional startDate="2028-02-10">4000000</Notional>'
    legs = fixed(notionals=notionals), floating(notionals=notionals)
    swap = imported(trade("T", "Swap", *legs))["products"]["T"]
    assert (swap["notional"], swap["notionals"]) == (9e6, {"2028-02-10": 4e6})


def test_a_schedule_of_listed_dates(imported):
    days = listed("Date", "2026-02-10", "2027-02-10", "2028-02-10")
    dates = tag("Dates", days, Calendar="TARGET", Convention="MF")
    legs = fixed(schedule=dates), floating(schedule=rules(end="2028-02-10", tenor="6M"))
    swap = imported(trade("T", "Swap", *legs))["products"]["T"]
    assert (swap["fixed_frequency"], swap["maturity"]) == ("1Y", "2028-02-10")


def test_any_schedule_by_rules_pays_on_quantlibs_dates(imported):
    rng, trades, expected = random.Random(5), [], {}
    conventions = {"MF": ql.ModifiedFollowing, "F": ql.Following, "P": ql.Preceding}
    for number in range(60):
        start = dt.date(2026, 2, 1) + dt.timedelta(rng.randrange(365))
        end = start + dt.timedelta(rng.randrange(400, 2000))
        rule, convention = rng.choice(["Forward", "Backward"]), rng.choice(list(conventions))
        terms = {"Calendar": "US", "Convention": convention, "Rule": rule}
        legs = (
            fixed(schedule=rules(start, end, **terms)),
            floating(schedule=rules(start, end, "6M", **terms)),
        )
        trades.append(trade(str(number), "Swap", *legs))
        dates = ql.Schedule(
            *(ql.Date.from_date(start), ql.Date.from_date(end), ql.Period("6M")),
            *(ql.UnitedStates(ql.UnitedStates.Settlement), *[conventions[convention]] * 2),
            *(getattr(ql.DateGeneration, rule), False),
        )
        expected[str(number)] = [day.to_date().toordinal() for day in dates][1:]
    products = imported(*trades)["products"]
    assert {name: Swap(**p).legs()[1].pay.tolist() for name, p in products.items()} == expected


def swap(*legs):
    return trade("T", "Swap", *legs)


def swaption(*parts, **fields):
    right = option("2026-02-06", **{"Settlement": "Physical"} | fields)
    return trade(
        "T",
        "Swaption",
        right.replace("</OptionData>", f"{''.join(parts)}</OptionData>"),
        fixed(),
        floating(),
    )


UNSUPPORTED = {
    "TradeType 'Bond' is not": trade("T", "Bond", SecurityId="X"),
    "FloatingLegData/Caps is not": swap(fixed(), floating(inside=listed("Cap", 0.05))),
    "LegData/Invented is not": swap(fixed(Invented=1), floating()),
    "Gearing other than 1": swap(fixed(), floating(inside=listed("Gearing", 1, 2))),
    "IsInArrears 'true'": swap(fixed(), floating(inside=tag("IsInArrears", "true"))),
    "Lookback '5D'": swap(fixed(), floating(index="EUR-ESTER", inside=tag("Lookback", "5D"))),
    "EUR-EURIBOR-3M paid every 6M": swap(fixed(), floating(index="EUR-EURIBOR-3M")),
    "accrued on ACT/365F": swap(fixed(), floating(DayCounter="A365")),
    "USD-SOFR paid in EUR": swap(fixed(), floating(index="USD-SOFR")),
    "DayCounter 'BUS/252'": swap(fixed(DayCounter="BUS/252"), floating()),
    "notionals differ": swap(fixed(notionals=(9_000_000,)), floating()),
    "Notionals/FXReset": swap(
        fixed(), floating(notionals=(10_000_000, tag("FXReset", ForeignAmount=1)))
    ),
    "Notional '1,000' is not a number": swap(
        fixed(notionals=(tag("Notional", "1,000"),)), floating()
    ),
    "No one start": swap(fixed(schedule=rules(FirstDate="2026-09-21")), floating()),
    "Paying on 2029-02-12": swap(
        fixed(schedule=rules(Convention="U")), floating(schedule=rules(tenor="6M", Convention="U"))
    ),
    "US rule of 30/360": swap(
        fixed(DayCounter="30/360", schedule=rules("2027-02-28", Convention="U")), floating()
    ),
    "one leg that is paid": swap(fixed(), floating(pays=True)),
    "more than one Currency": swap(fixed(tag("Currency", "USD")), floating()),
    "product.fixed_rate: 2.4 is outside": swap(fixed(rates=(2.4,)), floating()),
    "Style 'American'": swaption(style="American"),
    "'ParYieldCurve'": swaption(Settlement="Cash", SettlementMethod="ParYieldCurve"),
    "premium that is still": swaption(
        tag("Premiums", tag("Premium", Amount=9, PayDate="20260107"))
    ),
    "whether it became a swap": swaption().replace("2026-02-06", "2026-01-02"),
    "SettlementData is not": LINEAR[7]
    .replace('"forward"', '"T"')
    .replace(
        "20270105</ValueDate>", f"20260102</ValueDate>{tag('SettlementData', Date='20260107')}"
    ),
    "must all differ": trade("T", "Swap", fixed(), floating(), client="BANK"),
    "is with MILL, not PORT": swap(fixed(), floating()).replace(">MILL<", ">PORT<"),
}


@pytest.mark.parametrize("reason", UNSUPPORTED)
def test_what_cannot_be_represented_is_listed_and_stops_the_import(refused, imported, reason):
    said = refused(PLAIN, UNSUPPORTED[reason])
    assert said.startswith("in/a, line ")
    assert all(part in said for part in ("Trade T: ", reason, "--skip-unsupported"))
    document = imported(PLAIN, UNSUPPORTED[reason], options=["--skip-unsupported"])
    assert list(document["products"]) == ["plain"]
    assert [(t["trade"], reason in t["reason"]) for t in document["left_out"]] == [("T", True)]


def test_matured_trades_are_listed_and_stop_nothing(imported):
    document = imported(PLAIN, LINEAR[7].replace("20270105", "20260105"))
    assert (document["matured"], list(document["products"])) == (["forward"], ["plain"])


def test_a_csa(imported):
    held = tag("IndependentAmount", IndependentAmountHeld=-7000, IndependentAmountType="FIXED")
    calls = tag("MarginingFrequency", CallFrequency="1W", PostFrequency="7D")
    amounts = {"ThresholdReceive": 100, "ThresholdPay": 200, "MarginPeriodOfRisk": "3W"}
    amounts |= {"MinimumTransferAmountPay": 50, "MinimumTransferAmountReceive": 50}
    document = imported(PLAIN, csa=netting("MILL", held, calls, Bilateral="CallOnly", **amounts))
    [opened] = document["sets"]
    assert (opened["counterparty"], opened["margin_period_days"]) == ("MILL", 21)
    assert opened["csa"] == {
        "currency": "EUR",
        "one_way": "client_posts",
        "threshold": 100,
        "bank_threshold": 200,
        "minimum_transfer": 50,
        "independent_amount": -7000,
        "call_frequency_days": 7,
    }
    assert any("margin_moved" in notice for notice in document["notices"])


@pytest.mark.parametrize(
    "term",
    [
        {"MinimumTransferAmountPay": 5},
        {"CollateralCompoundingSpreadPay": 0.001},
        {"ApplyInitialMargin": "true"},
        {"Haircut": 0.02},
    ],
)
def test_a_csa_that_cannot_be_represented_stops_its_trades(refused, imported, term):
    said = refused(PLAIN, csa=netting(**term))
    assert "Trade plain: Its netting set MILL-ISDA" in said
    assert next(iter(term)) in said
    assert "csa" not in imported(PLAIN, csa=netting(active="false", **term))["sets"][0]
