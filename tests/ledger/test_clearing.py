"""A cleared book from end to end. With no rates, the usual forward is worth 100,000."""

import pytest

from ledger import snapshots
from ledger.history import state_at
from ledger.needs import needed_quotes
from ledger.store.database import Database
from tests.api.test_stress import shocks
from tests.ledger.test_histories import CHEAP, assert_balance_conditions
from tests.ledger.test_reversals import held
from tests.support import (
    DAY,
    cleared_set,
    deal,
    event,
    forward,
    fund,
    joined,
    loss,
    margin,
    members,
    model,
    reversal,
    setup,
)
from xva import Book, Refusal

NEXT, THIRD = "2026-01-06", "2026-01-07"
FUND, MIRROR = "assets:default_fund:CCP", "assets:derivatives:CCP/clients"
QUOTED = event("market_observed", credit={"M": {"hazard_rate": 0.1, "recovery": 0.4}})
MEMBERS = members(positions={"M": {"FWD": 5}, "B": {"FWD": -5}})
MEMBERSHIP = QUOTED, joined(equity=500), MEMBERS | {"id": "members"}, fund(300)
DEFAULT = event("counterparty_defaulted", counterparty="M")


def portfolio(book):
    with Database("xva.db").existing() as log:
        return state_at(log, book.balances()["sequence"]).portfolio()


def entries(book, kind, **chosen):
    listed = (e for record in book.journal(**chosen)["records"] for e in record["entries"])
    return [entry["postings"] for entry in listed if entry["kind"] == kind]


@pytest.mark.parametrize(
    ("owed", "share", "left"),
    [
        pytest.param(1400, 0, 300, id="the equity absorbs it"),
        pytest.param(3500, 500, 0, id="it exceeds the contribution"),
    ],
)
def test_the_books_hold_and_replay_through_a_members_default(book, owed, share, left):
    book.post(model(volatility=0.1, **CHEAP), *MEMBERSHIP, cleared_set("A"))
    book.post(deal("C1", netting_set="CCP"), deal("C2", netting_set="A-C"))
    story = [
        margin("initial_posted", 9000, netting_set="CCP"),
        DEFAULT,
        loss(owed, NEXT, "M", id="loss"),
        fund(300 - left, NEXT),
    ]
    seen = []
    for fields in story:
        Book("xva.db").post(fields)
        seen.append(book.balances())
        assert_balance_conditions(seen[-1], portfolio(book))
    before, awaiting, allocated, refilled = (shown["accounts"] for shown in seen)
    assert awaiting["liabilities:rc:ccva:CCP"] < before["liabilities:rc:ccva:CCP"] < 0
    assert before["liabilities:rc:cmva:CCP"] < 0
    assert before["liabilities:rc:cmva:CCP/clients"] < 0
    assert (allocated.get("memo:waterfall:CCP:bank", 0), allocated[FUND]) == (share, left)
    assert (allocated["memo:ccp_loss:CCP"], refilled[FUND]) == (-owed, 300)
    assert [book.balances(known_at=shown["sequence"]) for shown in seen] == seen
    assert book.verify(recompute=True)["sequence"] == seen[-1]["sequence"]
    shared = book.report("allocation")["deals"].values()
    assert sum(own["ca"] for own in shared) == seen[-1]["rc"]


@pytest.mark.both_databases
def test_a_loss_is_posted_once_and_survives_snapshots_and_transfer(book, xva, monkeypatch):
    monkeypatch.setattr(snapshots, "LEAST_BACKLOG", 1)
    story = [*MEMBERSHIP, DEFAULT, loss(1900, member="M")]
    story = [fields | {"id": f"e{n}"} for n, fields in enumerate(story)]
    book.post(*story)
    shown = book.balances()
    assert all(record["repeated"] for record in Book("xva.db").post(*story)["records"])
    xva("export", "book.jsonl")
    xva("import", "book.jsonl", "--db", "copy.db")
    assert Book("copy.db").balances() == book.balances() == shown
    with Database("xva.db").existing() as log:
        [(sequence, state), *_] = snapshots.saved_states(log, 0, shown["sequence"])
    assert (sequence, state.funds) == (shown["sequence"], {"CCP": 20_000})
    Book("xva.db").post(reversal("e5"))
    assert book.balances()["accounts"][FUND] == 300
    assert book.verify(recompute=True)["sequence"] == sequence + 1


def test_a_clients_flows_pass_to_the_ccp_even_once_it_is_in_default(book):
    trades = (deal(day, forward(maturity=day), netting_set="A-C") for day in (NEXT, THIRD))
    book.post(*MEMBERSHIP, cleared_set("A"), *trades)
    assert (book.balances()["cm"], book.balances()["accounts"][MIRROR]) == (0, -200_000)
    book.post(event("counterparty_defaulted", NEXT, counterparty="A"))
    assert (entries(book, "settlement"), book.balances()["cm"]) == ([], -100_000)
    book.post(event("closed_out", THIRD, netting_set="A-C", close_out_amount=100_000))
    assert entries(book, "settlement") == [
        {"assets:cash": -100_000, "equity:cet1:retained:clean": 100_000}
    ]
    assert entries(book, "close_out") == [
        {"assets:closeout:A-C": -100_000, "liabilities:rc:ccva:A-C": 100_000}
    ]
    accounts = book.balances()["accounts"]
    assert accounts[MIRROR] == accounts.get("equity:cet1:retained:hedge", 0) == 0


def test_reversals_take_a_clients_mirror_back_with_it(book):
    book.post(*MEMBERSHIP, cleared_set("A"))
    story = [
        deal(netting_set="A-C", upfront=7, id="deal"),
        event("counterparty_defaulted", counterparty="A", id="default"),
        event("closed_out", netting_set="A-C", close_out_amount=90_000, id="closed"),
    ]
    before = []
    for fields in story:
        before.append(held(book))
        book.post(fields)
    assert MIRROR not in held(book)
    for fields in reversed(story):
        book.post(reversal(fields["id"]))
        assert held(book) == before.pop()


@pytest.mark.slow
def test_members_that_were_corrected_late_restate_before_the_deals_that_need_them(book):
    story = [model(volatility=0.1, **CHEAP), *MEMBERSHIP, deal(netting_set="CCP")]
    right = members(positions={"M": {}})
    book.post(*story, right | {"date": NEXT, "effective_date": DAY}, reversal("members", NEXT))
    on_time = Book("right.db")
    on_time.post(*setup(), *(right if "positions" in fields else fields for fields in story))
    assert held(book, as_of=DAY, restated=True) == held(on_time) != held(book, as_of=DAY)


def test_a_close_needs_the_members_quotes_only_while_the_bank_has_a_stake(book):
    book.post(*MEMBERSHIP[:-1])
    assert not any(needed_quotes(portfolio(book)).values())
    book.post(fund(300))
    needed = {"curves": {"EUR", "USD"}, "fx": {"USD"}, "assets": set()}
    assert needed_quotes(portfolio(book)) == needed | {"credit": {"BANK", "B", "M"}}
    book.post(DEFAULT, deal(netting_set="CCP"))
    assert needed_quotes(portfolio(book))["credit"] == {"BANK", "B"}


@pytest.mark.slow
def test_a_member_may_also_be_a_client_and_a_reference_name(book):
    swap = {"kind": "cds", "reference": "B", "currency": "EUR", "notional": 1_000_000}
    swap |= {"direction": "buy_protection", "spread": 0, "start": DAY, "maturity": "2027-01-05"}
    book.post(*MEMBERSHIP, cleared_set("B"), deal("P", swap), deal("F", netting_set="B-1"))
    book.post(deal("C", netting_set="B-C"))
    book.post(event("counterparty_defaulted", counterparty="B", recovery=0.25), loss(1900))
    accounts = book.balances()["accounts"]
    assert accounts["assets:derivatives:A-1"] == 750_000
    assert accounts["assets:closeout:B-1"] == accounts["assets:closeout:B-C"] == 100_000
    assert (accounts[MIRROR], accounts[FUND]) == (-100_000, 200)
    assert_balance_conditions(book.balances(), portfolio(book))


@pytest.mark.slow
def test_risk_and_stress_foresee_what_a_members_default_books(book):
    book.post(model(volatility=0.1, **CHEAP), *MEMBERSHIP, deal(netting_set="CCP"))
    jumps = book.risk(factor="default")["jumps_to_default"]
    [stressed] = book.stress(shocks("X,default,M,,,,"))["scenarios"]
    with pytest.raises(Refusal, match="CCP is a CCP"):
        book.stress(shocks("X,default,CCP,,,,"))
    before = book.balances()["cet1"]
    book.post(DEFAULT)
    assert list(jumps) == ["B", "M"]
    assert float(book.balances()["cet1"] - before) == pytest.approx(jumps["M"]["cet1"], abs=0.03)
    assert book.balances()["cet1"] < before
    assert book.balances()["accounts"] == stressed["accounts"]
