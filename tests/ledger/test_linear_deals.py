"""Overnight, basis and cross-currency swaps, FRAs and FX swaps through the life of a book."""

from decimal import Decimal

import pytest
import xlsxwriter

from engine.errors import Refusal
from tests.engine.test_linear import BASIS, CROSS, FRA, FX_SWAP, OIS
from tests.support import DAY, deal, event, market, reversal, table

WEEK = OIS | {"maturity": "2026-01-12", "fixed_rate": 0.0, "notional": 36_000_000}
STEPPED = CROSS | {"pay": CROSS["pay"] | {"notionals": {"2027-01-07": 4e5}}}
EVERY_KIND = {
    "O": OIS | {"notionals": {"2027-01-05": 5e5}, "spreads": {"2027-01-05": 0.001}},
    "R": FRA,
    "B": BASIS | {"pay": {"index": "EURONIA", "overnight": True}},
    "C": STEPPED,
    "X": FX_SWAP | {"rebuy_amount": 8e5},
}


def fixings(date, **rates):
    return event(
        "market_observed", date, fixings={n.replace("_", "-"): r for n, r in rates.items()}
    )


def settled(book):
    entries = [entry for record in book.journal()["records"] for entry in record["entries"]]
    return [e["postings"]["assets:cash"] for e in entries if e["kind"] == "settlement"]


def cells(terms, group=""):
    for name, value in terms.items():
        if name in ("pay", "receive"):
            yield from cells(value, f"{name}.")
        elif isinstance(value, dict):
            yield group + name, "|".join(f"{day}={step}" for day, step in value.items())
        else:
            yield group + name, value


def test_rows_of_a_table_or_a_workbook_are_the_same_deals(book, write):
    own = {"date": DAY, "netting_set": "A-1"}
    rows = [own | {"deal": name} | dict(cells(terms)) for name, terms in EVERY_KIND.items()]
    header = list(dict.fromkeys(name for row in rows for name in row))
    grid = [[row.get(name, "") for name in header] for row in rows]
    with xlsxwriter.Workbook("deals.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for n, row in enumerate([header, *grid]):
            sheet.write_row(n, 0, row)
    write("deals.csv", table(*(",".join(map(str, row)) for row in grid), header=",".join(header)))
    book.post(market(rate=0.03))
    quotes = [
        [own["mtm"] for own in book.quote(*given)["deals"]]
        for given in (["deals.csv"], ["deals.xlsx"], [deal(*d) for d in EVERY_KIND.items()])
    ]
    assert quotes[0] == quotes[1] == quotes[2]


def test_skipped_days_need_overnight_fixings_and_days_reached_do_not(book):
    homes = {"O1": "A-1", "O2": "A-1", "O3": "B-1"}
    book.post(*(deal(name, WEEK, netting_set=home) for name, home in homes.items()))
    with pytest.raises(Refusal) as refused:
        book.close("2026-01-08")
    (problem,) = refused.value.problems
    assert "O1 and 2 others need the EUR-ON fixings of 2026-01-06 and 2026-01-07," in problem.cause
    posted = book.post(fixings("2026-01-08", EUR_ON={"2026-01-06": 0.01, "2026-01-07": 0.02}))
    assert any(notice.startswith("1 reset(s) of 2026-01-05") for notice in posted["notices"])
    # Monday stays at the curve's nought. Thursday is quoted late, and Friday runs three nights.
    book.post(fixings("2026-01-13", EUR_ON={"2026-01-08": 0.03, "2026-01-09": 0.04}))
    each = 36e6 * ((1 + 0.01 / 360) * (1 + 0.02 / 360) * (1 + 0.03 / 360) * (1 + 0.12 / 360) - 1)
    assert sum(settled(book)) == 3 * round(Decimal(each), 2)
    assert book.balances()["cm"] == 0
    assert book.verify(recompute=True)["recomputed"] > 0


def test_an_fra_that_fixes_on_its_start_day_settles_at_that_days_quote(book):
    book.post(deal("R", FRA | {"fixing_days": 0, "day_count": "30/360"}))
    book.post(fixings("2026-04-07", EUR_3M={"2026-04-07": 0.06}))
    book.close("2026-04-08")
    assert settled(book) == [Decimal("9852.22")]  # A quarter of 4%, discounted by 1.015


def test_notionals_are_exchanged_at_the_start_on_each_step_and_at_maturity(book):
    book.post(deal("C", STEPPED), deal("X", EVERY_KIND["X"], netting_set="B-1"))
    totals = []
    for day in ("2026-01-07", "2027-01-07", "2028-01-07"):
        book.close(day)
        totals.append(sum(settled(book)) - sum(totals))
    # The dollar stays at 0.9, and earns 36,000 euros a year. The FX swap starts at that rate.
    last = (900_000 + 36_000 - 400_000 - 8_000) + (800_000 - 900_000)
    assert totals == [1_000_000 - 900_000, 36_000 - 20_000 - 600_000, last]


@pytest.mark.slow
def test_every_kind_is_amended_terminated_restored_and_closed_out(book):
    book.post(market(rate=0.03), *(deal(*named) for named in EVERY_KIND.items()))
    book.close("2026-01-05")
    book.close("2026-01-06")
    day = "2026-01-07"
    book.post(market(day, rate=0.03))
    before = book.balances()["accounts"]["assets:derivatives:A-1"]
    book.post(
        event("deal_amended", day, id="more", deal="O", product=OIS | {"notional": 2e6}),
        event("deal_terminated", day, id="end", deal="B"),
    )
    assert book.balances()["accounts"]["assets:derivatives:A-1"] != before
    book.post(reversal("end", day), reversal("more", day))
    assert book.balances()["accounts"]["assets:derivatives:A-1"] == before
    book.post(event("counterparty_defaulted", day, counterparty="A"))
    book.post(event("closed_out", "2026-01-08", netting_set="A-1", close_out_amount="1000"))
    assert book.balances()["cm"] == book.balances()["rc"] == 0
    assert book.verify(recompute=True)["recomputed"] > 0
