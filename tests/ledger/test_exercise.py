"""Exercise, by event and at expiry. With no rates and no volatility, values are arithmetic."""

from decimal import Decimal

import pytest

from engine import valuation
from ledger import expiries
from ledger.history import state_at
from ledger.store.database import Database
from tests.support import deal, event, market, reversal, swap, table
from xva import Refusal

EXPIRY, NEXT, LATER = "2026-02-05", "2026-02-06", "2026-09-01"
WORTH = 20_000  # A year of 2% on a million, against a floating rate of zero.
FIRST_COUPON = Decimal("9917.81")  # 181 days of it.


def swaption(**terms):
    underlying = swap(direction="receive_fixed", start=EXPIRY, maturity="2027-02-05")
    own = {"kind": "swaption", "position": "bought", "settlement": "physical"}
    return underlying | own | ({} if "exercise_dates" in terms else {"expiry": EXPIRY}) | terms


def exercised(date=EXPIRY, **fields):
    return event("option_exercised", date, **{"id": "x", "deal": "O1"} | fields)


def settled(book):
    entries = (entry for record in book.journal()["records"] for entry in record["entries"])
    return sum(e["postings"]["assets:cash"] for e in entries if e["kind"] == "settlement")


def held(book):
    with Database("xva.db").existing() as log:
        return (
            state_at(log, log.header_at(None, None).sequence).portfolio().netting_sets["A-1"].deals
        )


def fixed(date):
    return market(date, fixings={"EUR-6M": {"2026-08-05": 0.0}})


def test_a_physical_exercise_becomes_the_swap_and_replays_without_pricing(book, monkeypatch):
    book.post(deal("O1", swaption(position="sold")), exercised())
    assert book.balances()["cm"] == -WORTH
    book.post(fixed(LATER))
    assert settled(book) == -FIRST_COUPON
    assert book.balances()["cm"] == FIRST_COUPON - WORTH
    book.verify(recompute=True)
    monkeypatch.setattr(valuation, "value_portfolio", None)
    monkeypatch.setattr(expiries, "exercise_today", None)
    book.verify(rebuild=True)
    book.verify()
    assert held(book)["O1"].exercise.date.isoformat() == EXPIRY  # As the snapshot has it.


@pytest.mark.parametrize("expiry", [EXPIRY, "2026-02-03"], ids=["paid at once", "paid later"])
def test_a_cash_exercise_pays_its_amount_once_and_a_reversal_returns_it(book, expiry):
    book.post(deal("O1", swaption(settlement="cash", expiry=expiry), id="booked"))
    book.post(exercised(expiry, amount="19500"))
    book.close(NEXT)
    assert (settled(book), book.balances()["cm"], held(book)) == (19_500, 0, {})
    book.post(reversal("x", "2026-02-09"))
    assert settled(book) == 0
    book.post(exercised("2026-02-09", id="y", effective_date=expiry, amount="19900"))
    assert settled(book) == 19_900
    book.post(reversal("y", "2026-02-09"), reversal("booked", "2026-02-09"))
    assert settled(book) == 0
    book.verify()


@pytest.mark.slow
def test_an_expiry_with_no_event_exercises_what_is_in_the_money_and_says_so(book):
    options = {
        "O1": swaption(),
        "O2": swaption(settlement="cash"),
        "O3": swaption(direction="pay_fixed"),
        "O4": swaption(exercise_dates=[EXPIRY, "2026-08-05"]),
    }
    book.post(*(deal(name, product) for name, product in options.items()))
    book.close(EXPIRY)
    notices = " ".join(book.close(NEXT)["notices"])
    for said in (
        f"O1 expired in the money by 20,000.00 EUR on {EXPIRY}, and was exercised",
        f"O3 lapsed on {EXPIRY}",
        f"O4 was in the money by 20,000.00 EUR on {EXPIRY}, and was not exercised",
    ):
        assert said in notices
    assert (list(held(book)), settled(book)) == (["O1", "O4"], WORTH)
    record = book.record(book.balances()["sequence"])
    assert record["exercises"] == [{"deal": name, "date": EXPIRY} for name in ("O1", "O2")]
    assert book.balances()["cm"] == 2 * WORTH - FIRST_COUPON
    book.verify(recompute=True)


@pytest.mark.parametrize(
    "mistake", [exercised(), event("deal_terminated", EXPIRY, id="x", deal="O1")], ids=["x", "end"]
)
def test_an_option_that_comes_back_after_its_expiry_lapses_in_both_views(book, mistake):
    def values():
        return [book.balances(restated=view)["cm"] for view in (False, True)]

    book.post(deal("O1", swaption()), market(EXPIRY, fixings={"EUR-6M": {EXPIRY: 0.0}}), mistake)
    book.post(reversal("x", NEXT))
    assert values() == [0, 0]
    said = f"O1 lapsed on {EXPIRY}. If it was exercised, post option_exercised"
    assert said in " ".join(book.balances(restated=True)["notices"])
    assert said in " ".join(book.close("2026-02-09")["notices"])
    book.post(exercised("2026-02-10", id="y", effective_date=EXPIRY))
    assert values() == [WORTH, WORTH]


@pytest.mark.parametrize(
    "events",
    [
        (exercised(), reversal("x", EXPIRY)),
        (exercised(NEXT, effective_date=EXPIRY), reversal("x", NEXT)),
    ],
    ids=["reversed in time", "the book had decided"],
)
def test_both_views_keep_an_exercise_that_the_book_made(book, events):
    book.post(deal("O1", swaption()), event("capital_raised", id="c", amount="1"))
    book.post(market(EXPIRY, fixings={"EUR-6M": {EXPIRY: 0.0}}), *events)
    book.post(reversal("c", NEXT))
    assert [book.balances(restated=view)["cm"] for view in (False, True)] == [WORTH, WORTH]


def test_a_late_event_overrules_the_books_own_exercise_until_it_is_reversed(book):
    book.post(deal("O1", swaption(settlement="cash")))
    book.post(exercised("2026-02-09", effective_date=EXPIRY, amount="19500"))
    assert settled(book) == 19_500
    assert book.balances(restated=True)["cm"] == 0
    book.post(reversal("x", "2026-02-10"))
    assert settled(book) == WORTH
    book.verify()


def test_an_early_exercise_that_is_learnt_after_the_expiry_corrects_the_cash(book):
    days = [EXPIRY, "2026-08-05"]
    cash, physical = (swaption(settlement=way, exercise_dates=days) for way in ("cash", "physical"))
    book.post(deal("O1", cash), deal("O2", physical), fixed(LATER))
    assert settled(book) == WORTH - FIRST_COUPON
    book.post(exercised(LATER, effective_date=EXPIRY, amount="19500"))
    assert settled(book) == 19_500
    book.post(reversal("x", LATER))
    assert settled(book) == WORTH - FIRST_COUPON
    with pytest.raises(Refusal, match="Correct the underlying with deal_amended"):
        book.post(exercised(LATER, id="y", deal="O2", effective_date=EXPIRY))
    book.verify()


@pytest.mark.slow
def test_a_late_event_revives_an_option_that_lapsed(book):
    book.post(deal("O1", swaption(direction="pay_fixed", position="sold")))
    book.close(EXPIRY)
    book.close(NEXT)
    late = exercised("2026-02-09", effective_date=EXPIRY)
    with pytest.raises(Refusal, match=f"fixing of {EXPIRY}"):
        book.post(late)
    book.post(market("2026-02-09", fixings={"EUR-6M": {EXPIRY: 0.0}}), late)
    assert book.balances()["cm"] == WORTH


@pytest.mark.slow
def test_a_bermudan_delivers_what_is_left_and_keeps_its_exercise_through_reversals(book):
    book.post(deal("O1", swaption(exercise_dates=[EXPIRY, "2026-08-05"])), exercised("2026-08-05"))
    book.post(event("deal_terminated", LATER, id="end", deal="O1"))
    with pytest.raises(Refusal, match="depend on x: end"):
        book.post(reversal("x", LATER))
    book.post(reversal("end", LATER))
    assert (book.balances()["cm"], settled(book)) == (WORTH - FIRST_COUPON, 0)
    with pytest.raises(Refusal, match="already exercised on 2026-08-05"):
        book.post(exercised(LATER, id="again"))


@pytest.mark.slow
def test_an_option_of_a_client_in_default_stays_in_the_claim(book):
    book.post(deal("O1", swaption(settlement="cash")))
    book.post(event("counterparty_defaulted", "2026-02-02", counterparty="A"))
    book.close(NEXT)
    assert settled(book) == 0
    assert book.balances()["accounts"]["assets:closeout:A-1"] == WORTH


def test_a_cap_from_a_table_pays_the_excess_of_each_fixing(book, write):
    header = "date,deal,netting_set,kind,position,currency,notional,strike,start,maturity"
    book.post(write("caps.csv", table(
        "2026-01-05,C1,A-1,cap,sold,EUR,1000000,2%,2026-02-05,2027-02-05", header=header
    )))  # fmt: skip
    with pytest.raises(Refusal, match="C1 needs the EUR-6M fixing of 2026-02-03"):
        book.close(LATER)
    book.post(market("2027-03-01", fixings={"EUR-6M": {"2026-02-03": 0.056, "2026-08-03": 0.01}}))
    assert (settled(book), held(book)) == (-18_100, {})  # 3.6% for 181 days of 360.


def test_an_exercise_that_cannot_be_is_refused_by_field(book):
    book.post(deal("O1", swaption()), deal("O2", swaption(settlement="cash")), deal("F1"))
    for wrong, field, said in (
        (exercised("2026-02-04"), "date", f"Nearest: {EXPIRY}"),
        (exercised(amount="1"), "amount", "settled physically"),
        (exercised(deal="O2"), "amount", "no amount"),
        (exercised(deal="O2", amount="-1"), "amount", "is positive"),
        (exercised(deal="O2", amount="0.001"), "amount", ""),
        (exercised(deal="F1"), "deal", "no right to exercise"),
        (exercised(deal="O9"), "deal", "no deal O9"),
    ):
        with pytest.raises(Refusal) as refused:
            book.post(wrong)
        [problem] = refused.value.problems
        assert (problem.field, said in problem.cause) == (field, True)
