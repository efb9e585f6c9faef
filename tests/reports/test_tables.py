import re
from decimal import Decimal

from tests.support import deal, event, json_lines, margin, opened


def figure(text, label):
    return Decimal(re.search(rf"^ *{re.escape(label)} +(\S+)", text, re.M)[1].replace(",", ""))


def test_the_balance_sheet_balances_through_the_banks_default(xva, book):
    held = [margin(kind, "1000") for kind in ("variation", "initial_posted", "initial_received")]
    owed = margin("variation", "500", netting_set="B-1")
    book.post(deal(), *held, owed)
    for _ in range(2):
        text = xva("balances").stdout
        assert figure(text, "Assets") == figure(text, "Liabilities") + figure(text, "Equity")
        assert figure(text, "Derivatives, at clean value") == 100_000
        assert figure(text, "Memo: initial margin received") == 1000
        book.post(event("bank_defaulted", recovery=0.4, id="end"))
    assert figure(text, "Debts unpaid at default") == -300


def test_the_trial_balance_has_equal_totals(xva, book):
    book.post(deal())
    debits, credits = re.search(
        r"Total +(\S+) +(\S+)", xva("balances", "--accounts").stdout
    ).groups()
    assert debits == credits != "0"


def test_names_stay_text_and_figures_stay_whole(xva, book, write):
    name = "[red]:smile:[/x]" + "x" * 150
    shown = xva("post", write("a.jsonl", json_lines(deal(name, id=name)))).stdout
    assert figure(shown, name) == 100_000
    assert name in xva("journal").stdout


def test_a_yen_book_shows_no_decimals(xva, write):
    xva("post", write("a.jsonl", json_lines(opened(currency="JPY", capital="1500"))))
    assert re.search(r"CET1 +1,500\s", xva("balances").stdout)
    assert xva("balances", "--json").json()["cet1"] == "1500"
