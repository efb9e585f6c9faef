"""The clearing events against hand arithmetic. Valuations are given, and the book is in yen."""

import pytest

from engine.errors import Refusal
from ledger.facts import Price, Roll
from tests.ledger.test_posting_rules import NOTHING, RETAINED, Bank
from tests.support import cleared_set, deal, event, fund, joined, loss, margin, members

FUND, CASH, BORROWING = "assets:default_fund:CCP", "assets:cash", "liabilities:borrowing"
CCVA, CMVA, MIRROR = "liabilities:rc:ccva:", "liabilities:rc:cmva:", "CCP/clients"
STEP, WHOLE = "memo:waterfall:CCP:", "memo:ccp_loss:CCP"


class Member(Bank):
    """It has 300 of a fund of 1,200 among the survivors, and the CCP has equity of 500."""

    def __init__(self, **rules):
        self.by_set = {}
        super().__init__()
        self.post(joined(**rules))
        self.post(members(positions={"A": {}, "B": {}, "C": {}}))
        self.contributed = self.post(fund(300))

    def marks(self, cause, state, last):
        if marks := super().marks(cause, state, last):
            marks.netting_sets.update({f: dict(own) for f, own in self.by_set.items()})
        return marks

    def loses(self, name, ccva=0):
        self.by_set["cva"] = {"CCP": ccva}
        posted = self.post(event("counterparty_defaulted", counterparty=name))
        self.by_set["cva"] = {}
        return posted

    @property
    def service(self):
        return self.state.setting.services["CCP"]


@pytest.fixture
def bank():
    return Member(equity=500)


def steps(whole, **paid):
    return {STEP + step: units for step, units in paid.items()} | {WHOLE: -whole}


def test_a_contribution_is_borrowed_in_full_and_bears_the_spread(bank):
    assert bank.contributed == {
        "default_fund": {FUND: 300, CASH: -300},
        "borrowing": {BORROWING: -300, CASH: 300},
    }
    assert bank.post(fund(-100)) == {
        "default_fund": {FUND: -100, CASH: 100},
        "borrowing": {BORROWING: 100, CASH: -100},
    }
    bank.post(margin("initial_posted", 800, netting_set="CCP"))
    year = Roll(days=365, implied_fixings=[], matured=[], settlements=[], interest=0, funding=0.012)
    posted = bank.post(event("day_closed", "2027-01-05"), roll=year)
    assert posted == {"funding": {RETAINED + "funding": 12, CASH: -12}}
    assert bank.service.contribution == 200


def test_an_own_deal_funds_the_cleared_reserves(bank):
    bank.by_set = {"mtm": {"CCP": 1000}, "cva": {"CCP": 30}, "mva": {"CCP": 70}}
    posted = bank.post(deal(netting_set="CCP"), price=Price(1000, 30, 0, 70, 50), kva=50)
    assert posted["deal"] == {
        "assets:derivatives:CCP": 1000,
        CASH: -850,
        RETAINED + "day_one": -150,
    }
    assert posted["ftp"] == {
        CCVA + "CCP": -30,
        CMVA + "CCP": -70,
        "equity:cet1:rm": -50,
        RETAINED + "day_one": 150,
    }


@pytest.fixture
def broker(bank):
    bank.post(cleared_set("A"))
    bank.by_set = {"mtm": {"A-C": 1000, MIRROR: -1000}}
    bank.by_set |= {"cva": {"A-C": 40, "CCP": 5}, "mva": {MIRROR: 15}}
    bank.booked = bank.post(deal(netting_set="A-C"), price=Price(1000, 45, 0, 15, 0))
    return bank


def test_a_clients_deal_is_mirrored_and_brings_in_only_its_price(broker):
    assert broker.booked == {
        "deal": {
            "assets:derivatives:A-C": 1000,
            "assets:derivatives:" + MIRROR: -1000,
            CASH: 60,
            RETAINED + "day_one": -60,
        },
        "ftp": {
            CCVA + "A-C": -40,
            CCVA + "CCP": -5,
            CMVA + MIRROR: -15,
            RETAINED + "day_one": 60,
        },
    }


def test_a_cleared_clients_close_out_ends_its_mirror(broker):
    """It owes 1,300 against 1,000 + 100 of margin, and 50 is recovered: the bank loses 150."""
    broker.post(margin("variation", 1000, netting_set="A-C"))
    broker.post(margin("initial_received", 100, netting_set="A-C"))
    broker.post(margin("variation", -1000, netting_set=MIRROR))
    broker.post(event("counterparty_defaulted", counterparty="A"))
    assert broker.books["assets:derivatives:" + MIRROR] == broker.books.standing().cm == -1000
    broker.by_set, cash = {}, broker.books[CASH]
    closing = event("closed_out", netting_set="A-C", close_out_amount=1300, recovered=50)
    posted = broker.post(closing, **NOTHING)
    assert posted["close_out"] == {
        "assets:closeout:A-C": -1300,
        "assets:derivatives:" + MIRROR: 1000,
        "liabilities:vm:A-C": 1000,
        CCVA + "A-C": 150,
        CASH: 150 - 1000,
        "memo:im_received:A-C": -100,
        "memo:im_returnable": 100,
    }
    # The CCP holds 1,000 of the bank's until it is returned, and the bank borrows that.
    assert posted["borrowing"] == {BORROWING: -1000, CASH: 1000}
    assert broker.books[CASH] == cash - 150


@pytest.mark.parametrize(
    ("owed", "paid"),
    [
        (-50, None),
        (700, steps(700, margin=700)),
        (900, steps(900, margin=800, contribution=100)),
        (1500, steps(1500, margin=800, contribution=200, equity=500)),
    ],
)
def test_a_loss_that_stops_short_of_the_survivors_only_frees_the_reserve(bank, owed, paid):
    assert bank.loses("B", ccva=60) == {
        "rc_remark": {CCVA + "CCP": -60, RETAINED + "rc_remark": 60}
    }
    posted = bank.post(loss(owed))
    assert posted.pop("waterfall", None) == paid
    assert posted == {"rc_remark": {CCVA + "CCP": 60, RETAINED + "rc_remark": -60}}


def test_the_banks_share_consumes_its_contribution(bank):
    """1,900 less 1,000 of collateral and 500 of equity leaves 400, and a quarter is the bank's."""
    bank.loses("B", ccva=60)
    assert bank.post(loss(1900)) == {
        "waterfall": steps(1900, margin=800, contribution=200, equity=500, survivors=300, bank=100),
        "ccp_loss": {CCVA + "CCP": 100, FUND: -100},
        "rc_remark": {CCVA + "CCP": -40, RETAINED + "rc_remark": 40},
        "borrowing": {BORROWING: 100, CASH: -100},
    }
    assert (bank.service.contribution, bank.service.equity_used) == (200, 500)
    assert (bank.service.in_default, bank.service.closed_out) == ({}, ("B",))


def test_a_share_above_the_contribution_is_paid_in_cash(bank):
    bank.loses("B")
    assert bank.post(loss(3500))["ccp_loss"] == {CCVA + "CCP": 500, FUND: -300, CASH: -200}
    assert bank.post(fund(300))["default_fund"] == {FUND: 300, CASH: -300}
    assert (bank.books[FUND], bank.books.standing().cet1) == (300, 4500)


def test_defaulters_do_not_net_and_variation_margin_counts(bank):
    bank.loses("B")
    bank.loses("C")
    collateral = {"initial_margin": 100, "contribution": 50}
    defaulters = {
        "B": {"close_out_amount": 600, "variation_margin": -451, **collateral},
        "C": {"close_out_amount": 600, "variation_margin": 9000, **collateral},
    }
    # A quarter of 401 is 100.25.
    assert bank.post(loss(0, defaulters=defaulters))["waterfall"] == steps(
        1051, margin=100, contribution=50, equity=500, survivors=301, bank=100
    )


def test_the_equity_stays_used_until_the_rules_restore_it(bank):
    for name in "ABC":
        bank.loses(name)
    bank.post(loss(1300, member="A", id="first"))
    assert bank.post(loss(1600, id="second"))["waterfall"] == steps(
        1600, margin=800, contribution=200, equity=200, survivors=300, bank=100
    )
    bank.post(joined(equity=500) | {"type": "ccp_rules_changed"})
    assert bank.post(loss(1500, member="C"))["waterfall"][STEP + "equity"] == 500


@pytest.mark.parametrize("order", ["BC", "CB"])
@pytest.mark.parametrize("refill", [0, 300])
def test_two_losses_cost_the_same_in_either_order_refilled_or_not(bank, order, refill):
    """They leave 2,500 and 1,700, less equity of 500, and a quarter of 3,700 is the bank's."""
    for name in order:
        bank.loses(name)
    before = bank.books.standing().cet1
    for name in order:
        bank.post(loss({"B": 3500, "C": 2700}[name], member=name, id=name))
        if refill:
            bank.post(fund(refill))
    assert before - bank.books.standing().cet1 == bank.books[STEP + "bank"] == 925
    assert bank.books[FUND] == refill


@pytest.mark.parametrize(("given", "left"), [(100, 0), (500, 200), (900, 500)])
def test_the_equity_that_an_event_gives_holds_for_the_next_loss(bank, given, left):
    """The second loss takes up to 300 of it. No more than the rules' 500 is carried on."""
    for name in "ABC":
        bank.loses(name)
    bank.post(loss(1100, member="A", id="first"))
    bank.post(loss(1300, equity=given, id="second"))
    assert bank.post(loss(9000, member="C"))["waterfall"].get(STEP + "equity", 0) == left


def test_the_event_gives_the_equity_where_the_rules_do_not():
    bank = Member()
    bank.loses("B")
    with pytest.raises(Refusal, match="give no amount for the CCP's equity"):
        bank.post(loss(1900))
    assert bank.post(loss(1900, equity=100))["ccp_loss"] == {CCVA + "CCP": 200, FUND: -200}


def test_a_billed_share_is_taken_as_it_is(bank):
    bank.loses("B")
    bill = event("ccp_loss_allocated", service="CCP", defaulters={"B": {}}, billed_amount=350)
    posted = bank.post(bill)
    assert posted["waterfall"] == steps(350, bank=350)
    assert posted["ccp_loss"] == {CCVA + "CCP": 350, FUND: -300, CASH: -50}
    assert bank.service.equity_used == 500


def test_at_the_banks_default_its_contribution_covers_what_it_owes_the_ccp(broker):
    """Beyond margin it owes 200 for itself and 1,000 for its client, of which the fund pays 100."""
    broker.by_set["mtm"]["CCP"] = -700
    broker.post(margin("initial_posted", 500, netting_set="CCP"))
    posted = broker.post(event("bank_defaulted", recovery=0.4))
    assert posted["reserves_to_creditors"]["equity:creditors"] == -60
    assert posted["debts_unpaid"] == {
        BORROWING: 480,
        "liabilities:unpaid:" + MIRROR: 540,
        "equity:creditors": -1020,
    }
