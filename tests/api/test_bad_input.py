"""Each gets exit 1 and a message with file, line, field and remedy. Nothing is recorded."""

from pathlib import Path

import pytest

from tests.support import (
    amended,
    deal,
    event,
    forward,
    forward_row,
    index_swap,
    json_lines,
    margin,
    market,
    model,
    netting_set,
    opened,
    setup,
    swap,
    table,
)

NAN = float("nan")
DEFAULT = event("counterparty_defaulted", counterparty="A")
GBP_MARKET = event("market_observed", curves={"GBP": {"zero_rate": 0.01}}, fx={"GBP": 1.2})
NOT_PSD = [
    {"between": pair, "value": value}
    for pair, value in (
        (["rate:EUR", "rate:USD"], 0.9),
        (["rate:EUR", "fx:USD"], 0.9),
        (["rate:USD", "fx:USD"], -0.9),
    )
]

# The events, of which the last is bad; its field; and words of the cause and of the remedy.
CASES = {
    "unknown field": ([deal(upfornt="1")], "upfornt", "no such field", "upfront?"),
    "unknown term": ([deal("S", swap(notionl=1))], "product.notionl", "no such", "notional?"),
    "unknown nested field": (
        [
            event(
                "market_observed", credit={"A": {"hazard_rate": 0.1, "recovery": 0.4, "recover": 1}}
            )
        ],
        "credit.A.recover",
        "no such",
        "recovery?",
    ),
    "unknown type": ([event("dividend_payed")], "type", "not a type", "dividend_paid?"),
    "unknown product": ([deal("S", swap(kind="bond"))], "product.kind", "'bond'", "fx_forward"),
    "missing field": ([event("dividend_paid")], "amount", "missing", "Add it"),
    "unknown netting set": ([deal(netting_set="Z-1")], "netting_set", "Z-1", "netting_set_opened"),
    "unknown currency": ([deal("S", swap(currency="XYZ"))], "product.currency", "XYZ", "Correct"),
    "unknown margin currency": (
        [margin("variation", "1", currency="XYZ")],
        "currency",
        "XYZ",
        "ISO",
    ),
    "margin with no FX rate": ([margin("variation", "1", currency="GBP")], "currency", "GBP", "fx"),
    "missing curve": ([deal("S", swap(currency="GBP"))], "product.currency", "no curve", "curves"),
    "missing model entry": (
        [GBP_MARKET, deal("S", swap(currency="GBP"))],
        "product.currency",
        "Hull-White",
        "model_set",
    ),
    "model that drops an entry": (
        [deal(), model(fx={})],
        "product.buy_currency",
        "F1",
        "model_set",
    ),
    "missing credit": (
        [netting_set("C"), deal(netting_set="C-1")],
        "credit",
        "for C",
        "hazard_rate",
    ),
    "missing fixing": (
        [deal("S", swap(start="2026-01-04", maturity="2027-01-04"))],
        "fixings",
        "Deal S needs the EUR-6M fixing of 2026-01-04",
        "market_observed",
    ),
    "future fixing": (
        [market(fixings={"EUR": {"2026-01-06": 0.02}})],
        "fixings.EUR.2026-01-06",
        "after",
        "Correct",
    ),
    "fixing in per cent": (
        [market(fixings={"EUR": {"2026-01-02": 2.1}})],
        "fixings.EUR.2026-01-02",
        "2.1",
        "0.025",
    ),
    "no schedule": (
        [deal("S", swap(start="2026-01-10", maturity="2026-01-11", calendar="TARGET"))],
        "product.maturity",
        "the same business day",
        "Correct",
    ),
    "level of a half": (
        [netting_set("C") | {"csa": {"posted_im_level": 0.5}}],
        "csa.posted_im_level",
        "between 0.5 and 1",
        "0.99",
    ),
    "margin level in per cent": (
        [amended(csa={"received_im_level": 99})],
        "csa.received_im_level",
        "99 is not",
        "0.99",
    ),
    "negative threshold": ([amended(csa={"threshold": -1})], "csa.threshold", "-1", "Correct"),
    "unknown CSA term": ([amended(csa={"treshold": 1})], "csa.treshold", "no such", "threshold?"),
    "idle CSA term": (
        [amended(csa={"variation_margin": False, "threshold": 5})],
        "csa",
        "cannot apply",
        "Correct",
    ),
    "CSA with no FX rate": (
        [netting_set("C") | {"csa": {"currency": "GBP"}}],
        "csa.currency",
        "GBP",
        "under fx",
    ),
    "CSA with no model": (
        [GBP_MARKET, deal(), amended(csa={"currency": "GBP"})],
        "currency",
        "Hull-White",
        "model_set",
    ),
    "null CSA": ([amended(csa=None, margin_period_days=5)], "csa", "either", "variation_margin"),
    "empty amendment": ([amended()], "csa", "changes nothing", "margin_period_days"),
    "CSA after default": ([DEFAULT, amended(csa={})], "netting_set", "frozen", "closed_out"),
    "unknown asset": ([deal("X", index_swap(asset="DAX"))], "product.asset", "DAX", "assets"),
    "negative strike": ([deal("X", index_swap(strike=-1))], "product.strike", "-1", "Correct"),
    "level of zero": (
        [market(fixings={"IDX": {"2026-01-02": 0}})],
        "fixings.IDX.2026-01-02",
        "above zero",
        "level of IDX",
    ),
    "duplicate deal": ([deal(), deal()], "deal", "already been booked", "deal_amended"),
    "unknown deal": ([event("deal_terminated", deal="F9")], "deal", "F9", "Correct"),
    "duplicate netting set": ([netting_set("A")], "netting_set", "taken", "another"),
    "second opening": ([opened()], "type", "already open", "new book"),
    "closed date": ([event("day_closed"), deal()], "date", "is closed", "after 2026-01-05"),
    "date gone by": ([deal(date="2026-01-02")], "date", "before 2026-01-05", "order"),
    "impossible date": ([deal(date="2026-02-30")], "date", "2026-02-30", "Correct"),
    "NaN rate": ([market(usd=NAN)], "fx.USD", "finite", "finite"),
    "NaN term": ([deal(product=forward(eur="NaN"))], "product.sell_amount", "finite", "finite"),
    "NaN amount": ([event("capital_raised", amount=NAN)], "amount", "not an amount", "digits"),
    "fraction of a cent": ([deal(upfront="0.001")], "upfront", "finer", "2 decimal"),
    "negative dividend": ([event("dividend_paid", amount="-1")], "amount", "above zero", "Correct"),
    "level in per cent": ([event("policy_changed", es_level=97.5)], "es_level", "97.5", "0.975"),
    "correlations": ([model(correlations=NOT_PSD)], "correlations", "semi-definite", "Weaken"),
    "too many paths": ([model(paths=10**12)], "paths", "memory", "at most"),
    "margin not held": (
        [margin("initial_received", "5"), margin("initial_received", "-6")],
        "amount",
        "5.00 EUR held",
        "Correct",
    ),
    "deal after default": ([DEFAULT, deal()], "netting_set", "frozen", "closed_out"),
    "margin after default": (
        [DEFAULT, margin("variation", "1")],
        "netting_set",
        "frozen",
        "closed_out",
    ),
    "close-out of a live set": (
        [event("closed_out", netting_set="A-1", close_out_amount=1)],
        "netting_set",
        "not in default",
        "counterparty_defaulted",
    ),
    "key given twice": (
        ['{"type": "capital_raised", "amount": 1, "amount": 2}'],
        "amount",
        "twice",
        "Keep",
    ),
}


@pytest.mark.parametrize("command", ["post", "value"])
@pytest.mark.parametrize("case", CASES)
def test_bad_event(xva, book, write, command, case):
    events, field, cause, remedy = CASES[case]
    before = book.balances()
    files = [write("setup.jsonl", json_lines(*setup()))] if command == "value" else []
    result = xva(command, *files, write("bad.jsonl", json_lines(*events)), "--json", code=1)
    [problem] = result.json()["problems"]
    assert result.stderr.startswith(f"bad.jsonl, line {len(events)}, field {field}: ")
    assert cause in problem["cause"]
    assert remedy in problem["remedy"]
    assert book.balances() == before


@pytest.mark.parametrize("options", [[], ["--each"]])
def test_all_bad_rows_of_a_table_are_reported_together(xva, book, write, options):
    rows = [
        forward_row("F1"),
        forward_row("F2", "Z-1"),
        forward_row("F3", usd='"25,000"'),
        forward_row("F1"),
        forward_row("F4", usd="25,000"),
        forward_row("F5").replace("USD", "GBP"),
        forward_row("F6"),
    ]
    result = xva("post", write("deals.csv", table(*rows)), "--json", *options, code=1)
    assert [(p["line"], p["field"]) for p in result.json()["problems"]] == [
        (3, "netting_set"),
        (4, "product.buy_amount"),
        (5, "deal"),
        (6, None),
        (7, "product.buy_currency"),
    ]
    assert book.balances()["sequence"] == 5


def test_a_bad_market_is_not_blamed_on_the_deals_after_it(xva, write):
    events = [opened(), market(usd=-1), model(), netting_set("A"), deal()]
    result = xva("post", write("bad.jsonl", json_lines(*events)), "--json", code=1)
    assert [problem["line"] for problem in result.json()["problems"]] == [2]
    assert not Path("xva.db").exists()


def test_a_skipped_reset_is_reported_where_it_is_needed(xva, write):
    events = [*setup(), deal("S", swap(start="2026-01-06")), event("day_closed", "2026-01-08")]
    write("bad.jsonl", json_lines(*events))
    assert "line 7, field fixings: Deal S" in xva("post", "bad.jsonl", code=1).stderr
    assert "line 6, field fixings: Deal S" in xva("value", "bad.jsonl", code=1).stderr


@pytest.mark.parametrize("command", ["post", "value"])
def test_a_shock_above_a_quoted_hazard_is_refused_at_the_models_line(xva, write, command):
    shock = {"names": ["A", "B"], "hazard_rate": 0.04}
    write("bad.jsonl", json_lines(*setup(common_shocks=[shock]), deal()))
    assert "line 3, field hazard_rate" in xva(command, "bad.jsonl", code=1).stderr


def test_events_before_the_opening_are_refused_once(xva, write):
    result = xva("value", write("bad.jsonl", json_lines(deal(), deal("F2"))), code=1)
    assert result.stderr == (
        "bad.jsonl, line 1, field type: No book has been opened. Begin with a book_opened event.\n"
    )


def test_a_book_needs_a_known_currency(xva, write):
    result = xva("post", write("bad.jsonl", json_lines(opened(currency="EUO"))), code=1)
    assert "line 1, field currency: 'EUO' is not a known currency" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["post", "absent.jsonl"], "absent.jsonl: The file cannot be read"),
        (["balances", "--db", "other.db"], "other.db: There is no book here"),
        (["verify", "--rebuild", "--db", "other.db"], "other.db: There is no book here"),
        (["balances", "--as-of", "5/1/2026"], "--as-of: '5/1/2026' is not a date"),
        (["balances", "--as-of", "2025-12-31"], "--as-of: The book had not been opened"),
        (["balances", "--known-at", "6"], "--known-at: There is no record 6"),
        (["balances", "--known-at", "noon"], "--known-at: 'noon' is neither"),
        (["journal", "--event", "x' OR '1'='1"], "--event: No event has the id"),
        (["journal", "--account", "assets:%"], "--account: Nothing has been posted"),
        (["close", "tomorrow"], "'tomorrow' is not a date"),
        (["close", "2026-01-02"], "2026-01-02 is before 2026-01-05"),
        (["value", "setup.jsonl", "--paths", "1"], "--paths: It should be greater"),
        (["value", "setup.jsonl", "--paths", str(10**12)], "--paths: 1,000,000,000,000 paths"),
        (["post", "setup.jsonl", "--db", "absent/xva.db"], "folder that exists"),
    ],
)
def test_bad_argument(xva, book, write, arguments, message):
    write("setup.jsonl", json_lines(*setup()))
    assert message in xva(*arguments, code=1).stderr
    assert not Path("other.db").exists()


def test_a_database_address_is_never_repeated(xva):
    result = xva("balances", "--db", "otherdb://user:secret@/book", code=1)
    assert "SQLite" in result.stderr
    assert "secret" not in result.output


def test_wrong_usage_is_exit_2(xva):
    assert "No such option" in xva("balances", "--nonsense", code=2).stderr
