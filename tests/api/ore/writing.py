"""ORE's files for a made-up dealer, as of Monday 5 January 2026."""

import json
from pathlib import Path

TODAY = "2026-01-05"


def tag(name, *children, **texts):
    inner = "".join(children) + "".join(f"<{k}>{v}</{k}>" for k, v in texts.items())
    return f"<{name}>{inner}</{name}>\n"


def listed(name, *values):
    return tag(f"{name}s", *(tag(name, str(value)) for value in values))


def rules(start="2026-02-10", end="2031-02-10", tenor="1Y", **changes):
    terms = {"Calendar": "TARGET", "Convention": "MF", "Rule": "Forward"} | changes
    return tag("Rules", StartDate=start, EndDate=end, Tenor=tenor, **terms)


def leg(kind, terms, schedule, pays, *more, notionals=(10_000_000,), exchange=False, **changes):
    amounts = [tag("Notional", str(n)) if isinstance(n, int) else n for n in notionals]
    if exchange:
        moments = ("Initial", "Amortizing", "Final")
        amounts.append(tag("Exchanges", **{f"Notional{m}Exchange": "true" for m in moments}))
    fields = {"Currency": "EUR", "DayCounter": "A360", "PaymentConvention": "MF"} | changes
    parts = tag("Notionals", *amounts), tag("ScheduleData", schedule), terms, *more
    return tag("LegData", *parts, LegType=kind, Payer=str(pays).lower(), **fields)


def fixed(*more, pays=True, rates=(0.024,), schedule=None, **changes):
    terms = tag("FixedLegData", listed("Rate", *rates))
    return leg("Fixed", terms, schedule or rules(), pays, *more, **changes)


def floating(*more, pays=False, index="EUR-EURIBOR-6M", inside="", schedule=None, **changes):
    terms = tag("FloatingLegData", inside, Index=index)
    return leg("Floating", terms, schedule or rules(tenor="6M"), pays, *more, **changes)


def trade(name, kind, *data, client="MILL", **fields):
    envelope = tag("Envelope", CounterParty=client, NettingSetId=f"{client}-ISDA")
    body = tag("TradeType", kind) + envelope + tag(f"{kind}Data", *data, **fields)
    return f'<Trade id="{name}">{body}</Trade>\n'


def option(*days, side="Long", style="European", **fields):
    dates = listed("ExerciseDate", *days)
    return tag("OptionData", dates, LongShort=side, Style=style, **fields)


def amortising(kind, value, **fields):
    terms = tag("AmortizationData", Type=kind, Value=value, Underflow="false", **fields)
    return tag("Amortizations", terms)


def netting(client="MILL", *more, active="true", **changes):
    csa = {"Bilateral": "Bilateral", "CSACurrency": "EUR", "Index": "EUR-ESTER"} | changes
    details = tag("CSADetails", *more, **csa)
    definition = tag("NettingSet", details, NettingSetId=f"{client}-ISDA", ActiveCSAFlag=active)
    return tag("NettingSetDefinitions", definition)


_OLD = {"start": "2023-03-01", "end": "2029-06-15", "FirstDate": "2023-06-15"}
_YEARLY = amortising("FixedAmount", 1_500_000, StartDate="2027-02-10", Frequency="1Y")
_DOLLARS = {"Currency": "USD", "notionals": (11_000_000,), "exchange": True}
_PAIR = {"BoughtCurrency": "USD", "BoughtAmount": 1_100_000}
_PAIR |= {"SoldCurrency": "EUR", "SoldAmount": 1_000_000}
_SHARE = {"Name": "STEEL", "Currency": "EUR", "Strike": 52, "Quantity": 1000}
_IMM = {"Calendar": "WeekendsOnly", "Convention": "F", "TermConvention": "U", "Rule": "CDS2015"}
LINEAR = [
    trade("plain", "Swap", fixed(), floating()),
    trade(
        "seasoned",
        "Swap",
        fixed(pays=False, schedule=rules(**_OLD), DayCounter="30/360", rates=(0.01, 0.02, 0.03)),
        floating(pays=True, schedule=rules(tenor="6M", **_OLD), inside=listed("Spread", 0.001)),
    ),
    trade("amortising", "Swap", fixed(_YEARLY), floating(_YEARLY)),
    trade(
        "overnight",
        "Swap",
        fixed(schedule=rules("2025-12-30", "2027-12-30"), PaymentLag=1),
        floating(index="EUR-ESTER", schedule=rules("2025-12-30", "2027-12-30"), PaymentLag=1),
    ),
    trade(
        "basis",
        "Swap",
        floating(),
        floating(
            pays=True,
            index="EUR-EURIBOR-3M",
            schedule=rules(tenor="3M"),
            inside=listed("Spread", 0.0008),
        ),
    ),
    trade(
        "cross",
        "Swap",
        fixed(schedule=rules(Calendar="TARGET,US"), rates=(0.04,), **_DOLLARS),
        floating(schedule=rules(tenor="6M", Calendar="US,TARGET"), exchange=True),
    ),
    trade(
        "fra",
        "ForwardRateAgreement",
        **{"StartDate": "2026-04-08", "EndDate": "2026-10-08", "Index": "EUR-EURIBOR-6M"},
        **{"Currency": "EUR", "LongShort": "Short", "Strike": 0.03, "Notional": 5_000_000},
    ),
    trade("forward", "FxForward", ValueDate="20270105", **_PAIR),
    trade(
        "fx-swap",
        "FxSwap",
        **{f"Near{name}": value for name, value in _PAIR.items()},
        **{"NearDate": "2026-01-07", "FarDate": "2026-07-07"},
        **{"FarBoughtAmount": 1_000_000, "FarSoldAmount": 1_120_000},
    ),
]
OTHERS = [
    trade(
        "collar",
        "CapFloor",
        floating(inside=listed("Spread", 0.001)),
        listed("Cap", 0.035),
        listed("Floor", 0.015),
        LongShort="Long",
    ),
    trade(
        "european",
        "Swaption",
        option("2026-02-06", side="Short", Settlement="Physical"),
        fixed(),
        floating(),
    ),
    trade(
        "bermudan",
        "Swaption",
        option("2026-02-06", "2027-02-08", style="Bermudan", Settlement="Cash"),
        fixed(pays=False),
        floating(pays=True),
    ),
    trade("fx-put", "FxOption", option("2027-01-05", OptionType="Put", Settlement="Cash"), **_PAIR),
    trade("share-forward", "EquityForward", LongShort="Short", Maturity="2027-01-05", **_SHARE),
    trade("share-call", "EquityOption", option("2027-01-05", OptionType="Call"), **_SHARE),
    trade(
        "protection",
        "CreditDefaultSwap",
        fixed(
            schedule=rules("2025-11-03", "2030-12-20", "3M", **_IMM),
            rates=(0.01,),
            PaymentConvention="F",
        ),
        CreditCurveId="SHIPPER",
        ProtectionStart="2025-11-03",
    ),
]
QUOTES = {
    "ZERO/RATE/EUR/EUR1D/A365/1Y": 0.02,
    "ZERO/RATE/EUR/EUR3M/A365/1Y": 0.022,
    "ZERO/RATE/EUR/EUR6M/A365/1Y": 0.023,
    "ZERO/RATE/USD/USD1D/A365/1Y": 0.04,
    "FX/RATE/EUR/USD": 1.25,
    "EQUITY/PRICE/STEEL/EUR": 50,
    "EQUITY_DIVIDEND/RATE/STEEL/EUR/1Y": 0.01,
    "HAZARD_RATE/RATE/BANK/SR/EUR/1Y": 0.01,
    "HAZARD_RATE/RATE/SHIPPER/SR/EUR/1Y": 0.03,
    "CDS/CREDIT_SPREAD/MILL/SR/EUR/5Y": 0.012,
    **{f"RECOVERY_RATE/RATE/{name}/SR/EUR": 0.4 for name in ("BANK", "MILL", "SHIPPER")},
    "SWAPTION/RATE_NVOL/EUR/1Y/4Y/ATM": 0.007,
    "SWAPTION/RATE_NVOL/USD/1Y/4Y/ATM": 0.009,
    "FX_OPTION/RATE_LNVOL/EUR/USD/1Y/ATM": 0.08,
    "EQUITY_OPTION/RATE_LNVOL/STEEL/EUR/1Y/ATMF": 0.25,
}
FIXINGS = """\
2025-12-11 EUR-EURIBOR-6M 0.0215
2025-12-12 EUR-EURIBOR-6M 0.0216
2025-12-30 EUR-ESTER 0.0193
2025-12-31 EUR-ESTER 0.0192
2026-01-02 EUR-ESTER 0.0194
"""


def write_inputs(*trades, quotes=QUOTES, csa=None, fixings=FIXINGS, folder="in"):
    """The names say nothing of what the files hold."""
    market = "# Quotes\n" + "".join(f"{TODAY} {key} {value}\n" for key, value in quotes.items())
    texts = tag("Portfolio", "\n", *trades), csa or netting(active="false"), market, fixings
    Path(folder).mkdir(exist_ok=True)
    for name, text in zip("abcd", texts, strict=True):
        Path(folder, name).write_text(text, encoding="utf-8")
    return folder


def events(path):
    return [json.loads(line) for line in Path(path).read_text(encoding="utf-8").splitlines()]
