"""What the clearing events refuse. Nothing here is valued, since the fold comes first."""

import pytest

from engine.errors import Refusal
from ledger.intake import Intake
from ledger.state import BookState
from ledger.submission import Submission
from tests.support import (
    DAY,
    amended,
    cleared_set,
    deal,
    event,
    forward,
    fund,
    joined,
    loss,
    margin,
    members,
    netting_set,
    reversal,
    setup,
    swap,
)

NEXT = "2026-01-06"
JOINED = [joined(equity=500) | {"id": "joined"}, members(id="members"), fund(300, id="fund")]
DEFAULT = event("counterparty_defaulted", counterparty="B", id="default")
LOSS = loss(1900, id="loss")
ALONE = {"positions": {"A": {}}}
RULES = joined(im_level=0.99) | {"type": "ccp_rules_changed", "id": "rules"}
BILLED = event("ccp_loss_allocated", service="CCP", defaulters={"B": {}})


def taken_in(*events):
    given = [{"id": f"e{n}"} | fields for n, fields in enumerate([*setup(), *JOINED, *events])]
    intake, state = (
        Intake.of(Submission(f, "in.jsonl", n) for n, f in enumerate(given)),
        BookState(),
    )
    intake.fold(state, intake.unseen({}))
    return state, intake.notices


def folded(*events):
    return taken_in(*events)[0]


def tomorrow(fields):
    return fields | {"date": NEXT}


def late(fields):
    return fields | {"date": NEXT, "effective_date": DAY}


# fmt: off
REFUSED = [
    ([joined()], "service", "already joined CCP"),
    ([joined(service="A")], "service", "already the name of"),
    ([joined(service="A-1")], "service", "A-1 is taken"),
    ([joined(service="LCH", im_level=99)], "rules.im_level", "0.5"),
    ([fund(1, service="LCH")], "service", "not joined the clearing service LCH. It has joined CCP"),
    ([cleared_set("A", cleared_at="LCH")], "cleared_at", "not joined"),
    ([netting_set("CCP")], "counterparty", "is a clearing service"),
    ([fund(-301)], "amount", "more than the 300.00 EUR"),
    ([fund(1, currency="USD")], "currency", "kept in EUR"),
    ([fund("0.001")], "amount", "finer than"),
    ([amended("CCP", csa={})], "netting_set", "rules of CCP set the margin"),
    ([margin("initial_received", 1, netting_set="CCP")], "kind", "posts no initial margin"),
    ([deal(netting_set="CCP/clients")], "netting_set", "only mirrors"),
    ([members(positions={"A": {"FWD": 5}, "B": {"FWD": -4}})], "positions", "sum to 1, not"),
    ([members(other_side={"Z": 1})], "other_side", "Z is not a member"),
    ([members(other_side={"A": 0})], "other_side", "cannot be normalised"),
    ([members(positions={"Z": {}})], "positions", "Z is a member of CCP, and has no credit"),
    ([members(positions={"BANK": {}})], "positions", "BANK is listed"),
    ([members(positions={"CCP": {}})], "positions.CCP", "is a clearing service"),
    ([members(contracts={"FWD": forward() | {"x": 1}})], "contracts.FWD.x", "no such field"),
    ([members(contracts={"FWD": swap(currency="GBP")})], "contracts.FWD.currency", "needs GBP"),
    ([DEFAULT, members(**ALONE)], "positions", "B is left out"),
    ([members(**ALONE), DEFAULT, members()], "positions.B", "was not a member then"),
    ([DEFAULT | {"counterparty": "CCP"}], "counterparty", "never defaults"),
    ([DEFAULT | {"counterparty": "Z"}], "counterparty", "Nor is it a member"),
    ([event("closed_out", netting_set="CCP", close_out_amount=1)], "netting_set", "never defaults"),
    ([LOSS], "defaulters.B", "B is not in default"),
    ([loss(1, member="CCP")], "defaulters.CCP", "is the CCP"),
    ([DEFAULT, loss(1, member="Z")], "defaulters.Z", "not among the other members"),
    ([DEFAULT, LOSS, loss(1)], "defaulters.B", "already been allocated"),
    ([DEFAULT, loss("0.001")], "defaulters.B.close_out_amount", "finer than"),
    ([DEFAULT, BILLED], "defaulters.B.close_out_amount", "The waterfall needs it"),
    ([DEFAULT, BILLED | {"billed_amount": 1, "equity": 5}], "equity", "would be ignored"),
    ([fund(-300), DEFAULT, LOSS], "service", "share 400.00 EUR by their contributions"),
    ([fund(-300), DEFAULT, LOSS | {"other_contributions": 0}], "service", "holds none at CCP"),
    ([members(NEXT, **ALONE, id="new"), late(DEFAULT)], "effective_date", "new has since left"),
    ([reversal("joined")], "event", "fund (default_fund_moved), members (ccp_members_observed)"),
    ([fund(-200, id="back"), reversal("fund")], "event", "depend on fund: back"),
    ([fund(-200, id="back"), fund(900), reversal("fund")], "event", "depend on fund: back"),
    ([fund(900, NEXT, id="more"), late(fund(-301))], "effective_date", "before event more"),
    ([DEFAULT, reversal("members")], "event", "depend on members: default"),
    ([deal(netting_set="CCP"), reversal("members")], "event", "members are not known"),
    ([DEFAULT, LOSS, reversal("default")], "event", "depend on default: loss"),
    ([DEFAULT, LOSS, reversal("fund")], "event", "depend on fund: loss"),
    ([RULES, DEFAULT, LOSS | {"equity": 1}, reversal("rules")], "event", "depend on rules: loss"),
    ([DEFAULT, LOSS, fund(100, id="refill"), reversal("loss")], "event", "depend on loss: refill"),
    ([DEFAULT, LOSS, members(**ALONE, id="new"), reversal("loss")], "event", "depend on loss: new"),
    ([tomorrow(DEFAULT), late(LOSS)], "effective_date", "before event default"),
    ([DEFAULT, tomorrow(LOSS), late(fund(1))], "effective_date", "before event loss"),
    ([DEFAULT, tomorrow(LOSS), late(RULES)], "effective_date", "before event loss"),
    ([DEFAULT, tomorrow(LOSS), late(members(**ALONE))], "effective_date", "before event loss"),
    ([DEFAULT, fund(1, NEXT, id="more"), late(LOSS)], "effective_date", "before event more"),
    ([members(**ALONE), members(NEXT), late(DEFAULT)], "effective_date", "not yet a member"),
    ([joined(NEXT, "LCH"), late(fund(1, service="LCH"))], "effective_date", "(ccp_joined)"),
]
# fmt: on


@pytest.mark.parametrize(("events", "field", "cause"), REFUSED)
def test_a_refusal_names_its_line_field_and_cause(events, field, cause):
    with pytest.raises(Refusal) as refused:
        folded(*events)
    problem = refused.value.problems[0]
    assert (problem.line, problem.field) == (len(setup()) + len(JOINED) + len(events) - 1, field)
    assert cause in problem.cause


def test_a_member_that_is_gone_may_stay_listed_or_be_left_out():
    for listed in (members(), members(**ALONE)):
        assert folded(DEFAULT, LOSS, listed).service("CCP").standing == ["A"]


def test_one_default_counts_at_every_service_and_is_allocated_at_each():
    state = folded(joined(service="LCH"), members(service="LCH"), DEFAULT, LOSS)
    assert [list(state.service(name).in_default) for name in ("CCP", "LCH")] == [[], ["B"]]
    assert state.in_default == {"B-1"}


def test_reversals_leave_the_equity_as_the_losses_in_force_did():
    first = [DEFAULT, loss(1300), DEFAULT | {"counterparty": "A", "id": "other"}]
    second = loss(1100, member="A", id="second")
    assert folded(*first, second).service("CCP").equity_used == 400
    assert folded(*first, RULES).service("CCP").equity_used == 0
    for mistake in (second, RULES):
        undone = folded(*first, mistake, reversal(mistake["id"]))
        assert undone.service("CCP") == folded(*first).service("CCP")


def test_a_loss_that_the_equity_absorbs_needs_no_contribution():
    assert folded(fund(-300), DEFAULT, loss(1500, id="loss")).losses["loss"].equity == 50000


@pytest.mark.parametrize(
    ("between", "share"),
    [
        ([], 100),
        ([fund(700)], 200),
        ([fund(700, id="refill"), reversal("refill")], 100),
        ([fund(700), fund(5, id="more"), reversal("more")], 200),
        ([reversal("loss"), LOSS | {"id": "again"}], 100),
    ],
)
def test_a_loss_is_shared_by_the_contribution_as_its_last_movement_left_it(between, share):
    """The first takes 100 of the 300. The second leaves 400, and the others have put in 900."""
    second = DEFAULT | {"counterparty": "A", "id": "other"}, loss(1400, member="A", id="second")
    assert folded(DEFAULT, LOSS, *between, *second).losses["second"].bank == 100 * share


@pytest.mark.parametrize(
    ("likely_mistake", "as_meant", "notice"),
    [
        (loss(-1900), LOSS, "CCP owes money to B"),
        (members(positions={"A": {}, "B": {"FWD": 0}}), members(), "B now holds no contract"),
    ],
)
def test_what_would_free_a_defaulters_reserve_by_mistake_is_noted(likely_mistake, as_meant, notice):
    (noted,) = taken_in(DEFAULT, likely_mistake)[1]
    assert notice in noted
    assert not taken_in(DEFAULT, as_meant)[1]


@pytest.mark.parametrize(
    ("between", "notice"),
    [
        ([fund(100)], "refill for a loss after that loss"),
        ([deal(netting_set="CCP"), deal("F2", netting_set="CCP")], "enters their FTP"),
    ],
)
def test_what_comes_between_a_default_and_its_loss_is_noted_once(between, notice):
    (noted,) = taken_in(DEFAULT, *between)[1]
    assert notice in noted
    assert not taken_in(DEFAULT, LOSS, *between)[1]


def test_a_cleared_client_that_posts_no_margin_is_noted():
    assert "A is taken to post no margin" in taken_in(cleared_set("A"))[1][0]
    assert not taken_in(cleared_set("A", csa={}))[1]


def test_a_defaulted_names_quote_does_not_age_unless_a_live_proxy_rests_on_it():
    on_proxy = event("market_observed", credit={"A": {"proxy": "B", "recovery": 0.4}})
    assert folded(fund(1, NEXT)).quote_ages()["credit.B"] == 1
    assert "credit.B" not in folded(DEFAULT, fund(1, NEXT)).quote_ages()
    assert folded(on_proxy, DEFAULT, fund(1, NEXT)).quote_ages()["credit.B"] == 1
