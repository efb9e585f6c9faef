import csv
import random
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support import deal, event, margin, market


def rows(path, kind="line"):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if row["row"] == kind]


def raised(amount, date, **fields):
    return event("capital_raised", date, amount=amount, **fields)


@pytest.mark.both_databases
def test_a_day_is_a_balanced_batch_with_control_totals(book, xva, write):
    book.close("2026-01-05")
    book.post(raised("250.50", "2026-01-06", id="r1"), raised("100", "2026-01-06", id="r2"))
    head = book.close("2026-01-06")["records"][0]["hash"]
    write("c.toml", '[accounts]\n"assets" = "1"\n"assets:cash" = "0010"\n"equity:" = "3000"')
    xva("general-ledger", "day.csv", "--close-settings", "c.toml")
    start, cash, paid_in = "XVA-20260106,2026-01-06", "EUR,assets:cash", "EUR,equity:cet1:paid_in"
    assert Path("day.csv").read_text(encoding="utf-8").splitlines()[1:] == [
        f"line,{start},1,0010,250.50,,{cash},7,r1,capital_raised,event,capital,,,,",
        f"line,{start},2,3000,,250.50,{paid_in},7,r1,capital_raised,event,capital,,,,",
        f"line,{start},3,0010,100.00,,{cash},8,r2,capital_raised,event,capital,,,,",
        f"line,{start},4,3000,,100.00,{paid_in},8,r2,capital_raised,event,capital,,,,",
        f"batch,{start},,,,,EUR,,,,,,,4,350.50,350.50,{head}",
        f"total,,2026-01-06,,,,,EUR,,,,,,,4,350.50,350.50,{head}",
    ]


def test_the_daily_files_never_change_and_add_up_to_the_balances(book, xva):
    chance, closed = random.Random(3), []
    book.post(deal())
    for day in (f"2026-01-{n:02}" for n in range(5, 12)):
        moved = margin("variation", str(chance.randint(1, 9999)), day)
        book.post(market(day, rate=0.02, usd=round(chance.uniform(0.8, 1), 3)), moved)
        if day[-2:] in ("05", "06", "09", "11"):
            book.close(day)
            xva("general-ledger", f"{day}.csv")
            closed.append(day)
    xva("general-ledger", "all.csv", "--since", "2026-01-01")
    for day in closed:
        xva("general-ledger", f"again-{day}.csv", "--as-of", day)
        assert Path(f"again-{day}.csv").read_bytes() == Path(f"{day}.csv").read_bytes()
    lines, sums = rows("all.csv"), Counter()
    assert lines == [line for day in closed for line in rows(f"{day}.csv")]
    for line in lines:
        sums[line["account"]] += Decimal(line["debit"] or 0) - Decimal(line["credit"] or 0)
    assert sums == Counter(book.balances()["accounts"])
    assert len(rows("all.csv", "batch")) == 7
    for control in rows("all.csv", "batch") + rows("all.csv", "total"):
        own = [line for line in lines if control["batch"] in ("", line["batch"])]
        debits, credits = (sum(Decimal(x[side] or 0) for x in own) for side in ("debit", "credit"))
        assert debits == credits == Decimal(control["total_debit"])
        assert (len(own), credits) == (int(control["lines"]), Decimal(control["total_credit"]))


def test_users_text_stays_text(book, xva, write):
    book.post(raised("1", "2026-01-05", id="=1+1"), event("day_closed"))
    write("c.toml", '[accounts]\nassets = "@SUM(A1)"\nequity = "3"')
    xva("general-ledger", "day.csv", "--close-settings", "c.toml")
    line = rows("day.csv")[2]
    assert (line["event"], line["account"]) == ("'=1+1", "'@SUM(A1)")


def test_an_open_day_or_an_account_with_no_code_is_refused(book, xva, write):
    assert "No day is closed" in xva("general-ledger", "a.csv", code=1).stderr
    book.close("2026-01-05")
    said = xva("general-ledger", "a.csv", "--as-of", "2026-01-06", code=1).stderr
    assert "2026-01-06 is not closed" in said
    write("c.toml", '[accounts]\nassets = "1"')
    said = xva("general-ledger", "a.csv", "--close-settings", "c.toml", code=1).stderr
    assert "no code for equity:cet1:paid_in" in said
    assert not Path("a.csv").exists()
