"""Default swaps in the books. With no interest, the usual one costs 100 a day."""

import math

import pytest

from ledger import accounts
from tests.ledger.test_reversals import held
from tests.support import DAY, deal, event, market, reversal
from xva import Refusal

NO_RISK = {"hazard_rate": 0, "recovery": 0.4}
DEFAULTED, PAID = "2026-04-10", "2026-04-13"


def cds(**terms):
    usual = {"kind": "cds", "reference": "R", "currency": "EUR", "notional": 1_000_000}
    usual |= {"direction": "buy_protection", "spread": 0.036}
    return usual | {"start": DAY, "maturity": "2026-12-20"} | terms


def default(name="R", date=DEFAULTED, **fields):
    return event("counterparty_defaulted", date, counterparty=name, id=f"{name} fails", **fields)


def on(date):
    return event("market_observed", date, fx={"USD": 0.9})


def account(book, name):
    return book.balances()["accounts"].get(name, 0)


def received(book):
    """What the deals have paid: the gain on them, less the change in their value since booking."""
    return -account(book, accounts.CLEAN) - (worth(book) + 34_900)


def worth(book):
    return account(book, accounts.DERIVATIVES + "A-1")


@pytest.fixture
def covered(book):
    """No one defaults in the model, so the swap is worth its 349 days of premium."""
    book.post(market(bank=0, a=0), event("market_observed", credit={"R": NO_RISK}))
    book.post(deal("C1", cds(), upfront="0"))
    return book


def test_the_rebate_and_the_coupons_are_settled_over_skipped_days(covered):
    """The rebate is for 15 days from 22 December, and the first coupon for 88."""
    covered.post(on("2026-01-08"))
    assert received(covered) == 1_500
    covered.post(on("2026-03-31"))
    assert received(covered) == 1_500 - 8_800
    covered.post(on("2027-01-04"))
    assert (received(covered), worth(covered)) == (-34_900, 0)


def test_a_default_pays_the_protection_less_the_accrued_premium_and_can_be_reversed(covered):
    cash = account(covered, accounts.CASH)
    covered.post(default(recovery=0.25))
    assert worth(covered) == 750_000 - 2_200
    covered.post(on(PAID))
    assert (received(covered), worth(covered)) == (750_000 - 9_500, 0)
    with pytest.raises(Refusal, match="has matured"):
        covered.post(event("deal_terminated", PAID, deal="C1"))
    with pytest.raises(Refusal, match="written on R, which defaulted on 2026-04-10"):
        covered.post(deal("C2", cds(), PAID))

    covered.post(reversal("R fails", "2026-07-01"))
    assert account(covered, accounts.CASH) == cash + 1_500 - 8_800 - 9_400
    assert worth(covered) == -18_200
    covered.verify(recompute=True)


def test_a_default_needs_its_recovery(covered):
    before = held(covered)
    with pytest.raises(Refusal, match="recovery"):
        covered.post(default())
    with pytest.raises(Refusal, match="no deal is written on it"):
        covered.post(default("S", recovery=0.3))
    assert held(covered) == before


@pytest.mark.parametrize("order", [1, -1])
def test_protection_from_a_seller_in_default_joins_the_claim(covered, order):
    covered.post(*[default("A"), default(recovery=0.25)][::order], on("2026-04-20"))
    assert account(covered, accounts.CLOSEOUT + "A-1") == 747_800
    closing = {"netting_set": "A-1", "close_out_amount": "747800", "id": "closing"}
    covered.post(event("closed_out", "2026-04-20", **closing))
    with pytest.raises(Refusal, match="closing"):
        covered.post(reversal("R fails", "2026-04-20"))
    covered.post(reversal("closing", "2026-04-20"), reversal("R fails", "2026-04-20"))
    assert account(covered, accounts.CLOSEOUT + "A-1") == -27_600


def test_a_late_default_is_covered_by_a_swap_that_has_matured_since(covered):
    covered.post(on("2026-12-28"))
    covered.post(default(date="2026-12-29", effective_date="2026-12-10", recovery=0.5))
    covered.post(on("2026-12-30"))
    assert received(covered) == 500_000 - 33_900
    covered.verify()


def test_a_swap_cannot_come_back_after_a_default_with_no_recovery(covered):
    covered.post(deal("C2", cds(reference="B")), event("deal_terminated", deal="C2", id="end"))
    covered.post(default("B", DAY))
    with pytest.raises(Refusal, match="no recovery given"):
        covered.post(reversal("end"))


def test_a_table_books_it_and_its_value_follows_the_references_curve(covered, write, xva):
    header = (
        "date,deal,netting_set,kind,reference,currency,notional,direction,spread,start,maturity"
    )
    row = f"{DAY},C2,A-1,cds,R,EUR,2000000,sell_protection,180bp,{DAY},2026-12-20"
    xva("post", write("cds.csv", f"{header}\n{row}\n"))
    assert worth(covered) == 0
    covered.post(event("market_observed", credit={"R": {"hazard_rate": 0.1, "recovery": 0.4}}))
    # The premiums cancel, and a million is sold net.
    assert float(worth(covered)) == round(600_000 * math.expm1(-0.1 * 349 / 365), 2)
