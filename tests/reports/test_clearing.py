"""A book with two CCPs: deals of its own and a client's at one, and nothing yet at the other."""

import csv
import io
import json
import shutil
import zipfile
from decimal import Decimal

import pytest

from reports import REPORTS
from reports.general_ledger import is_in_chart
from tests.serving import ORIGIN, Served, answer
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
    market,
    members,
    mirror,
    reversal,
    setup,
)
from xva import Book

pytestmark = pytest.mark.on_sqlite
NEXT = "2026-01-06"
# Of 2,100 owed, the member's own 800 and 200 and the CCP's 100 leave 1,000. The bank has 100 of the
# survivors' 1,000 in the fund.
WATERFALL = {"margin": 800, "contribution": 200, "equity": 100, "survivors": 900, "bank": 100}
DEFAULT = event("counterparty_defaulted", counterparty="B")


@pytest.fixture(scope="module")
def _cleared(tmp_path_factory):
    path = tmp_path_factory.mktemp("cleared") / "xva.db"
    Book(path).post(
        *setup(volatility=0.1),
        *(joined(equity=100), joined(service="NEW"), members(), cleared_set("A")),
        deal("BILATERAL"),
        deal("OWN", mirror(forward()), netting_set="CCP"),
        deal("CLIENT", netting_set="A-C"),
        fund("100"),
    )
    return path


@pytest.fixture
def cleared(_cleared, folder):
    return Book(shutil.copy(_cleared, folder / "xva.db"))


def booked(book, family, **point):
    held = book.balances(**point)["accounts"].items()
    return -sum(amount for name, amount in held if name.startswith(f"liabilities:rc:{family}:"))


def test_each_venue_costs_what_booking_there_then_charges(cleared):
    new = deal("NEW", netting_set="B-1")
    quote = cleared.quote(new)
    bilateral, at_ccp, refused = quote["venues"]
    assert (bilateral["service"], bilateral["ftp"]) == (None, quote["ftp"])
    assert (refused["service"], "members are not known" in refused["refused"]) == ("NEW", True)
    # It cancels the bank's only deal there, so all its margin comes back.
    called = cleared.report("margin")["netting_sets"]["CCP"]
    assert at_ccp["initial_margin"] == -called["initial_posted"]["required"] < 0
    assert (quote["cheapest"], at_ccp["above_cheapest"]) == ("CCP", 0)
    assert bilateral["above_cheapest"] == bilateral["ftp"] - at_ccp["ftp"] > 0
    assert 0 < bilateral["standard_errors"]["above_cheapest"] < bilateral["above_cheapest"]

    charged = cleared.post(new | {"netting_set": "CCP"})["records"][0]["deals"]["NEW"]
    for key in ("cva", "fva", "mva", "kva", "ftp"):
        assert charged[key] == at_ccp[key]
    after = cleared.report("margin")["netting_sets"]["CCP"]["default_fund"]
    assert after["required"] - called["default_fund"]["required"] == at_ccp["default_fund"]


def test_a_ccp_says_why_it_cannot_clear_and_only_one_own_deal_is_compared(cleared, xva, write):
    option = {"kind": "equity_option", "asset": "IDX", "currency": "EUR", "quantity": 10}
    option |= {"strike": 100, "expiry": "2026-12-18", "option_type": "put", "position": "bought"}
    shown = xva("quote", write("o.jsonl", json.dumps(deal("O", option)))).stdout
    assert "CCP cannot clear it" in shown
    assert "clears no equity_option" in shown
    assert "cheapest" not in shown
    for events in ([deal("X"), deal("Y")], [deal("X", netting_set="A-C")]):
        quote = cleared.quote(*events)
        assert (quote["venues"], quote["cheapest"]) == ([], None)


def test_the_cleared_reserves_tie_to_their_accounts_in_every_report(cleared):
    cleared.post(market(NEXT, usd=0.92, a=0.06))
    cleared.post(members(NEXT, positions={"A": {"FWD": 9}, "B": {"FWD": -9}}))
    sheet = cleared.report("balance-sheet")
    explain = cleared.report("explain", since=NEXT)
    service, allocation = (
        cleared.report("clearing")["services"]["CCP"],
        cleared.report("allocation"),
    )
    for key in ("ccva", "cmva"):
        views = sheet["liabilities"], explain["closing"], service, allocation
        assert {view[key] for view in views} == {booked(cleared, key)} != {0}
        assert explain["opening"][key] == booked(cleared, key, as_of=DAY)
    assert allocation["ca"] == sum(service["reserves"].values()) + sum(
        sheet["liabilities"][key] for key in ("uncleared_cva", "fva", "uncleared_mva")
    )
    assert sheet["assets"]["total"] == sheet["liabilities"]["total"] + sheet["equity"]["total"]
    assert sheet["assets"]["default_fund"] == 100
    assert explain["drivers"]["members"]["ccva"]
    assert explain["drivers"]["client_credit"]["ccva"] > 0
    clients = {own["counterparty"]: own for own in cleared.report("management")["ranking"]}
    assert (clients["CCP"]["unranked"], clients["CCP"]["rank"]) == ("ccp", None)


def test_meeting_the_calls_of_a_ccp_leaves_none(cleared):
    def calls():
        sets = cleared.report("margin")["netting_sets"]
        kinds = "variation", "initial_posted", "default_fund"
        lines = ((n, kind, sets[n][kind]) for n in ("CCP", "CCP/clients") for kind in kinds)
        return {(name, kind): line["call"] for name, kind, line in lines if line and line["call"]}

    due = calls()
    # Each account holds the other side of a forward that is worth 100,000.
    assert due["CCP", "variation"] == due["CCP/clients", "variation"] == -100_000
    assert len(due) == 5
    cleared.post(
        *(
            fund(amount) if kind == "default_fund" else margin(kind, amount, netting_set=name)
            for (name, kind), amount in due.items()
        )
    )
    assert calls() == {}


def test_a_loss_shows_its_waterfall_to_treasury_and_audit(cleared, xva):
    cleared.post(DEFAULT)
    assert "CCP is yet to allocate the loss" in xva("report", "clearing").stdout
    sequence = cleared.post(loss(2100, id="loss"))["records"][0]["sequence"]
    (shown,) = cleared.report("clearing")["services"]["CCP"]["losses"]
    assert shown["waterfall"] == cleared.record(sequence)["waterfall"] == WATERFALL
    assert "stands at 0, since losses have used 100." in xva("report", "clearing").stdout
    with Served() as served:
        page = served.browser("Carol", "audit").get(f"/audit/records/{sequence}")
        assert "The other survivors" in page.text

    undone = cleared.post(reversal("loss"))["records"][0]["sequence"]
    assert cleared.record(undone)["waterfall"]["bank"] == -100
    assert cleared.report("clearing")["services"]["CCP"]["losses"] == []
    bill = event("ccp_loss_allocated", service="CCP", defaulters={"B": {}}, billed_amount="70")
    cleared.post(bill)
    (shown,) = cleared.report("clearing")["services"]["CCP"]["losses"]
    assert (shown["amount"], shown["waterfall"]) == (70, None)

    cleared.close(DAY)
    xva("audit", "export", "pack.zip")
    with zipfile.ZipFile("pack.zip") as pack:
        *_, last = csv.DictReader(io.StringIO(pack.read("valuations.csv").decode("utf-8-sig")))
        assert b'"im_level":0.9' in pack.read("inputs.jsonl")
    assert float(last["cmva"]) == pytest.approx(float(booked(cleared, "cmva")), abs=0.02)
    assert all(map(is_in_chart, cleared.balances()["accounts"]))


def test_a_late_contribution_is_in_its_place_once_restated(cleared):
    cleared.post(event("day_closed"), fund("50", NEXT, effective_date=DAY))
    views = (cleared.report("clearing", as_of=DAY, restated=flag) for flag in (False, True))
    assert [view["services"]["CCP"]["default_fund"]["held"] for view in views] == [100, 150]


def test_the_server_compares_a_deal(cleared):
    with Served() as served:
        quote = answer(served.treasury.post("/v1/quotes", json=deal("NEW")))
        assert Decimal(quote["venues"][0]["above_cheapest"]) > 0
        browser = served.browser("Dan", "treasury")
        assert "CCP/clients" not in browser.get("/treasury/quote").text
        terms = {f"product.{name}": value for name, value in forward().items() if name != "kind"}
        form = {"netting_set": "A-1", "date": DAY, **terms}
        page = browser.post(
            "/treasury/quote?kind=fx_forward", data=form, headers={"Origin": ORIGIN}
        )
        assert "It is cheapest cleared at CCP" in page.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "events",
    [
        [],
        [event("counterparty_defaulted", counterparty="A")],
        [DEFAULT, loss(2100)],
        [event("deal_terminated", deal="OWN")],
        [event("deal_terminated", deal=name) for name in ("OWN", "CLIENT")],
    ],
    ids=["live", "client in default", "after a loss", "only a client's", "only the fund"],
)
def test_every_report_is_written_and_the_allocation_is_whole(cleared, events):
    cleared.post(*events, event("day_closed"))
    reports = {kind: cleared.report(kind, out="report.html") for kind in REPORTS}
    for name in ("clearing.xlsx", "clearing.csv"):
        assert cleared.report("clearing", restated=True, out=name)["ccva"] == booked(
            cleared, "ccva"
        )
    standing = cleared.balances()
    assert (reports["allocation"]["ca"], reports["allocation"]["kva"]) == (
        standing["rc"],
        standing["rm"],
    )
    assert float(standing["rc"]) == pytest.approx(
        sum(reports["frameworks"][key] for key in ("cva", "fva", "mva")), abs=0.05
    )


@pytest.mark.slow
def test_the_management_report_outlives_the_bank(cleared):
    cleared.post(event("bank_defaulted", recovery=0.4))
    report = cleared.report("management", out="report.html")
    assert report["clearing"] is None
    assert [own["unranked"] for own in report["ranking"] if own["counterparty"] == "CCP"] == ["ccp"]
