import math
import statistics
from decimal import Decimal

import pytest

from tests.support import (
    amended,
    deal,
    event,
    forward,
    forward_row,
    index_swap,
    json_lines,
    market,
    mirror,
    model,
    netting_set,
    setup,
    swap,
    table,
)
from xva import Book, Refusal, value

LATER = "2026-02-02"
CHARGED = ("mtm", "cva", "fva", "mva", "kva", "ftp", "upfront", "day_one")
NEW_SET = netting_set("B") | {"netting_set": "B-2", "margin_period_days": 10}
FILES = {
    "deal": json_lines(deal("S", swap())),
    "package": json_lines(deal("N", upfront="0"), deal("H", mirror(forward()), netting_set="B-1")),
    "block": table(forward_row("N"), forward_row("M", "B-1", eur="950000")),
    "later": json_lines(deal("N", date=LATER), deal("M", date="2026-02-03", netting_set="B-1")),
    "termination": json_lines(event("deal_terminated", LATER, deal="F1")),
    "amendment": json_lines(event("deal_amended", deal="F1", product=forward(eur=850_000))),
    "new set": json_lines(
        NEW_SET | {"csa": {"posted_im_level": 0.99}}, deal("X", index_swap(), netting_set="B-2")
    ),
}


def contra_liabilities(book, sequences):
    entries = (
        e for r in book.journal()["records"] if r["sequence"] in sequences for e in r["entries"]
    )
    return -sum(e["postings"].get("equity:own_credit", 0) for e in entries if e["cause"] == "event")


@pytest.mark.parametrize("case", FILES)
def test_booking_next_charges_what_was_quoted(risky, write, case):
    risky.post(deal())
    before, name = risky.balances(), write("deals.txt", FILES[case])
    quote = risky.quote(name)
    assert risky.balances() == before
    records = Book("xva.db").post(name)["records"]
    booked = [(name, price) for record in records for name, price in record["deals"].items()]
    assert [(d["deal"], {key: d[key] for key in CHARGED}) for d in quote["deals"]] == booked
    assert quote["ftp"] == sum(price["ftp"] for _, price in booked) != 0
    assert quote["cl"] == contra_liabilities(risky, [r["sequence"] for r in records])
    assert quote["ftp"] == quote["cva"] + quote["fva"] + quote["mva"] + quote["kva"]
    assert quote["ftp"] == quote["fv"] + quote["cl"] + quote["kva"]


def test_a_quote_with_other_paths_leaves_the_book_and_its_model_alone(risky):
    risky.post(deal())
    usual, quote = risky.quote(deal("S", swap())), risky.quote(deal("S", swap()), paths=128, seed=9)
    events = [*setup(volatility=0.1), deal()]
    without, with_it = (
        value(*events, *more, paths=128, seed=9) for more in ([], [deal("S", swap())])
    )
    for figure in ("cva", "fva", "kva", "cl"):
        assert float(quote[figure]) == pytest.approx(with_it[figure] - without[figure], abs=0.03)
    assert "without --paths and --seed" in quote["notices"][0]
    assert risky.post(deal("S", swap()))["records"][0]["deals"]["S"]["ftp"] == usual["ftp"]


def test_the_price_of_a_certain_receivable(xva, book, write):
    write("a.jsonl", json_lines(deal()))
    quote = xva("quote", "a.jsonl", "--json").json()
    first_to_default = 0.6 * 100_000 * 0.05 * -math.expm1(-0.07) / 0.07
    assert float(quote["cva"]) == pytest.approx(0.6 * 100_000 * -math.expm1(-0.05), abs=0.01)
    assert float(quote["fv"]) == pytest.approx(first_to_default, rel=1e-3)
    assert Decimal(quote["upfront"]) == Decimal(quote["ftp"]) - 100_000
    # A year's spread on a million dollars at 0.9, with no discounting.
    assert quote["running_spread"] == pytest.approx(float(quote["ftp"]) / 900_000)
    assert quote["implied_hurdle_rate"] == pytest.approx(0.1)
    shown = f"The FTP is {Decimal(quote['ftp']):,} upfront, or {float(quote['ftp']) / 90:.2f} bp"
    assert shown in xva("quote", "a.jsonl").stdout


def test_a_termination_runs_on_what_is_left_of_the_deal(book):
    book.post(deal())
    quote = book.quote(event("deal_terminated", "2026-10-24", deal="F1"))
    assert quote["annuity"] == pytest.approx(900_000 * 73 / 365)
    assert float(quote["cva"]) == pytest.approx(0.6 * 100_000 * math.expm1(-0.01), abs=0.01)
    assert quote["running_spread"] < 0


def test_the_standard_error_is_the_scatter_of_the_difference(risky):
    risky.post(deal(product=forward(100_000_000, 90_000_000)))
    small = deal("N", forward(1_000_000, 900_000))
    quotes = [risky.quote(small, seed=seed) for seed in range(8)]
    stated = statistics.mean(float(quote["standard_errors"]["cva"]) for quote in quotes)
    # With eight draws, a sample deviation is within these bounds 99 times in 100.
    assert 0.37 < statistics.stdev(float(quote["cva"]) for quote in quotes) / stated < 1.71
    # The deal is a hundredth of the book, so on common paths it has a hundredth of its noise.
    whole = value(*setup(volatility=0.1), deal(product=forward(100_000_000, 90_000_000)), seed=0)
    error = float(quotes[0]["standard_errors"]["cva"])
    assert error == pytest.approx(whole["standard_errors"]["cva"] / 100, abs=0.01)


def test_ftps_sum_to_the_same_in_either_order(folder):
    deals = [
        deal(),
        deal("S", swap(notional=50_000_000)),
        deal("X", index_swap(), netting_set="B-1"),
    ]
    charged = []
    for name, order in (("a.db", deals), ("b.db", deals[::-1])):
        records = Book(name).post(*setup(volatility=0.1), *order)["records"]
        charged.append({d: p["ftp"] for record in records for d, p in record["deals"].items()})
        assert sum(charged[-1].values()) == records[-1]["rc"] + records[-1]["rm"]
    assert charged[0]["F1"] != charged[1]["F1"]
    assert sum(charged[0].values()) == sum(charged[1].values())


@pytest.mark.parametrize("csa", [{"variation_margin": False}, {"posted_im_level": 0.99}])
def test_a_deal_and_its_mirror_leave_the_xvas_where_they_were(risky, csa):
    risky.post(amended(csa=csa, margin_period_days=10), deal("S", swap(notional=50_000_000)))
    before = risky.balances()
    first, second = risky.post(deal(), deal("M", mirror(forward())))["records"]
    assert first["deals"]["F1"]["ftp"] > 10
    for key in ("cm", "rc", "rm", "ec", "cl"):
        assert second[key] == before[key], key


def test_raising_the_banks_spread_leaves_cva_alone_and_never_lowers_rc(book):
    book.post(model(volatility=0.05), deal(product=forward(10_000_000, 6_000_000, "2028-01-05")))
    records = [book.post(market(bank=hazard))["records"][0] for hazard in (0.021, 0.05, 0.3)]
    seen = [book.balances(known_at=n) for n in (7, *(r["sequence"] for r in records))]
    assert len({shown["accounts"]["liabilities:rc:cva:A-1"] for shown in seen}) == 1
    reserves = [shown["rc"] for shown in seen]
    assert reserves == sorted(set(reserves))


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        ([market()], [], "a.jsonl: There is no deal to quote."),
        ([deal(netting_set="Z")], [], "a.jsonl, line 1, field netting_set"),
        ([deal(upfornt=1)], [], "a.jsonl, line 1, field upfornt"),
        ([deal()], ["--paths", 3], "--paths: It should be greater"),
        ([deal()], ["--backend", "cuda"], "--backend: "),
        ([deal()], ["--db", "other.db"], "other.db: There is no book here."),
    ],
)
def test_a_quote_is_refused_by_place(xva, book, write, events, options, message):
    assert message in xva("quote", write("a.jsonl", json_lines(*events)), *options, code=1).stderr


def test_a_deal_that_is_already_posted_is_not_quoted_as_free(book):
    book.post(deal(id="d"))
    with pytest.raises(Refusal, match="posted in record 6"):
        book.quote(deal(id="d"), deal("F2"))
