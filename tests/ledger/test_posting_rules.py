"""Each posting rule against hand arithmetic. Valuations are given, as they are on replay.

The book is in yen, so that amounts and minor units are the same numbers.
"""

from collections import Counter

import pytest

from engine.errors import Refusal
from ledger.books import Books
from ledger.facts import Marks, Price, Roll, Settlement
from ledger.posting import post_record
from ledger.state import BookState
from ledger.validation import parse_event
from tests.support import deal, event, margin, netting_set, opened

RETAINED = "equity:cet1:retained:"
FIGURES = {"mtm": 1000, "cva": 100, "fva": 20, "mva": 5, "kva": 150, "ec": 400}
FIGURES |= {"dva": 8, "fda": 20, "mda": 5, "kva_shareholders": 140}
NOTHING = dict.fromkeys(FIGURES, 0)


class Bank:
    def __init__(self):
        self.state, self.books, self.figures = BookState(), Books(), dict(NOTHING)
        self.post(opened(currency="JPY", capital=5000))
        self.post(event("market_observed", fx={"USD": 150}))
        self.post(netting_set("A"))

    def post(self, fields, roll=None, price=None, **figures):
        """Returns the postings by kind of entry."""
        self.figures |= figures
        self._roll, self._price = roll, price
        events = [parse_event({"id": "e", **fields})]
        self.entries, kinds = post_record(self.state, self.books, events, self), {}
        for entry in self.entries:
            kinds.setdefault(entry.kind, Counter()).update(entry.postings)
        return {kind: dict(postings) for kind, postings in kinds.items()}

    def marks(self, cause, state, last):
        by_set = {f: {"A-1": self.figures[f]} for f in ("mtm", "cva", "mva")}
        by_set["funded_margin"] = {"A-1": self.figures.get("funded_margin", 0)}
        run = {"inputs": "", "backend": "", "platform": "", "paths": 0, "seed": 0}
        run |= {"batches": {}, "years": [], "ec_profile": [], "hurdle_rate": 0.1}
        figures = {"figures": dict(self.figures), "standard_errors": {}, "netting_sets": by_set}
        return None if cause == "method" else Marks(**figures, method_version=1, **run)

    def roll(self, state, event):
        return self._roll

    def prices(self, state, events, before, after):
        return {"F1": self._price}

    def trade(self, **fields):
        return self.post(deal(**fields), price=Price(1000, 100, 20, 5, 150), **FIGURES)

    def default(self):
        self.post(
            event("counterparty_defaulted", counterparty="A"), **NOTHING | {"mtm": 1000, "cva": 600}
        )

    def close_out(self, amount, recovered=0):
        fields = {"netting_set": "A-1", "close_out_amount": amount, "recovered": recovered}
        return self.post(event("closed_out", **fields), **NOTHING)


@pytest.fixture
def bank():
    bank = Bank()
    bank.trade()
    return bank


def test_a_deal_at_the_model_price_funds_its_reserves():
    bank = Bank()
    assert bank.trade() == {
        "deal": {"assets:derivatives:A-1": 1000, "assets:cash": -725, RETAINED + "day_one": -275},
        "ftp": {
            "liabilities:rc:cva:A-1": -100,
            "liabilities:rc:mva:A-1": -5,
            "liabilities:rc:fva": -20,
            "equity:cet1:rm": -150,
            RETAINED + "day_one": 275,
        },
        "clean_margin": {"interdesk:cm_posted": 1000, "interdesk:cm_received": -1000},
        "own_credit": {
            "assets:contra_liabilities:dva": 8,
            "assets:contra_liabilities:fda": 20,
            "assets:contra_liabilities:mda": 5,
            "equity:own_credit": -33,
        },
        "borrowing": {"liabilities:borrowing": -(1000 - 125 - 400), "assets:cash": 475},
    }
    standing = bank.books.standing()
    assert (standing.cet1, standing.scr, standing.uc) == (5150, 250, 4750)
    assert standing.moved == {"event": [140, 33 + 10]}


@pytest.mark.parametrize(("upfront", "profit"), [(-700, 25), (-800, -75)])
def test_another_upfront_leaves_a_day_one_result(upfront, profit):
    bank = Bank()
    bank.trade(upfront=upfront)
    standing = bank.books.standing()
    assert (standing.retained, standing.distributable) == (profit, max(profit, 0))


def test_a_termination_mirrors_the_deal(bank):
    price = Price(-1000, -100, -20, -5, -150)
    bank.post(event("deal_terminated", deal="F1", upfront=760), price=price, **NOTHING)
    left = {account: units for account, units in bank.books.balances.items() if units}
    assert left == {"assets:cash": 5035, "equity:cet1:paid_in": -5000, RETAINED + "day_one": -35}


def test_a_market_move_is_hedged_and_reserves_are_remarked(bank):
    posted = bank.post(event("market_observed"), mtm=1200, cva=130, kva=140)
    assert posted["clean"] == {"assets:derivatives:A-1": 200, RETAINED + "clean": -200}
    assert posted["hedge"] == {RETAINED + "hedge": 200, "assets:cash": -200}
    assert posted["rc_remark"] == {"liabilities:rc:cva:A-1": -30, RETAINED + "rc_remark": 30}
    assert posted["rm_release"] == {"equity:cet1:rm": 10, RETAINED + "rm_release": -10}
    assert bank.books["liabilities:borrowing"] == -(1200 - 155 - 400)
    assert bank.books.standing().cet1 == 5150 - 30


def test_time_accrues_on_the_standing_balances_and_settles_flows(bank):
    flows = [Settlement("F1", "2026-06-01", "JPY", 70)]
    roll = Roll(
        days=146, implied_fixings=[], matured=[], settlements=flows, interest=0.04, funding=0.04
    )
    posted = bank.post(event("day_closed", "2026-05-31"), roll=roll, mtm=930)
    assert posted["interest"] == {"assets:cash": 211, RETAINED + "interest": -211}  # 4% of 5,275
    assert posted["funding"] == {RETAINED + "funding": 19, "assets:cash": -19}  # 4% of 475
    assert posted["settlement"] == {"assets:cash": 70, RETAINED + "clean": -70}
    assert bank.books[RETAINED + "clean"] == bank.books[RETAINED + "hedge"] == 0
    assert {entry.cause for entry in bank.entries} == {"time"}
    standing = bank.books.standing()
    assert standing.hurdle == 10  # 10% of 250 for 0.4 years
    assert standing.moved == {
        "time": [211 - 19 - 200, 0],
        "event": [0, 0],
    }  # 4% of 5,000 is not gain


def test_margin_moves_cash_and_borrowing(bank):
    posted = bank.post(margin("variation", 300))
    assert posted["margin"] == {"liabilities:vm:A-1": -300, "assets:cash": 300}
    assert bank.books["liabilities:borrowing"] == -175
    posted = bank.post(margin("initial_posted", 50))
    assert posted["margin"] == {"assets:im_posted:A-1": 50, "assets:cash": -50}
    assert bank.books["liabilities:borrowing"] == -225
    assert bank.post(margin("initial_received", 80)) == {
        "margin": {"memo:im_received:A-1": 80, "memo:im_returnable": -80}
    }
    bank.post(margin("variation", 900))
    assert bank.books["liabilities:borrowing"] == -50


def test_foreign_margin_follows_the_fx_rate_without_profit(bank):
    bank.post(margin("variation", "2.00", currency="USD"))
    posted = bank.post(event("market_observed", fx={"USD": 160}))
    assert posted["margin_fx"] == {"liabilities:vm:A-1": -20, "assets:cash": 20}
    assert bank.books.standing().cet1 == 5150


def test_a_default_moves_the_claim_out_of_the_clean_margin(bank):
    bank.default()
    assert (bank.books["assets:closeout:A-1"], bank.books["assets:derivatives:A-1"]) == (1000, 0)
    assert (bank.books.standing().cm, bank.books.standing().rc) == (0, 600)


@pytest.mark.parametrize(
    ("amount", "recovered", "loss", "cash"),
    [
        (1100, 200, 500, 100 + 200 + 50),  # All of the initial margin received, and the recovery.
        (350, 0, 0, 50 + 50),  # Half of the initial margin received; the rest goes back.
        (200, 0, 0, -100 + 50),  # Excess variation margin goes back.
        (-400, 0, 0, -400 - 300 + 50),  # The bank owes, and pays in full.
    ],
)
def test_close_out_applies_the_collateral(bank, amount, recovered, loss, cash):
    for kind, held in (("variation", 300), ("initial_received", 100), ("initial_posted", 50)):
        bank.post(margin(kind, held))
    before = bank.books.standing()
    bank.default()
    posted = bank.close_out(amount, recovered)
    assert posted["hedge"][RETAINED + "hedge"] == amount - 1000
    assert posted["close_out"]["assets:cash"] == cash
    assert posted["close_out"].get("liabilities:rc:cva:A-1", 0) == loss
    assert bank.books.standing().cet1 == before.cet1 + before.rc - loss
    assert not any(units for account, units in bank.books.balances.items() if "A-1" in account)


def test_more_cannot_be_recovered_than_is_owed(bank):
    bank.default()
    with pytest.raises(Refusal, match=r"field recovered: .* only 1,000 JPY"):
        bank.close_out(1000, 1001)


def test_a_dividend_is_limited_by_retained_earnings_then_by_uninvested_capital(bank):
    bank.post(event("market_observed"), cva=40)
    with pytest.raises(Refusal, match="distributable 60 JPY: retained earnings are 60 JPY"):
        bank.post(event("dividend_paid", amount=61))
    bank.post(event("market_observed"), ec=5180)
    with pytest.raises(Refusal, match="distributable 30 JPY: uninvested capital is 30 JPY"):
        bank.post(event("dividend_paid", amount=31))
    posted = bank.post(event("dividend_paid", amount=30))
    assert posted == {"dividend": {RETAINED + "dividends": 30, "assets:cash": -30}}
    assert bank.books.standing().moved == {"event": [0, 0]}


def test_an_override_records_the_excess(bank):
    bank.post(event("market_observed"), cva=40)
    bank.post(event("dividend_paid", amount=100, override="Declared last year"))
    assert (bank.books.standing().overridden, bank.books.standing().retained) == (40, -40)


def test_capital_raised_is_not_distributable(bank):
    posted = bank.post(event("capital_raised", amount=700))
    assert posted == {"capital": {"assets:cash": 700, "equity:cet1:paid_in": -700}}
    assert bank.books.standing().distributable == 0


def test_the_banks_default_passes_reserves_and_unpaid_debts_to_creditors(bank):
    bank.post(event("market_observed"), mtm=-200)
    bank.post(margin("initial_posted", 50))
    posted = bank.post(event("bank_defaulted", recovery=0.4))
    assert posted["reserves_to_creditors"]["equity:creditors"] == -(125 + 150)
    assert posted["debts_unpaid"] == {
        "liabilities:borrowing": 30,
        "liabilities:unpaid:A-1": 90,
        "equity:creditors": -120,
    }
    standing = bank.books.standing()
    assert (standing.rc, standing.rm, standing.cl, standing.distributable) == (0, 0, 0, 0)
    assert (standing.shareholder_wealth, standing.creditor_wealth) == (0, 395)
