import math

import pytest

from tests.api.ore.writing import LINEAR, QUOTES, events, listed, tag

PLAIN, SEASONED, FORWARD = LINEAR[0], LINEAR[1], LINEAR[7]


def without(*words):
    return {key: value for key, value in QUOTES.items() if not any(w in key for w in words)}


@pytest.mark.parametrize(
    ("compounding", "discount"),
    [
        ("continuous", math.exp(-0.05 * 730 / 360)),
        ("annual", 1.05 ** (-730 / 360)),
        ("simple", 1 / (1 + 0.05 * 730 / 360)),
    ],
)
def test_zero_rates_keep_their_discount_factors(imported, compounding, discount):
    quotes = without("EUR1D") | {"ZERO/RATE/EUR/EUR1D/A360/24M": 0.05}
    quotes["DISCOUNT/RATE/EUR/EUR1D/2027-01-05"] = 0.97
    document = imported(PLAIN, quotes=quotes, options=["--compounding", compounding])
    rates = document["market"]["curves"]["EUR"]["zero_rates"]
    assert math.exp(-2 * rates["2Y"]) == pytest.approx(discount, rel=1e-12)
    assert math.exp(-rates["2027-01-05"]) == pytest.approx(0.97, rel=1e-12)


def test_a_zero_rate_follows_its_curves_convention(imported, write):
    terms = {"Compounding": "Compounded", "CompoundingFrequency": "Quarterly", "DayCounter": "A360"}
    terms |= {"SpotLag": 4, "SpotCalendar": "TARGET", "TenorCalendar": "TARGET"}
    write("in/e", tag("Conventions", tag("Zero", Id="Z", **terms)))
    direct = tag("Direct", listed("Quote", "ZERO/RATE/EUR/EUR1D/*"), Conventions="Z")
    write("in/f", tag("CurveConfiguration", tag("YieldCurve", tag("Segments", direct))))
    curves = imported(PLAIN)["market"]["curves"]
    # Spot is Friday 9 January. A year on is a Saturday, so the rate runs for 371 days.
    expected = math.log(1.005 ** (4 * 371 / 360)) * 365 / 371
    assert curves["EUR"] == {"zero_rates": {"2027-01-11": pytest.approx(expected, rel=1e-10)}}
    assert curves["EUR-EURIBOR-6M"] == {"zero_rates": {"1Y": 0.023}}


def test_par_quotes_make_curves_and_the_rest_are_counted(imported):
    quotes = without("ZERO", "EQUITY", "SHIPPER", "USD") | {
        "MM/RATE/EUR/0D/1D": 0.0190,
        "IR_SWAP/RATE/EUR/ESTER/2D/1D/1Y3M": 0.0200,
        "MM/RATE/EUR/2D/6M": 0.0210,
        "FRA/RATE/EUR/6M/6M": 0.0220,
        "IR_SWAP/RATE/EUR/2D/6M/2Y": 0.0230,
        "FRA/RATE/EUR/18M/6M": 0.0240,  # It ends with the swap.
        "IR_SWAP/RATE/EUR/5Y/6M/5Y": 0.0250,
        "BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/5Y": 0.0008,
    }
    document = imported(PLAIN, quotes=quotes)
    assert document["market"]["curves"] == {
        "EUR": {"deposit_rates": {"ON": 0.019}, "ois_rates": {"15M": 0.02}},
        "EUR-EURIBOR-6M": {
            "deposit_rates": {"6M": 0.021},
            "fra_rates": {"6Mx12M": 0.022},
            "swap_rates": {"2Y": 0.023},
        },
    }
    unused = {"BASIS_SWAP/BASIS_SPREAD": 1, "FRA/RATE": 1, "IR_SWAP/RATE": 1}
    assert (document["unused_quote_counts"], document["unused_fixing_count"]) == (unused, 5)


def test_two_curves_that_fit_are_left_to_the_user(imported, refused):
    quotes = QUOTES | {"ZERO/RATE/EUR/EUR-EONIA/A365/1Y": 0.03}
    assert "Use one of: EUR1D" in refused(PLAIN, quotes=quotes, options=["--curve", "EUR=X"])
    assert "No trade needs" in refused(PLAIN, options=["--curve", "JPY=X"])
    document = imported(PLAIN, quotes=quotes)
    assert document["market"]["curves"]["EUR"] == {"zero_rate": None}
    assert "--curve EUR=EUR1D|EUR-EONIA" in document["to_complete"][0]
    chosen = ["--curve", "EUR=EUR-EONIA", "--curve", "MILL=SHIPPER/SR/EUR"]
    market = imported(PLAIN, quotes=quotes, options=chosen)["market"]
    assert market["curves"]["EUR"] == {"zero_rates": {"1Y": 0.03}}
    assert market["credit"]["MILL"] == {"hazard_rates": {"1Y": 0.03}, "recovery": 0.4}


def test_an_fx_rate_through_a_third_currency(imported):
    quotes = without("FX/") | {"FX/RATE/GBP/USD": 1.5, "FX/RATE/EUR/GBP": 0.8}
    assert imported(FORWARD, quotes=quotes)["market"]["fx"] == {"USD": pytest.approx(1 / 1.2)}


def test_what_is_lacking_is_null_and_cannot_be_posted(imported, xva):
    document = imported(SEASONED, FORWARD, quotes=without("MILL", "FX/"), fixings="")
    fields = "credit.MILL", "fx.USD", "fixings.EUR-EURIBOR-6M"
    said = xva("post", "xva-ore/1-opening.jsonl", "xva-ore/2-model.jsonl", code=1).stderr
    assert all(field in " ".join(document["to_complete"]) and field in said for field in fields)
    assert "rates.EUR" in said


def test_shifted_lognormal_volatilities(imported):
    quotes = without("SWAPTION") | {"SWAPTION/SHIFT/EUR/5Y": 0.02}
    quotes |= {f"SWAPTION/RATE_SLNVOL/EUR/2Y/5Y/{strike}": 0.2 for strike in ("ATM", "Smile/0.01")}
    assert imported(PLAIN, quotes=quotes)["unused_quote_counts"]["SWAPTION/RATE_SLNVOL"] == 1
    [row] = events("xva-ore/volatilities.jsonl")
    terms = {"expiry": "2Y", "tenor": "5Y", "volatility_type": "lognormal", "shift": 0.02}
    assert row.items() >= terms.items()


def test_a_percentage_is_refused(refused):
    assert (
        "rates are fractions"
        in refused(PLAIN, quotes=QUOTES | {"ZERO/RATE/EUR/EUR1D/A365/2Y": 2.1}).lower()
    )
    assert "hurdle_rate" in refused(PLAIN, options=["--hurdle-rate", "10"])
